"""What the methods with a total variation prior share: its options, its weight, and whether it joins slices."""

import math
import statistics
from dataclasses import dataclass, replace
from typing import Any

from ctrecon.methods.evidence import Evidence
from ctrecon.methods.levels import Levels
from ctrecon.methods.method import Method, Plan
from ctrecon.methods.options import option, switch
from ctrecon.methods.outcome import Outcome
from ctrecon.methods.profile import Profile
from ctrecon.methods.task import Task
from geometry.checks import InputError, non_negative, one_of

WEIGHT_PER_NOISE = 0.43
_FARTHEST_ROWS = 3.0  # units of length


@dataclass(frozen=True, kw_only=True)
class TvMethod(Method):
    tv: float | None = option(non_negative)
    shared_noise: bool | None = option(switch)
    slice_coupling: str | None = option(one_of, choices=("auto", "on", "off"))

    def ray_error(self, task: Task, levels: Levels, sharing: float) -> float:
        """The white noise, in the levels' scale, that would do as much harm as all that is wrong with a ray."""
        raise NotImplementedError

    def plan(self, task: Task, shares_views: bool = False) -> Plan:
        if task.is_volume and self.slice_coupling == "off":
            raise InputError("These rays cross slices, so the volume is solved whole. Drop --slice-coupling off.")
        return super().plan(task, shares_views)

    def choose(self, plan: Plan, evidence: Evidence) -> Plan:
        plan, task = replace(plan, levels=evidence.levels), plan.task
        if task.rows == 1 or self.slice_coupling in ("on", "off"):
            return replace(plan, coupled=task.rows > 1 and self.slice_coupling == "on")
        apart = evidence.apart
        if task.row_distance > _FARTHEST_ROWS * task.unit:
            apart = "the rows lie far apart"
        if apart is None:
            return replace(plan, coupled=True)
        reason = f"The slices are kept apart, because {apart}. --slice-coupling overrides."
        return replace(plan, reasons=(*plan.reasons, reason))

    def settle(self, plan: Plan, profiles: list[Profile]) -> Plan:
        """The weight is in the unit of the data. It matches the noise that a backprojection gathers at one point."""
        sharing = statistics.median(profile.levels.sharing for profile in profiles)
        if self.shared_noise is False:
            sharing = 1.0
        error = statistics.median(self.ray_error(plan.task, one.levels, sharing) * one.levels.scale for one in profiles)
        weight = WEIGHT_PER_NOISE * error * math.sqrt(plan.task.effective_views)
        return replace(plan, tv_weight=weight * (1 if self.tv is None else self.tv), shared_noise=sharing)

    def noted(self, plan: Plan, outcome: Outcome) -> list[str]:
        if plan.shared_noise <= 1:
            return []
        return [
            f"Neighbouring cells share their noise, which is {plan.shared_noise:.3g} times what their "
            "differences show; the TV weight allows for that. --no-shared-noise overrides."
        ]

    def settings(self, plan: Plan, outcome: Outcome) -> dict[str, Any]:
        coupled = plan.coupled or plan.task.is_volume
        chosen = {"tv_weight": plan.tv_weight, "noise_sharing": plan.shared_noise, "slices_coupled": coupled}
        return super().settings(plan, outcome) | chosen
