"""Circular cone scans by a direct method: slab by slab, each from the detector rows that it meets."""

import contextlib
import functools
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.direct.restorer import Restorer
from ctrecon.methods.direct.upright import Upright
from ctrecon.methods.evidence import evidence_of
from ctrecon.methods.method import DirectMethod
from ctrecon.methods.outcome import DIRECT, Outcome
from ctrecon.methods.supervisor import Supervisor
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.run.assignment import Assignment, Resources, SampleSlice, Solved
from ctrecon.run.cluster import cluster
from ctrecon.run.fitting import Room, fit_cone
from ctrecon.run.sampling import detector_samples
from ctrecon.run.shelf import Shelf
from ctrecon.run.staging import staged, stages_for_views
from ctrecon.run.threads import Advance, on_threads
from ctrecon.run.wave import Passage, WaveWork, stretches, sweep


class ConeWork(NamedTuple):
    """`seen` are the views that hold any ray."""

    wave: WaveWork
    seen: np.ndarray


def _read(pipeline: Pipeline, views: np.ndarray, rows: range) -> np.ndarray:
    return pipeline.read_views(views, np.array(rows))


def _inverter(assignment: Assignment, seen: np.ndarray | None = None) -> Fdk:
    assert isinstance(assignment.plan.method, DirectMethod)
    return assignment.plan.method.inverter(assignment.plan, seen)


class _ConePassage(Passage):
    """Its slices come a slab at a time."""

    def __init__(self, seen: np.ndarray, work: WaveWork, slices: range, restorer: Restorer) -> None:
        super().__init__(work, slices, restorer)
        self._fdk, self._first = _inverter(self.assignment, seen), self.assignment.plan.task.grid.kept.start

    def take(self, slices: range, advance: Advance) -> None:
        supervisor, read = (
            Supervisor(threads=self.wave.threads, advance=advance),
            functools.partial(_read, self.assignment.pipeline),
        )
        slab = self._fdk.slab(
            range(self._first + slices.start, self._first + slices.stop), read, supervisor, self.restorer.glance
        )

        def hold(k: int) -> None:
            outcome = self.restorer.hold(slices[k], np.ascontiguousarray(slab.pictures[k]), slab.lines[k])
            self.outcomes[slices[k]] = outcome._replace(masked_rays=int(slab.masked[k]))

        list(self.each(hold, range(len(slices))))


def _unrestored(
    work: ConeWork, slices: range, resources: Resources | None, others: int
) -> Generator[tuple[range, None], None, None]:
    (assignment, shelf, wave), fdk = work.wave, _inverter(work.wave.assignment, work.seen)
    first, bounds = assignment.plan.task.grid.kept.start, assignment.plan.method.bounds
    if resources is not None:
        resources.forecast.watch()
    for start in range(0, len(slices), wave.rows):
        some = slices[start : start + wave.rows]

        def advance(fraction: float, start: int = start, count: int = len(some)) -> None:
            if resources is not None:
                resources.forecast.passed((start + fraction * count) / (len(slices) + others))

        read, supervisor = (
            functools.partial(_read, assignment.pipeline),
            Supervisor(threads=wave.threads, advance=advance),
        )
        pictures, _, masked = fdk.slab(range(first + some.start, first + some.stop), read, supervisor)
        if bounds is not None:
            np.clip(pictures, *bounds, out=pictures)
        ends = on_threads(lambda one, _: shelf.put(*one), list(zip(some, pictures, strict=True)), wave.threads)
        shelf.finish(some, Outcome([], DIRECT, int(masked.sum())), [file for _, files in ends for file in files])
        del pictures, ends
        yield some, None


def _slabs(
    work: ConeWork, slices: range, resources: Resources | None = None, others: int = 0
) -> Generator[tuple[range, None], None, None]:
    work.wave.shelf.partial.require_visible()
    if work.wave.assignment.plan.coupled:
        return sweep(
            work.wave,
            slices,
            resources.forecast if resources else None,
            others,
            functools.partial(_ConePassage, work.seen),
        )
    return _unrestored(work, slices, resources, others)


def solve_cone_stretch(work: ConeWork, slices: range) -> None:
    """For a worker."""
    for _ in _slabs(work, slices):
        pass


def _level_sinogram(assignment: Assignment, whole: Pipeline) -> tuple[np.ndarray, bool]:
    """That of the source's plane, or else of the row nearest to it; and which of the two it is."""
    task = assignment.plan.task
    assert task.orbit is not None
    beam = task.orbit.beam
    upright, level = (
        Upright(task.orbit, beam.row_pitch / beam.magnification),
        np.clip(beam.center_row, 0, beam.rows - 1),
    )
    rows = range(int(np.floor(level)), int(np.ceil(level)) + 1)
    real, there = upright.real_rows(rows), assignment.pipeline.rows
    images = (assignment.pipeline if real[0] in there and real[-1] in there else whole).read(np.array(real))
    lines = upright.views(images.transpose(1, 0, 2), np.arange(beam.views), rows)
    return lines[:, 0] + np.float32(level % 1) * (lines[:, -1] - lines[:, 0]), bool(level == beam.center_row)


def _settled(assignment: Assignment, whole: Pipeline, threads: int) -> Assignment:
    plan = assignment.plan
    if not plan.method.looks_at_detector(plan.task):
        return assignment
    samples = detector_samples(replace(plan, task=plan.task.in_plane), whole, assignment.pipeline, threads)
    evidence = evidence_of(list(samples.values()))
    return replace(assignment, plan=plan.method.settle(plan.method.choose(plan, evidence), evidence.profiles))


def _solve_missing(assignment: Assignment, resources: Resources, shelf: Shelf) -> None:
    assignment = assignment.for_its_method()
    partial, whole, task = shelf.partial, assignment.pipeline, assignment.plan.task
    kept, reach, fdk = task.grid.kept, assignment.plan.method.reach(task), _inverter(assignment)
    room = Room(len(kept), resources.threads, resources.memory, resources.scheduler == "local")
    wave, spread = fit_cone(assignment.plan, fdk, room, resources.scheduler is not None), None
    resources.forecast.bytes = wave.bytes
    for reason in assignment.plan.reasons:
        resources.guess(reason)
    with contextlib.ExitStack() as stack:
        if resources.scheduler is not None:
            spread = stack.enter_context(cluster(resources.scheduler, wave.workers, resources.say))
        wider = assignment.around(range(len(kept)), reach)
        rows = fdk.rows_needed(range(kept.start + wider.start, kept.start + wider.stop))
        counts = stages_for_views(whole, rows, len(kept) > wave.rows, resources.scheduler is not None)
        assignment = replace(assignment, pipeline=staged(whole, rows, counts, partial, resources))
        if not partial.has("sample"):
            sinogram, is_level = _level_sinogram(assignment, whole)
            partial.save("sample", fdk.level_slice - kept.start if is_level else None, [("sinogram", sinogram)])
        if not partial.has("chosen"):
            chosen = _settled(assignment, whole, resources.threads).plan.choices()
            partial.save("chosen", {"settings": chosen, "stop_reason": None})
        assignment, (number, arrays) = (
            assignment.choosing(partial.load("chosen")[0]["settings"]),
            partial.load("sample"),
        )
        seen = np.isfinite(arrays["sinogram"][:, :]).any(axis=1)
        work = ConeWork(WaveWork(assignment, replace(shelf, sample=number), wave), np.flatnonzero(seen | ~seen.any()))
        gaps = partial.gaps(len(kept))
        left = sum(map(len, gaps))
        if spread is not None:
            resources.forecast.watch(1 - left / len(kept), together=wave.workers)
        local = (
            end for gap in gaps for end in _slabs(work, gap, resources if gap is gaps[0] else None, left - len(gap))
        )
        for slices, _ in stack.enter_context(
            contextlib.closing(spread(solve_cone_stretch, work, stretches(gaps)) if spread else local)
        ):
            left -= len(slices)
            resources.advance(1 - left / len(kept))


def solve_cone(assignment: Assignment, resources: Resources, shelf: Shelf) -> Solved:
    """Put every slice on the shelf that it lacks."""
    task = assignment.plan.task
    assert task.orbit is not None
    if resources.resuming(shelf.partial, len(task.grid.kept)):
        _solve_missing(assignment, resources, shelf)
        resources.forecast.expect(0)
    plan, outcome = shelf.result(assignment.plan)
    number, sinogram, picture = shelf.sample_slice()
    return Solved(
        plan, outcome, None if number is None else SampleSlice(sinogram, task.orbit.beam.middle_plane(), picture)
    )
