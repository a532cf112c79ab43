"""A plan with its data, and the resources that a run may use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.pictures import Picture
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import Outcome
from ctrecon.prepare.findings import Findings, in_rows
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.steps.lean import TurnViews
from ctrecon.prepare.steps.starved import BridgeStarved
from ctrecon.run.forecast import Forecast
from ctrecon.run.partial import Partial, slab_name
from geometry.beams import Beam

Progress = Callable[[float, str], None]


@dataclass(frozen=True, eq=False)
class Assignment:
    """All that another process needs to do a part of the work. Slice k comes from the pipeline's row `rows[k]`."""

    plan: Plan
    pipeline: Pipeline
    rows: range
    truth: Picture | None = None
    start: Picture | None = None
    lean: TurnViews | None = None  # if it leaves each slice a beam of its own
    most_reach: int | None = None  # a preview's slices make do with so many neighbours on each side

    def allowed(self, reach: int) -> int:
        return reach if self.most_reach is None else min(reach, self.most_reach)

    def around(self, slices: range, reach: int) -> range:
        """With so many more on each side, as far as the detector or the volume goes. Those need not be wanted."""
        there, first, grid = self.pipeline.rows, self.rows.start, self.plan.task.grid
        reach = self.allowed(reach)
        if grid.depth is not None:
            there, first = range(grid.depth), grid.kept.start
        return range(max(slices.start - reach, there.start - first), min(slices.stop + reach, there.stop - first))

    def read(self, slices: range, findings: Findings | None = None) -> np.ndarray:
        """`[slice, view, col]`."""
        return self.pipeline.read(np.array(slices) + self.rows.start, findings)

    def read_noting(self, slices: range, counted: range, partial: Partial) -> np.ndarray:
        """As `read`. What the repairs find in those slices that are `counted` is kept."""
        findings: Findings = {}
        sinograms, first = self.read(slices, findings), self.rows.start
        if findings := in_rows(findings, range(first + counted.start, first + counted.stop)):
            own = range(max(slices.start, counted.start), min(slices.stop, counted.stop))
            partial.save(f"found-{slab_name(own)}", findings)
        return sinograms

    def keeping_cells(self) -> "Assignment":
        """A leaning stack whose slices get their own centres. Resampling them to one would blur every edge."""
        for index, step in enumerate(steps := self.pipeline.steps):
            if isinstance(step, TurnViews):
                lean = replace(step, keeps_cells=True)
                return replace(
                    self, pipeline=replace(self.pipeline, steps=(*steps[:index], lean, *steps[index + 1 :])), lean=lean
                )
        return self

    def for_its_method(self) -> "Assignment":
        """A direct method cannot take bounds, so their rays are bridged."""
        task = self.plan.task.in_plane
        if task.ceiling == np.inf or self.plan.method.is_iterative or not isinstance(task.beam, Beam):
            return self
        return replace(self, pipeline=self.pipeline.then(BridgeStarved(task.ceiling, task.beam)))

    def plan_of(self, number: int) -> Plan:
        """That of one slice of a stack."""
        task = self.plan.task
        if self.lean is None or not isinstance(task.beam, Beam):
            return self.plan
        return replace(self.plan, task=replace(task, beam=self.lean.beam_of_row(task.beam, self.rows.start + number)))

    def choosing(self, stored: dict[str, Any]) -> "Assignment":
        return replace(self, plan=self.plan.with_choices(stored))


@dataclass(frozen=True)
class Resources:
    threads: int
    memory: float
    scheduler: str | None
    progress: Progress
    forecast: Forecast

    def say(self, note: str) -> None:
        self.progress(0, note)

    def guess(self, sentence: str) -> None:
        """One that the result will hold too, and that should not wait for it."""
        self.say(f"Guess: {sentence}")

    def resuming(self, partial: Partial, count: int) -> bool:
        """Say how many of `count` slices are finished, if any are. Returns whether some are missing."""
        if done := sum(map(len, partial.slabs())):
            self.progress(done / count, f"Resuming: {done} of {count} slices are finished.")
        return done < count

    def advance(self, fraction: float) -> None:
        self.forecast.passed(fraction)
        self.progress(fraction, "")


class SampleSlice(NamedTuple):
    """One slice that shows the object, or a cone beam's middle plane. Its `picture` may not have been asked for."""

    sinogram: np.ndarray
    beam: Beam
    picture: np.ndarray | None


class Solved(NamedTuple):
    plan: Plan  # as it was settled
    outcome: Outcome
    sample: SampleSlice | None
