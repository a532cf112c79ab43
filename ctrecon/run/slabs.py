"""Solving a stack slab by slab. Coupled slices are solved with a halo, which is thrown away."""

import contextlib
import threading
import time
from collections.abc import Generator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ctrecon.methods.iterative.solver import Solver
from ctrecon.methods.outcome import Cycle, Outcome, combined
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.run.assignment import Assignment, Resources
from ctrecon.run.fitting import Slabs
from ctrecon.run.shelf import Shelf
from ctrecon.run.threads import Advance, on_threads

_TRIAL_SLICES = 2  # that are run until they converge, to choose the cycles of all
_LONG_TRIAL = 10.0  # seconds, after which an estimate is made from the usual number of cycles
_SMALL_SLABS = 6  # for each solver, at first, so that the pace is soon known
_BRIEF_SLAB = 1e8  # pixels times views; it is done in under a second, and needs no progress of its own

Trials = dict[range, tuple[np.ndarray, Outcome]]


class SlabWork(NamedTuple):
    assignment: Assignment
    samples: dict[int, Profile]
    shelf: Shelf
    slabs: Slabs


def _read(work: SlabWork, slices: range) -> np.ndarray:
    return work.assignment.read_noting(work.assignment.around(slices, work.slabs.halo), slices, work.shelf.partial)


def _solved(
    work: SlabWork, slices: range, sinograms: np.ndarray, threads: int, advance: Advance
) -> tuple[np.ndarray, Outcome]:
    assignment, solved = work.assignment, work.assignment.around(slices, work.slabs.halo)
    plan, truth, start = assignment.plan_of(slices[0]), assignment.truth, assignment.start
    if plan.coupled and assignment.lean:
        beams: Any = tuple(assignment.plan_of(number).task.beam for number in solved)
        plan = replace(plan, task=replace(plan.task, slice_beams=beams))

    def begin(solver: Solver, among: list[int]) -> list[Cycle]:
        if start is not None:
            from ctrecon.run.start import coefficients_of

            nearest = np.clip(np.array(solved)[among], slices[0], slices[-1]) - slices[0]
            solver.start_from(np.stack([coefficients_of(picture, solver) for picture in start.read(slices)[nearest]]))
        return []

    wild = [plan.method.screen(plan.task, RayStore(sinogram[None])) for sinogram in sinograms]
    profiles = [
        work.samples.get(number) or plan.method.profile(plan.task, sinogram.__getitem__)
        for number, sinogram in zip(solved, sinograms, strict=True)
    ]
    kept = slice(slices.start - solved.start, slices.stop - solved.start)
    given = truth.read(slices) if truth else None
    supervisor = Supervisor(threads=threads, truth=given, kept=kept, begin=begin, advance=advance)
    pictures, outcome = plan.method.solve(plan, RayStore(sinograms), profiles, supervisor)
    return pictures, outcome._replace(wild_rays=sum(wild[kept]))


def solve_slab(
    work: SlabWork, slices: range, threads: int = 1, core: Any = None, advance: Advance = lambda _: None
) -> None:
    """Read, solve and save these slices. `core` is held only while solving, so that other slabs can use the disk."""
    work.shelf.partial.require_visible()
    sinograms, batch, files, outcomes = _read(work, slices), work.slabs.batch, [], []
    with core or contextlib.nullcontext():
        for first in range(0, len(slices), batch):
            part = slice(first, first + batch)
            given = sinograms if work.slabs.halo else sinograms[part]
            pictures, outcome = _solved(work, slices[part], given, threads, advance)
            outcomes.append(outcome)
            for number, picture in zip(slices[part], pictures, strict=True):
                files += work.shelf.put(number, picture)
    work.shelf.finish(slices, combined(outcomes), files)


def cut(gaps: list[range], slabs: Slabs) -> list[range]:
    """Coupled slabs are made alike in length. Others begin small."""
    pieces: list[range] = []
    for gap in gaps:
        while gap:
            length = slabs.least if len(pieces) < _SMALL_SLABS * slabs.solvers else slabs.rows
            if slabs.halo:
                length = -(-len(gap) // -(-len(gap) // slabs.rows))
            pieces.append(gap[:length])
            gap = gap[length:]
    return pieces


def _following(work: SlabWork, resources: Resources, slices: range, done: float = 0.0) -> Advance:
    """Passes on the progress within the only slab that is under way."""
    count, task = len(work.assignment.rows), work.assignment.plan.task
    if count > 1 and len(slices) * task.pixels * task.beam.views < _BRIEF_SLAB:
        return lambda _: None
    return lambda fraction: resources.advance(done + fraction * len(slices) / count)


def run_trials(work: SlabWork, strongest_first: list[int], resources: Resources) -> Trials:
    """Two slices, or one slab of coupled ones, until they converge."""
    count, slabs = len(work.assignment.rows), work.slabs
    tried = [range(number, number + 1) for number in strongest_first]
    tried = tried[:: max(1, len(tried) // _TRIAL_SLICES)][:_TRIAL_SLICES]
    if slabs.halo:
        tried = [slices for slices in cut([range(count)], slabs) if strongest_first[0] in slices]
    threads, started = max(1, resources.threads // len(tried)), time.perf_counter()

    def trial(slices: range, advance: Advance) -> tuple[np.ndarray, Outcome]:
        return _solved(work, slices, _read(work, slices), threads, advance)

    left = count - sum(map(len, tried))
    resources.forecast.watch(window=_LONG_TRIAL if left else 1.0)
    trials = dict(on_threads(trial, tried, slabs.solvers, _following(work, resources, tried[0])))
    # Where a trial had more threads than a slab will have, its pace says little.
    if (
        (seconds := time.perf_counter() - started) > _LONG_TRIAL
        and threads <= _TRIAL_SLICES
        and not resources.scheduler
    ):
        busy = threads * min(len(tried), slabs.solvers)
        resources.forecast.expect(seconds * busy / (count - left) * left / resources.threads)
    return trials


def solve_here(work: SlabWork, pieces: list[range], resources: Resources) -> Generator[tuple[range, None], None, None]:
    slabs, count = work.slabs, len(work.assignment.rows)
    core, each = threading.Semaphore(slabs.solvers), max(1, resources.threads // min(slabs.solvers, len(pieces)))
    return on_threads(
        lambda slices, advance: solve_slab(work, slices, each, core, advance),
        pieces,
        slabs.solvers + slabs.spare,
        _following(work, resources, pieces[0], 1 - len(pieces[0]) / count),
    )
