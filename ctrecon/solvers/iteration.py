"""The one loop over cycles, its history, and why it stops."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ctrecon.solvers.solver import Solver
from geometry.checks import InputError

# A row of a tally holds sums, so the tallies of slabs add up to that of their volume.
MISFIT, ENERGY, SECONDS, OBJECTIVE, ERROR, TRUTH, CHANGE = range(7)
REQUESTED, CONVERGED, CYCLE_CAP, NO_SIGNAL, DIRECT = "cycles", "converged", "cycle_cap", "no_signal", "direct"
_PATIENCE = 18  # cycles after which a slow drift of the picture counts for less and less
Tally = list[list[float]]


def history_of(tally: Tally) -> list[dict[str, Any]]:
    """For each cycle: the relative running residual, the seconds, and the objective and r if they were asked for."""
    history = []
    for number, row in enumerate(tally, 1):
        entry = {"cycle": number, "residual": (row[MISFIT] / (row[ENERGY] or 1)) ** 0.5, "seconds": row[SECONDS]}
        entry |= {"objective": row[OBJECTIVE]} if row[OBJECTIVE] >= 0 else {}
        history.append(entry | ({"nmad": row[ERROR] / row[TRUTH]} if row[TRUTH] > 0 else {}))
    return history


def _has_converged(solver: Solver, tally: Tally) -> bool:
    before, last = tally[-2:]
    # Steering holds the residual up while the picture still improves, so there the picture is watched.
    if solver.steerer is not None:
        return last[CHANGE] < solver.schedule.tolerance * max(1, len(tally) / _PATIENCE) ** 2
    gain = 1 - (last[MISFIT] / (before[MISFIT] or 1)) ** 0.5
    return abs(gain) < solver.schedule.tolerance or last[MISFIT] < 1e-10 * last[ENERGY]


def _stop_reason(solver: Solver, tally: Tally) -> str | None:
    schedule, wanted = solver.schedule, solver.task.method.cycles
    if wanted is not None:
        return REQUESTED if len(tally) >= wanted else None
    if tally and not tally[-1][ENERGY]:
        return NO_SIGNAL
    if len(tally) >= 3 and _has_converged(solver, tally):
        return CONVERGED
    return CYCLE_CAP if len(tally) >= schedule.cycle_cap else None


def _energy(solver: Solver) -> float:
    measured, energy = solver.measured, np.zeros(len(solver.scales))
    for views in measured.view_groups():
        data = measured.data[:, views]
        energy += np.einsum("svr,svr,svr->s", measured.weights[:, views], data, data)
        measured.release()
    return float(energy @ solver.scales**2)


def iterate(solver: Solver, tally: Tally, truth: np.ndarray | None, after_cycle: Callable[[Tally], None]) -> str:
    """Run cycles, adding a row to `tally` for each, until there is a reason to stop. Returns that reason."""
    energy = _energy(solver)
    watched = solver.state["anchor"] if solver.steerer and solver.task.method.cycles is None else None
    while (reason := _stop_reason(solver, tally)) is None:
        before = None if watched is None else watched.copy()
        started = time.perf_counter()
        misfit = float(solver.cycle(len(tally)) @ solver.scales**2)
        if not np.isfinite(misfit):
            raise InputError("The iteration diverged. Lower --relaxation or --sigma, or leave them out.")
        row = [misfit, energy, time.perf_counter() - started, -1.0, 0.0, 0.0, 0.0]
        if before is not None and watched is not None:
            before -= watched
            change = float(np.abs(before, out=before).sum())
            row[CHANGE] = change / (float(np.abs(watched, out=before).sum()) or 1)
        if solver.task.wants_objective:
            row[OBJECTIVE] = solver.objective()
        if truth is not None:
            row[ERROR] = float(np.abs(solver.pictures() - truth).sum(dtype=float))
            row[TRUTH] = float(np.abs(truth).sum(dtype=float))
        tally.append(row)
        after_cycle(tally)
    return reason
