"""A task with its data, and the means that a run may use."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ctrecon.io.pictures import Picture
from ctrecon.prepare.scan import Source
from ctrecon.solvers.appraisal import Appraisal
from ctrecon.solvers.iteration import Tally
from ctrecon.solvers.schedule import choose_schedule
from ctrecon.solvers.steering import automatic_weight
from ctrecon.solvers.task import Task

Progress = Callable[[float, str], None]


@dataclass(frozen=True, eq=False)
class Job:
    """All that another process needs to do a part of the work."""

    task: Task
    source: Source
    truth: Picture | None = None
    start: Picture | None = None

    def fixing(self, **settings: Any) -> "Job":
        return replace(self, task=replace(self.task, method=replace(self.task.method, **settings)))

    def weighted(self, appraisals: list[Appraisal]) -> "Job":
        """The job with its TV weight settled, from these samples unless it was given."""
        method = self.task.method
        if method.name != "art-tv" or method.tv_weight is not None:
            return self
        weight = statistics.median(automatic_weight(self.task, appraisal.signal) for appraisal in appraisals)
        return self.fixing(tv_weight=weight * (1 if method.tv is None else method.tv))


@dataclass(frozen=True)
class Means:
    threads: int
    memory: float
    scheduler: str | None
    progress: Progress

    def report_cycles(self, task: Task) -> Callable[[Tally], None]:
        """Progress by cycles, whose number may not be known."""
        usual = choose_schedule(task).usual_cycles
        return lambda tally: self.progress(len(tally) / (task.method.cycles or max(usual, len(tally) + 2)), "")
