"""Filtered backprojection: the plain direct inversion."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.direct.filters import FILTERS, USUAL_FILTER, Window, named_window
from ctrecon.methods.direct.inversion import inverted, working_bytes
from ctrecon.methods.method import DirectMethod, Needs, Plan
from ctrecon.methods.options import option
from ctrecon.methods.outcome import DIRECT, Outcome
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins
from geometry.checks import one_of


@dataclass(frozen=True, kw_only=True)
class Fbp(DirectMethod):
    name = "fbp"

    filter: str | None = option(one_of, choices=tuple(FILTERS))

    def _window(self, plan: Plan) -> Window:
        return named_window(self.filter or USUAL_FILTER, plan.task)

    def inverter(self, plan: Plan, seen: np.ndarray | None) -> Fdk:
        return Fdk(plan.task, plan.task.grid.shown, self._window(plan), seen)

    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs:
        return Needs(working_bytes(plan.task))

    def solve(
        self, plan: Plan, rays: RayStore, profiles: list[Profile], supervisor: Supervisor
    ) -> tuple[np.ndarray, Outcome]:
        each = [plan.task.shown(inverted(plan.task, one, self._window(plan), supervisor)) for one in rays.data]
        pictures = each[0][None] if len(each) == 1 else np.stack(each)
        if self.bounds is not None:
            np.clip(pictures, *self.bounds, out=pictures)
        return pictures, Outcome([], DIRECT, rays.count_masked())

    def settings(self, plan: Plan, outcome: Outcome) -> dict[str, Any]:
        return {"filter": USUAL_FILTER}
