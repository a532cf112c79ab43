"""Direct inversion, then restoration by total variation (TV) without returning to the rays.

The restoration takes twelve steps of the primal-dual algorithm of Chambolle and Pock (J. Math. Imaging Vis. 40, 2011)
on the TV of Rudin, Osher and Fatemi (Physica D 60, 1992). Its data term holds broad structure more firmly than fine, as
the rays do. A Wiener post-filter then removes blotches and gives back texture.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctrecon.messages import Messages
from ctrecon.methods.block import Block, Slab
from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.direct.inversion import as_interpolated, working_bytes
from ctrecon.methods.direct.method import DirectMethod, lack_of_views
from ctrecon.methods.direct.restorer import Restoration, Restorer, inverted_task
from ctrecon.methods.direct.sliding_window import restored_slabs
from ctrecon.methods.direct.tiles import Tiling
from ctrecon.methods.direct.tv_parameters import HALO, STEPS, ray_error, tables
from ctrecon.methods.direct.window_layout import stack_layouts
from ctrecon.methods.fbp_share import mixed_with_fbp
from ctrecon.methods.held_out import HeldOutViews
from ctrecon.methods.layout import Budget, Layout, Needs
from ctrecon.methods.method import Plan
from ctrecon.methods.noise_model import NoiseModel
from ctrecon.methods.outcome import Cycle, Outcome
from ctrecon.methods.scan_statistics import ScanStatistics
from ctrecon.methods.slice_statistics import SliceStatistics
from ctrecon.methods.source import Source
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins, Task
from ctrecon.methods.total_variation import TvMethod
from ctrecon.references import CHAMBOLLE_POCK, RUDIN, Statement

_LEFT_BETWEEN_ROWS = 0.9  # FDK's interpolation between detector rows leaves this share of the noise.


def _restored_alone(plan: Plan, number: int, sinogram: np.ndarray, supervisor: Supervisor) -> Slab:
    """Invert and restore one slice without its neighbours. Its history is one cycle, whose residual `review` adds."""
    started, restorer = time.perf_counter(), Restorer(plan, slots=1)
    outcome = restorer.take(0, plan.task, sinogram, supervisor)
    images = restorer.restored_alone()[None]
    return Slab(
        range(number, number + 1), images, outcome._replace(cycles=[Cycle(0, 0, time.perf_counter() - started)])
    )


@dataclass(frozen=True, kw_only=True)
class FbpTv(TvMethod, DirectMethod):
    """The fast method with a TV prior, for dense scans of real size."""

    name = "fbp-tv"

    def ray_error(self, task: Task, noise_model: NoiseModel, correlation: float) -> float:
        return ray_error(tables()["ray-error"], noise_model.noise, correlation, noise_model.density, task.view_density)

    def choose_from(self, plan: Plan, scan_statistics: ScanStatistics, source: Source) -> Plan:
        return (
            replace(plan, noise_model=scan_statistics.noise_model, coupled=True)
            if plan.task.is_volume
            else super().choose_from(plan, scan_statistics, source)
        )

    def settle(self, plan: Plan, samples: list[SliceStatistics]) -> Plan:
        """Choose the TV weight. A cone scan's samples are single rows, and a voxel averages the noise of several."""
        if (orbit := plan.task.orbit) is None:
            return super().settle(plan, samples)
        rows_a_slice = plan.task.grid.pixel_size * orbit.beam.magnification / orbit.beam.row_pitch
        left = _LEFT_BETWEEN_ROWS / math.sqrt(max(rows_a_slice, 1))
        calmer = [
            one._replace(noise_model=one.noise_model._replace(noise=one.noise_model.noise * left)) for one in samples
        ]
        return replace(super().settle(replace(plan, task=plan.task.in_plane), calmer), task=plan.task)

    def held_out_factor(self, views: HeldOutViews, threads: int) -> float:
        return views.factor_for_restoration()

    def inverter(self, plan: Plan) -> Fdk:
        covered = Tiling(plan.task.grid.size, region=plan.task.grid.region).covered
        if plan.tv_weight is None:
            return Fdk(plan.task, covered)
        return Fdk(plan.task, covered, as_interpolated(Restoration(plan).window, True, False), plan.seen_views)

    def messages(self, plan: Plan, outcome: Outcome) -> Messages:
        messages = super().messages(plan, outcome)
        if lack := lack_of_views(plan.task):
            messages.warn(
                f"The image has streaks, and its air reads too high, because {lack}. --method art-tv does better."
            )
        return messages

    def halo(self, task: Task) -> int:
        return 0 if self.slice_coupling == "off" or (task.rows == 1 and not task.is_volume) else HALO

    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs:
        tiling = Tiling(plan.task.grid.size, region=plan.task.grid.region)
        return Needs(working_bytes(inverted_task(plan.task)) + tiling.slice_bytes + tiling.scratch_bytes())

    def layouts(self, plan: Plan, budget: Budget) -> Iterator[Layout]:
        if plan.task.is_volume or not plan.coupled:
            return super().layouts(plan, budget)
        return stack_layouts(plan.task, self.needs(plan, (0, 0), 1).each, self.halo(plan.task), budget)

    def solve(self, plan: Plan, block: Block) -> Iterator[Slab]:
        return mixed_with_fbp(plan, block, self._restored(plan, block))

    def _restored(self, plan: Plan, block: Block) -> Iterator[Slab]:
        if plan.coupled:
            yield from restored_slabs(plan, block, self.inverter(plan) if plan.task.is_volume else None)
            return
        for number, sinogram in zip(block.slices, block.sinograms(), strict=True):
            yield _restored_alone(replace(plan, task=block.source.task_of(plan.task, number)), number, sinogram, block)

    @classmethod
    def statements(cls, settings: dict[str, Any]) -> Iterator[Statement]:
        yield from DirectMethod.statements(settings)
        dimensions = "in three dimensions" if settings.get("slices_coupled") else "slice by slice"
        yield Statement(
            f"The images were then denoised {dimensions} by total variation (TV) with a locally adapted weight, in "
            f"{sum(STEPS)} primal-dual iterations, and by a local Wiener filter",
            (RUDIN, CHAMBOLLE_POCK),
        )
        yield from super().statements(settings)
