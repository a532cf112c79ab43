"""Scans whose detector rows are independent slices, one or many: settle the plan once, then solve slab by slab."""

import contextlib
import itertools
import threading
from collections.abc import Generator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.arrays import whole_array
from ctrecon.methods.iterative.solver import Solver
from ctrecon.methods.outcome import Cycle, Outcome, combined
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.prepare.estimate.samples import sample_rows
from ctrecon.prepare.findings import Findings
from ctrecon.run.assignment import Assignment, Resources, SampleSlice, Solved
from ctrecon.run.cluster import cluster
from ctrecon.run.memory import Slabs, estimate, fit_slabs
from ctrecon.run.partial import Partial, slab_name
from ctrecon.run.staging import held, staged, stages
from ctrecon.run.threads import Advance, on_threads
from geometry.beams import Beam

_TRIAL_SLICES = 2  # that are run until they converge, to choose the cycles of all
_WEAKEST_SAMPLE = 0.1  # of the strongest; fainter slices show little but air
_GOLDEN = 0.618034


class SlabWork(NamedTuple):
    assignment: Assignment
    samples: dict[int, Profile]
    partial: Partial
    batch: int


def _read(work: SlabWork, slices: range) -> np.ndarray:
    """The sinograms of slices that are to be solved. What the repairs find in them is kept."""
    findings: Findings = {}
    sinograms = work.assignment.read(slices, findings)
    if findings:
        work.partial.save(f"found-{slab_name(slices)}", findings)
    return sinograms


def _solved(
    work: SlabWork, slices: range, sinograms: np.ndarray, threads: int, advance: Advance
) -> tuple[np.ndarray, Outcome]:
    plan, truth, start = work.assignment.plan_of(slices[0]), work.assignment.truth, work.assignment.start

    def begin(solver: Solver, among: list[int]) -> list[Cycle]:
        if start is not None:
            from ctrecon.run.start import coefficients_of

            solver.start_from(np.stack([coefficients_of(picture, solver) for picture in start.read(slices)[among]]))
        return []

    rays = RayStore(sinograms)
    wild = plan.method.screen(plan.task, rays)
    profiles = [
        work.samples.get(number) or plan.method.profile(plan.task, sinogram.__getitem__)
        for number, sinogram in zip(slices, sinograms, strict=True)
    ]
    supervisor = Supervisor(threads=threads, truth=truth.read(slices) if truth else None, begin=begin, advance=advance)
    pictures, outcome = plan.method.solve(plan, rays, profiles, supervisor)
    return pictures, outcome._replace(wild_rays=wild)


def solve_slab(
    work: SlabWork, slices: range, threads: int = 1, core: Any = None, advance: Advance = lambda _: None
) -> None:
    """Read, solve and save these slices. `core` is held only while solving, so that other slabs can use the disk."""
    work.partial.require_visible()
    sinograms, size = _read(work, slices), work.assignment.plan.task.grid.size
    pictures, outcomes = np.empty((len(slices), size, size), np.float32), []
    with core or contextlib.nullcontext():
        for first in range(0, len(slices), work.batch):
            part = slice(first, first + work.batch)
            pictures[part], outcome = _solved(work, slices[part], sinograms[part], threads, advance)
            outcomes.append(outcome)
    work.partial.save(slab_name(slices), combined(outcomes), [("pictures", pictures)])


def _samples(assignment: Assignment) -> dict[int, Profile]:
    """Some slices that show the object, weakest first. If the first choice shows none, others are tried."""
    plan, count = assignment.plan, len(assignment.rows)
    found: dict[int, Profile] = {}
    first_choice = sample_rows(count, 1).tolist()
    others = [number for number in np.argsort(np.arange(count) * _GOLDEN % 1).tolist() if number not in first_choice]
    for number in first_choice + others:
        if len(found) >= len(first_choice) and any(profile.strength for profile in found.values()):
            break
        rays = RayStore(assignment.read(range(number, number + 1)))
        plan.method.screen(plan.task, rays)
        found[number] = plan.method.profile(plan.task, rays.data[0].__getitem__)
    ranked = sorted(found.items(), key=lambda item: item[1].strength)
    least = _WEAKEST_SAMPLE * max(profile.strength for profile in found.values())
    return {number: profile for number, profile in ranked if profile.strength >= least}


def _settle(work: SlabWork, slabs: Slabs, resources: Resources) -> None:
    """Make the choices for all slices, so that no bands appear between them."""
    plan = work.assignment.plan
    plan, reason = plan.method.settle(plan, list(work.samples.values())), None
    work = work._replace(assignment=replace(work.assignment, plan=plan))
    trials: dict[range, tuple[np.ndarray, Outcome]] = {}
    if plan.method.is_iterative and plan.cycles is None:
        strongest_first = [range(number, number + 1) for number in reversed(work.samples)]
        tried = strongest_first[:: max(1, len(strongest_first) // _TRIAL_SLICES)][:_TRIAL_SLICES]

        def trial(one: range, advance: Advance) -> tuple[np.ndarray, Outcome]:
            return _solved(work, one, _read(work, one), max(1, resources.threads // len(tried)), advance)

        trials = dict(on_threads(trial, tried, slabs.solvers, _progress_within_slab(work, resources)))
        cycles, reason = max((len(outcome.cycles), outcome.stop_reason) for _, outcome in trials.values())
        plan = replace(plan, cycles=cycles)
    work.partial.save("chosen", {"settings": plan.choices(), "stop_reason": reason})
    for one, (pictures, outcome) in trials.items():
        if len(outcome.cycles) == plan.cycles:
            work.partial.save(slab_name(one), outcome, [("pictures", pictures)])


def _progress_within_slab(work: SlabWork, resources: Resources) -> Advance:
    """Only for a lone slice is that the run's own."""
    return resources.advance if len(work.assignment.rows) == 1 else lambda _: None


def _missing(partial: Partial, count: int, step: int) -> list[range]:
    finished = [range(0), *partial.slabs(), range(count, count)]
    gaps = [range(before.stop, after.start) for before, after in itertools.pairwise(finished)]
    return [gap[first : first + step] for gap in gaps for first in range(0, len(gap), step)]


def _solve_here(
    work: SlabWork, missing: list[range], slabs: Slabs, resources: Resources
) -> Generator[tuple[range, None], None, None]:
    core, each = threading.Semaphore(slabs.solvers), max(1, resources.threads // min(slabs.solvers, len(missing) or 1))
    return on_threads(
        lambda slices, advance: solve_slab(work, slices, each, core, advance),
        missing,
        slabs.solvers + slabs.spare,
        _progress_within_slab(work, resources),
    )


def _ready_to_read(assignment: Assignment, slabs: Slabs, resources: Resources, partial: Partial) -> Assignment:
    pipeline, rows = assignment.pipeline, assignment.rows
    is_held_here = resources.scheduler is not None and isinstance(pipeline.frames.array, np.ndarray)
    pipeline = staged(pipeline, rows, stages(pipeline, rows, slabs.rows, is_held_here), partial, resources.say)
    if len(rows) == 1:
        findings: Findings = {}
        pipeline = held(pipeline, rows, findings)
        partial.save("found-held", findings)
    return replace(assignment, pipeline=pipeline)


def _solve_missing(assignment: Assignment, resources: Resources, partial: Partial) -> None:
    plan, count, is_local = assignment.plan, len(assignment.rows), resources.scheduler == "local"
    fitting = (count, resources.threads, resources.memory, is_local, assignment.lean is not None)
    slabs = fit_slabs(plan, (0, 0), *fitting)
    with contextlib.ExitStack() as stack:
        if resources.scheduler is not None:
            spread = stack.enter_context(cluster(resources.scheduler, slabs.solvers, resources.say))
        assignment = _ready_to_read(assignment, slabs, resources, partial)
        samples = _samples(assignment) if plan.method.is_iterative else {}
        margins = max((profile.extent.margins for profile in samples.values()), default=(0, 0))
        slabs = fit_slabs(plan, margins, *fitting)
        left = sum(map(len, _missing(partial, count, count)))
        seconds = plan.method.seconds(plan, margins) * left / slabs.solvers
        resources.progress(1 - left / count, estimate(seconds, slabs.bytes))
        work = SlabWork(assignment, samples, partial, 1 if assignment.lean else slabs.batch)
        if not partial.has("sample"):
            number = list(samples)[-1] if samples else count // 2
            partial.save("sample", number, [("sinogram", assignment.read(range(number, number + 1))[0])])
        if not partial.has("chosen"):
            _settle(work, slabs, resources)
        chosen, _ = partial.load("chosen")
        work = work._replace(assignment=assignment.choosing(**chosen["settings"]))
        missing = _missing(partial, count, slabs.rows)
        left = sum(map(len, missing))
        ends = (
            spread(solve_slab, work, missing) if resources.scheduler else _solve_here(work, missing, slabs, resources)
        )
        for slices, _ in stack.enter_context(contextlib.closing(ends)):
            left -= len(slices)
            resources.advance(1 - left / count)


def _sample_slice(assignment: Assignment, partial: Partial) -> SampleSlice | None:
    if not partial.has("sample"):
        return None
    number, arrays = partial.load("sample")
    slab = next(slices for slices in partial.slabs() if number in slices)
    picture = whole_array(partial.load(slab_name(slab))[1]["pictures"])[number - slab.start]
    beam = assignment.plan_of(number).task.beam
    assert isinstance(beam, Beam)
    return SampleSlice(whole_array(arrays["sinogram"]), beam, picture)


def solve_stack(assignment: Assignment, resources: Resources, partial: Partial) -> Solved:
    """Solve every slab that `partial` lacks."""
    assignment = assignment.keeping_cells()
    count, done = len(assignment.rows), sum(map(len, partial.slabs()))
    if done:
        resources.progress(done / count, f"Resuming: {done} of {count} slices are finished.")
    if done < count:
        _solve_missing(assignment, resources, partial)
    chosen, _ = partial.load("chosen")
    names = [slab_name(slices) for slices in partial.slabs()]
    outcome = combined([Outcome.from_stored(partial.load(name)[0]) for name in names])
    outcome = outcome._replace(stop_reason=chosen["stop_reason"] or outcome.stop_reason)
    pictures = (picture for name in names for picture in whole_array(partial.load(name)[1]["pictures"]))
    plan = assignment.choosing(**chosen["settings"]).plan
    return Solved(plan, pictures, outcome, _sample_slice(assignment, partial))
