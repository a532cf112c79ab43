"""Independent slices, from sinograms to pictures. A slice's result does not depend on its company."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctrecon.solvers.appraisal import Appraisal, appraise, as_air_below
from ctrecon.solvers.fbp import filtered_backprojection
from ctrecon.solvers.iteration import DIRECT, Tally, iterate
from ctrecon.solvers.measurements import Measurements, weigh
from ctrecon.solvers.solver import Solver
from ctrecon.solvers.start import coefficients_of
from ctrecon.solvers.steering import implied_noise
from ctrecon.solvers.task import Task


class Outcome(NamedTuple):
    """What is known of some solved slices besides their pictures. Outcomes add up to that of their volume."""

    tally: Tally
    stop_reason: str
    masked_rays: int = 0
    padding: int = 0
    signed_slices: int = 0


def combined(outcomes: list[Outcome]) -> Outcome:
    tally = np.sum([outcome.tally for outcome in outcomes], axis=0).tolist()
    masked, padding, signed = zip(*(outcome[2:] for outcome in outcomes), strict=True)
    return Outcome(tally, outcomes[0].stop_reason, sum(masked), max(padding), sum(signed))


def outcome_of(solver: Solver, tally: Tally, reason: str, masked: int) -> Outcome:
    is_automatic = solver.steerer is not None and solver.task.method.bounds is None
    signed = sum(signal.is_signed for signal in solver.measured.signals) * is_automatic
    return Outcome(tally, reason, masked, max(solver.measured.margins), signed)


def appraise_slice(task: Task, sinogram: np.ndarray) -> Appraisal:
    return appraise(task, sinogram.__getitem__)


def solve_slices(
    task: Task,
    sinograms: np.ndarray,
    threads: int,
    truth: np.ndarray | None = None,
    start: np.ndarray | None = None,
    after_cycle: Callable[[Tally], None] = lambda _: None,
    appraisals: list[Appraisal] | None = None,
) -> tuple[np.ndarray, Outcome]:
    """Pictures from `sinograms[slice, view, col]`. Several slices need the task to fix its cycles."""
    masked = np.array([np.count_nonzero(~np.isfinite(sinogram)) for sinogram in sinograms])
    if task.method.name == "fbp":
        images = [filtered_backprojection(task, one[:, None].__getitem__, threads) for one in sinograms]
        return np.concatenate(images), Outcome([], DIRECT, int(masked.sum()))
    appraisals = appraisals or [appraise_slice(task, sinogram) for sinogram in sinograms]
    appraisals = [as_air_below(task, appraisal, 2 * implied_noise(task)) for appraisal in appraisals]
    pictures, outcomes = np.empty((len(sinograms), task.field.size, task.field.size), np.float32), []
    for margins in sorted({appraisal.extent.margins for appraisal in appraisals}):
        chosen = [k for k, appraisal in enumerate(appraisals) if appraisal.extent.margins == margins]
        data = np.stack([task.rebinning(sinograms[k]) if task.rebinning else sinograms[k] for k in chosen])
        measured = Measurements(data, np.empty_like(data), np.zeros_like(data), [appraisals[k] for k in chosen])
        weigh(task, measured)
        solver = Solver(task, measured, threads)
        if start is not None:
            solver.start_from(np.stack([coefficients_of(start[k], solver) for k in chosen]))
        tally: Tally = []
        reason = iterate(solver, tally, None if truth is None else truth[chosen], after_cycle)
        pictures[chosen] = solver.pictures()
        outcomes.append(outcome_of(solver, tally, reason, int(masked[chosen].sum())))
    return pictures, combined(outcomes)
