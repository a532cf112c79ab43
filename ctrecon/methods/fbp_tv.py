"""Direct inversion, then restoration by total variation in the metric of the data. No ray is touched twice."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ctrecon.methods.direct.inversion import working_bytes
from ctrecon.methods.direct.recipes import REACH, ray_error, tables
from ctrecon.methods.direct.restorer import Restorer, inverted_task
from ctrecon.methods.direct.tiles import Tiling
from ctrecon.methods.levels import Levels
from ctrecon.methods.method import Needs, Plan
from ctrecon.methods.outcome import DIRECT, Cycle, Outcome, combined
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins, Task
from ctrecon.methods.total_variation import TvMethod
from geometry.checks import InputError

_FEW_VIEWS = 0.3  # of the units across the field, in a half turn
_SHORT_ARC = 0.03  # of a half turn missing


def lack_of_views(task: Task) -> str | None:
    """Why no direct inversion can do this scan justice, if that is so."""
    if task.missing_arc > _SHORT_ARC:
        return "the views cover less than a half turn"
    return "the views are few for the width of the detector" if task.view_density < _FEW_VIEWS else None


def scored(outcome: Outcome, seconds: float, pictures: np.ndarray, truth: np.ndarray | None) -> Outcome:
    """With the one cycle of its history. The residual is left to the check of a sample slice."""
    cycle = Cycle(0.0, 0.0, seconds)
    if truth is not None:
        error = float(np.abs(pictures - truth).sum(dtype=float))
        cycle = cycle._replace(error=error, truth=float(np.abs(truth).sum(dtype=float)))
    return outcome._replace(cycles=[cycle], stop_reason=DIRECT)


@dataclass(frozen=True, kw_only=True)
class FbpTv(TvMethod):
    name = "fbp-tv"
    treats_masked_rays = "interpolated"

    def ray_error(self, task: Task, levels: Levels, sharing: float) -> float:
        return ray_error(tables()["ray-error"], levels.noise, sharing, levels.density, task.view_density)

    def plan(self, task: Task, shares_views: bool = False) -> Plan:
        if task.is_volume:
            raise InputError("--method fbp-tv is for parallel and fan beams, and these rays cross slices. Use art-tv.")
        return super().plan(task, shares_views)

    def warned(self, plan: Plan) -> list[str]:
        if not (lack := lack_of_views(plan.task)):
            return []
        return [f"The picture has streaks, and its air reads too high, because {lack}. --method art-tv does better."]

    def looks_at_detector(self, task: Task) -> bool:
        return True

    def reach(self, task: Task) -> int:
        return 0 if self.slice_coupling == "off" or task.rows == 1 else REACH

    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs:
        tiling = Tiling(plan.task.grid.size)
        return Needs(working_bytes(inverted_task(plan.task)) + tiling.slice_bytes + tiling.scratch_bytes())

    def solve(
        self, plan: Plan, rays: RayStore, profiles: list[Profile], supervisor: Supervisor
    ) -> tuple[np.ndarray, Outcome]:
        """Slices that are kept apart. Coupled ones pass through a `Restorer` in a wave, which a runner drives."""
        started, restorer = time.perf_counter(), Restorer(replace(plan, coupled=False), slots=1)
        pictures, outcomes, scratch = [], [], restorer.tiling.scratch()
        for sinogram in rays.data:
            outcomes.append(restorer.take(0, plan.task, sinogram, supervisor))
            for tile in range(restorer.tiling.count):
                restorer.restore(tile, range(1), range(1), scratch)
            pictures.append(restorer.picture(0))
        stacked = np.stack(pictures)
        return stacked, scored(combined(outcomes), time.perf_counter() - started, stacked, supervisor.truth)
