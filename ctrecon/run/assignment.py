"""A plan with its data, and the resources that a run may use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctrecon.io.pictures import Picture
from ctrecon.methods.method import Plan
from ctrecon.prepare.findings import Findings
from ctrecon.prepare.pipeline import Pipeline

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
