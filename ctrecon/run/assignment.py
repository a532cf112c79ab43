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

    def read(self, slices: range, findings: Findings | None = None) -> np.ndarray:
        """`[slice, view, col]`."""
        return self.pipeline.read(np.array(self.rows[slices.start : slices.stop]), findings)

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
