"""Direct inversion, then restoration by total variation in the metric of the data. No ray is touched twice."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.direct.inversion import as_interpolated, working_bytes
from ctrecon.methods.direct.recipes import REACH, ray_error, tables
from ctrecon.methods.direct.restorer import Restoration, Restorer, inverted_task
from ctrecon.methods.direct.tiles import Tiling
from ctrecon.methods.evidence import Evidence
from ctrecon.methods.levels import Levels
from ctrecon.methods.method import DirectMethod, Needs, Plan
from ctrecon.methods.outcome import DIRECT, Cycle, Outcome, combined
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins, Task
from ctrecon.methods.total_variation import TvMethod
from geometry.beams import FanBeam
from geometry.coverage import arc_of

_FEW_VIEWS = 0.3  # of the units across the field, in a half turn
_LEFT_BETWEEN_ROWS = 0.9  # of the noise, by interpolating
_SHORT_ARC = 0.03  # of a half turn missing


def lack_of_views(task: Task) -> str | None:
    """Why no direct inversion can do this scan justice, if that is so."""
    task = task.in_plane
    if task.missing_arc > _SHORT_ARC:
        return "the views cover less than a half turn"
    if isinstance(task.beam, FanBeam) and not (arc := arc_of(task.beam.angles_deg)).is_full:
        needed = 180 + 2 * np.rad2deg(np.abs(task.beam.cell_lines()[0]).max())
        if arc.degrees < (1 - _SHORT_ARC) * needed:
            return "the views cover less than a half turn and the fan"
    return "the views are few for the width of the detector" if task.view_density < _FEW_VIEWS else None


def scored(outcome: Outcome, seconds: float, pictures: np.ndarray, truth: np.ndarray | None) -> Outcome:
    """With the one cycle of its history. The residual is left to the check of a sample slice."""
    cycle = Cycle(0.0, 0.0, seconds)
    if truth is not None:
        error = float(np.abs(pictures - truth).sum(dtype=float))
        cycle = cycle._replace(error=error, truth=float(np.abs(truth).sum(dtype=float)))
    return outcome._replace(cycles=[cycle], stop_reason=DIRECT)


@dataclass(frozen=True, kw_only=True)
class FbpTv(TvMethod, DirectMethod):
    name = "fbp-tv"

    def ray_error(self, task: Task, levels: Levels, sharing: float) -> float:
        return ray_error(tables()["ray-error"], levels.noise, sharing, levels.density, task.view_density)

    def choose(self, plan: Plan, evidence: Evidence) -> Plan:
        return (
            replace(plan, levels=evidence.levels, coupled=True)
            if plan.task.is_volume
            else super().choose(plan, evidence)
        )

    def settle(self, plan: Plan, profiles: list[Profile]) -> Plan:
        """A cone beam's profiles are those of its rows, as fans. Each voxel draws on more than one row."""
        if (orbit := plan.task.orbit) is None:
            return super().settle(plan, profiles)
        rows_a_slice = plan.task.grid.pixel_size * orbit.beam.magnification / orbit.beam.row_pitch
        left = _LEFT_BETWEEN_ROWS / math.sqrt(max(rows_a_slice, 1))
        calmer = [one._replace(levels=one.levels._replace(noise=one.levels.noise * left)) for one in profiles]
        return replace(super().settle(replace(plan, task=plan.task.in_plane), calmer), task=plan.task)

    def inverter(self, plan: Plan, seen: np.ndarray | None) -> Fdk:
        covered = Tiling(plan.task.grid.size, region=plan.task.grid.region).covered
        if plan.tv_weight is None:
            return Fdk(plan.task, covered)
        return Fdk(plan.task, covered, as_interpolated(Restoration(plan).window, True, False), seen)

    def warned(self, plan: Plan) -> list[str]:
        if not (lack := lack_of_views(plan.task)):
            return []
        return [f"The picture has streaks, and its air reads too high, because {lack}. --method art-tv does better."]

    def looks_at_detector(self, task: Task) -> bool:
        return True

    def reach(self, task: Task) -> int:
        return 0 if self.slice_coupling == "off" or (task.rows == 1 and not task.is_volume) else REACH

    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs:
        tiling = Tiling(plan.task.grid.size, region=plan.task.grid.region)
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
