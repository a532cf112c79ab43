"""A plan with its data, and the resources that a run may use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.pictures import Picture
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import Outcome
from ctrecon.prepare.findings import Findings
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.steps.lean import TurnViews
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

    def read(self, slices: range, findings: Findings | None = None) -> np.ndarray:
        """`[slice, view, col]`."""
        return self.pipeline.read(np.array(self.rows[slices.start : slices.stop]), findings)

    def keeping_cells(self) -> "Assignment":
        """A leaning stack whose slices get their own centres. Resampling them to one would blur every edge."""
        for index, step in enumerate(steps := self.pipeline.steps):
            if isinstance(step, TurnViews):
                lean = replace(step, keeps_cells=True)
                return replace(
                    self, pipeline=replace(self.pipeline, steps=(*steps[:index], lean, *steps[index + 1 :])), lean=lean
                )
        return self

    def plan_of(self, number: int) -> Plan:
        """That of one slice of a stack."""
        task = self.plan.task
        if self.lean is None or not isinstance(task.beam, Beam):
            return self.plan
        return replace(self.plan, task=replace(task, beam=self.lean.beam_of_row(task.beam, self.rows[number])))

    def choosing(self, **choices: Any) -> "Assignment":
        return replace(self, plan=replace(self.plan, **choices))


@dataclass(frozen=True)
class Resources:
    threads: int
    memory: float
    scheduler: str | None
    progress: Progress

    def say(self, note: str) -> None:
        self.progress(0, note)

    def advance(self, fraction: float) -> None:
        self.progress(fraction, "")


class SampleSlice(NamedTuple):
    """One slice that shows the object, or a cone beam's middle plane. Its `picture` may not have been asked for."""

    sinogram: np.ndarray
    beam: Beam
    picture: np.ndarray | None


class Solved(NamedTuple):
    plan: Plan  # as it was settled
    pictures: Iterable[np.ndarray]
    outcome: Outcome
    sample: SampleSlice | None
