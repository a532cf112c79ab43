"""Scans whose detector rows are slices, one or many: settle the plan once, then solve what is missing."""

import contextlib
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ctrecon.methods.evidence import evidence_of
from ctrecon.methods.profile import Profile
from ctrecon.prepare.findings import Findings
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.run.assignment import Assignment, Resources, SampleSlice, Solved
from ctrecon.run.cluster import Mapper, cluster
from ctrecon.run.fitting import ROWS_READ_AT_ONCE, Room, Slabs, can_couple, fit_slabs, fit_wave
from ctrecon.run.partial import Partial
from ctrecon.run.sampling import detector_samples, wanted_profiles
from ctrecon.run.shelf import Shelf
from ctrecon.run.slabs import SlabWork, Trials, cut, run_trials, solve_here, solve_slab
from ctrecon.run.staging import held, staged, stages
from ctrecon.run.wave import WaveWork, solve_stretch, stretches, sweep
from geometry.beams import Beam

Ends = Generator[tuple[range, None], None, None]


def _room(assignment: Assignment, resources: Resources) -> Room:
    pipeline = assignment.pipeline
    return Room(
        slices=len(assignment.rows),
        threads=resources.threads,
        budget=resources.memory,
        own_processes=resources.scheduler == "local",
        own_beams=assignment.lean is not None,
        stored_rows=pipeline.frames.chunks[1] // pipeline.binning.rows,
    )


def _ready_to_read(assignment: Assignment, slabs: Slabs, resources: Resources, partial: Partial) -> Assignment:
    pipeline, plan, first = assignment.pipeline, assignment.plan, assignment.rows.start
    slices = assignment.around(range(len(assignment.rows)), plan.method.reach(plan.task))
    rows = range(first + slices.start, first + slices.stop)
    at_once = ROWS_READ_AT_ONCE if plan.method.reach(plan.task) and len(rows) > 1 else slabs.rows
    is_held_here = resources.scheduler is not None and isinstance(pipeline.frames.array, np.ndarray)
    pipeline = staged(pipeline, rows, stages(pipeline, rows, at_once, is_held_here), partial, resources)
    if len(rows) == 1:
        findings: Findings = {}
        pipeline = held(pipeline, rows, findings)
        partial.save("found-held", findings)
    return replace(assignment, pipeline=pipeline)


def _by_detector(assignment: Assignment, whole: Pipeline, resources: Resources) -> tuple[Assignment, int]:
    """With all that the whole detector decides, and the wanted slice that is nearest to its strongest row."""
    plan, rows = assignment.plan, assignment.rows
    samples = detector_samples(plan, whole, assignment.pipeline, resources.threads)
    evidence = evidence_of(list(samples.values()))
    plan = plan.method.choose(plan, evidence)
    margins = max(profile.extent.margins for profile in evidence.profiles)
    is_free = plan.method.given().get("slice_coupling") != "on"
    if plan.coupled and is_free and not can_couple(plan, _room(assignment, resources), margins):
        reason = "The slices are kept apart, because too few fit in memory together. Raise --memory to join them."
        plan = replace(plan, coupled=False, reasons=(*plan.reasons, reason))
    if plan.coupled or not plan.method.is_iterative:
        plan = plan.method.settle(plan, evidence.profiles)
    strongest = max(samples, key=lambda row: samples[row].profile.strength)
    return replace(assignment, plan=plan), min(max(strongest, rows[0]), rows[-1]) - rows[0]


def _with_sample(shelf: Shelf, assignment: Assignment, number: int) -> Shelf:
    if not shelf.partial.has("sample"):
        shelf.partial.save("sample", number, [("sinogram", assignment.read(range(number, number + 1))[0])])
    return replace(shelf, sample=shelf.partial.load("sample")[0])


def _settled(work: SlabWork, resources: Resources) -> Assignment:
    """Make the remaining choices for all slices, so that no bands appear between them."""
    plan, reason = work.assignment.plan, None
    if plan.tv_weight is None:
        plan = plan.method.settle(plan, list(work.samples.values()))
    trials: Trials = {}
    if plan.method.is_iterative and plan.cycles is None:
        tried = work._replace(assignment=replace(work.assignment, plan=plan))
        trials = run_trials(tried, list(reversed(work.samples)), resources)
        cycles, reason = max((len(outcome.cycles), outcome.stop_reason) for _, outcome in trials.values())
        plan = replace(plan, cycles=cycles)
    work.shelf.partial.save("chosen", {"settings": plan.choices(), "stop_reason": reason})
    for slices, (pictures, outcome) in trials.items():
        if len(outcome.cycles) == plan.cycles:
            work.shelf.keep(slices, pictures, outcome)
    return replace(work.assignment, plan=plan)


def _in_a_wave(assignment: Assignment, shelf: Shelf, resources: Resources, spread: Mapper | None) -> Ends:
    work = WaveWork(assignment, shelf, fit_wave(assignment.plan, _room(assignment, resources), spread is not None))
    resources.forecast.bytes, count = work.wave.bytes, len(assignment.rows)
    if not shelf.partial.has("chosen"):
        shelf.partial.save("chosen", {"settings": assignment.plan.choices(), "stop_reason": None})
    gaps = shelf.partial.gaps(count)
    left = sum(map(len, gaps))
    if spread is not None:
        resources.forecast.watch(1 - left / count, together=resources.threads)
        yield from spread(solve_stretch, work, stretches(gaps))
        return
    for gap in gaps:
        yield from sweep(work, gap, resources.forecast if gap is gaps[0] else None, left - len(gap))


def _in_slabs(
    assignment: Assignment, samples: dict[int, Profile], shelf: Shelf, resources: Resources, spread: Mapper | None
) -> Ends:
    margins = max((profile.extent.margins for profile in samples.values()), default=(0, 0))
    work = SlabWork(assignment, samples, shelf, fit_slabs(assignment.plan, margins, _room(assignment, resources)))
    resources.forecast.bytes, count = work.slabs.bytes, len(assignment.rows)
    if not shelf.partial.has("chosen"):
        work = work._replace(assignment=_settled(work, resources))
        yield from ((slices, None) for slices in shelf.partial.slabs())
    if pieces := cut(shelf.partial.gaps(count), work.slabs):
        resources.forecast.watch(1 - sum(map(len, pieces)) / count, together=min(work.slabs.solvers, len(pieces)))
        yield from spread(solve_slab, work, pieces) if spread else solve_here(work, pieces, resources)


def _solve_missing(assignment: Assignment, resources: Resources, shelf: Shelf) -> None:
    partial, whole, count = shelf.partial, assignment.pipeline, len(assignment.rows)
    slabs, spread, number = fit_slabs(assignment.plan, (0, 0), _room(assignment, resources)), None, count // 2
    with contextlib.ExitStack() as stack:
        if resources.scheduler is not None:
            spread = stack.enter_context(cluster(resources.scheduler, slabs.solvers, resources.say))
        assignment = _ready_to_read(assignment, slabs, resources, partial)
        if partial.has("chosen"):
            assignment = assignment.choosing(partial.load("chosen")[0]["settings"])
        elif assignment.plan.method.looks_at_detector(assignment.plan.task):
            assignment, number = _by_detector(assignment, whole, resources)
        assignment = assignment.for_its_method()
        plan, left = assignment.plan, sum(map(len, partial.gaps(count)))
        for reason in plan.reasons:
            resources.guess(reason)
        samples = wanted_profiles(assignment) if plan.method.is_iterative else {}
        shelf = _with_sample(shelf, assignment, list(samples)[-1] if samples else number)
        if plan.coupled and not plan.method.is_iterative:
            ends = _in_a_wave(assignment, shelf, resources, spread)
        else:
            ends = _in_slabs(assignment, samples, shelf, resources, spread)
        for slices, _ in stack.enter_context(contextlib.closing(ends)):
            left -= len(slices)
            resources.advance(1 - left / count)


def solve_stack(assignment: Assignment, resources: Resources, shelf: Shelf) -> Solved:
    """Put every slice on the shelf that it lacks."""
    assignment = assignment.keeping_cells()
    if resources.resuming(shelf.partial, len(assignment.rows)):
        _solve_missing(assignment, resources, shelf)
        resources.forecast.expect(0)
    plan, outcome = shelf.result(assignment.plan)
    number, sinogram, picture = shelf.sample_slice()
    beam = assignment.plan_of(number or 0).task.beam
    assert isinstance(beam, Beam)
    return Solved(plan, outcome, None if number is None else SampleSlice(sinogram, beam, picture))
