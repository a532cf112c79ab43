"""Filtered backprojection: the plain direct inversion."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrecon.methods.direct.filters import FILTERS, USUAL_FILTER, named_window
from ctrecon.methods.direct.inversion import inverted, working_bytes
from ctrecon.methods.method import Method, Needs, Plan
from ctrecon.methods.options import option
from ctrecon.methods.outcome import DIRECT, Outcome
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins, Task
from geometry.checks import InputError, one_of
from geometry.trajectories import VectorBeam


@dataclass(frozen=True, kw_only=True)
class Fbp(Method):
    name = "fbp"
    treats_masked_rays = "interpolated"

    filter: str | None = option(one_of, choices=tuple(FILTERS))

    def plan(self, task: Task, shares_views: bool = False) -> Plan:
        if isinstance(task.beam, VectorBeam):
            raise InputError("--method fbp needs a circular scan, and this one is given by vectors. Use art-tv.")
        return super().plan(task, shares_views)

    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs:
        return Needs(working_bytes(plan.task))

    def solve(
        self, plan: Plan, rays: RayStore, profiles: list[Profile], supervisor: Supervisor
    ) -> tuple[np.ndarray, Outcome]:
        window = named_window(self.filter or USUAL_FILTER, plan.task)
        each = [inverted(plan.task, rays, index, window, supervisor) for index in range(len(rays.data))]
        pictures = each[0] if len(each) == 1 else np.concatenate(each)
        if self.bounds is not None:
            np.clip(pictures, *self.bounds, out=pictures)
        return pictures, Outcome([], DIRECT, rays.count_masked())

    def settings(self, plan: Plan, outcome: Outcome) -> dict[str, Any]:
        return {"filter": USUAL_FILTER}
