"""Regularized ART with rays weighted by their counts, and with a total variation (TV) prior.

Each cycle is a proximal step: the ART of Censor, Chen, Combettes, Davidi and Herman (2012), centred on the image so
far, which is called the anchor. After each block of views comes one dual step on the TV of Rudin, Osher and Fatemi
(Physica D 60, 1992), which is called steering. The constants were fitted, for the lowest error r, on the training
objects of the quality benchmark.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctrecon.messages import Messages
from ctrecon.methods.block import Block, Slab
from ctrecon.methods.extent import Extent
from ctrecon.methods.fbp_share import mixed_with_fbp
from ctrecon.methods.held_out import HeldOutViews
from ctrecon.methods.iterative.core import SolverHooks
from ctrecon.methods.iterative.lattices import LatticeChoice
from ctrecon.methods.iterative.method import IterativeMethod
from ctrecon.methods.iterative.schedule import Schedule
from ctrecon.methods.iterative.start import suits_direct_start
from ctrecon.methods.iterative.steering import Steerer
from ctrecon.methods.iterative.sweeps import Sweep
from ctrecon.methods.layout import Budget
from ctrecon.methods.method import Plan
from ctrecon.methods.noise_model import WEIGHT_PER_NOISE, NoiseModel
from ctrecon.methods.options import option, switch
from ctrecon.methods.outcome import Outcome
from ctrecon.methods.rays import RayStore
from ctrecon.methods.slice_statistics import SliceStatistics
from ctrecon.methods.source import Source
from ctrecon.methods.task import Margins, Task
from ctrecon.methods.total_variation import TvMethod
from ctrecon.references import RUDIN, Statement
from geometry.outliers import mask_outliers, motion_in
from geometry.rebinning import Rebinning

HALO = 3  # This many coupled slices are solved on each side of a block, and discarded.
_CORRELATION_POWER = 0.85  # Correlated noise lacks high frequencies, so it harms less than white noise of its density.
# Even noise-free rays differ from the discrete model, by this share of the object's attenuation over one pixel.
_MODEL_ERROR = 0.1
# This TV weight, relative to the data's scale, flattens the image as an infinite one would, and does not overflow.
_FLATTENING_WEIGHT = 1e6
_AIR_BELOW = 2  # A slice whose line integrals stay under this many times the noise shows only air.
# A ray that is off by this many times the noise, and by this share of the data's range, would draw a streak by itself.
_OUTLIER_ABOVE_NOISE, _OUTLIER_SHARE_OF_RANGE = 10.0, 0.1
_TRIAL_CYCLES = 5  # Trials are only compared with each other, so they need not converge.
_FINE_LATTICE_UP_TO = 800  # In wider slices, four times the points cost more than their sharpness is worth.

# A TV step costs about as much as ten views, and a cycle needs a dozen of them to keep up with the ray updates.
_VIEWS_IN_A_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS = 10, 12, 24
# How far the anchor follows the iterate in a cycle, and at most in a block. It may outrun the ray updates only if each
# cycle has a new order of views: in a fixed order the iteration then oscillates.
_DRIFT_IN_FRESH_ORDER, _DRIFT_IN_FIXED_ORDER, _MOST_DRIFT_IN_A_BLOCK = 2.2, 0.5, 0.3
_SEQUENTIAL_VISITS = 100  # Neighbouring views repeat each other, so in sequential order this caps relaxation x views.
_SHORT_ARC_MOMENTUM = 0.6  # Momentum speeds up the parts of the image that a limited angle hardly constrains.
# A run has converged when a cycle changes the image by less than this share. A limited angle adds the second number.
_TOLERANCE, _SHORT_ARC_TOLERANCE = 0.002, 0.001
_PLATE_TOLERANCE = 0.0005  # It is tighter, since most of a wide plate is its mean level, which the start already has.

# The step size is sigma² times a ray's squared norm. The first value holds for the paper's 720 views.
_STEP_SIZE, _LARGEST_STEP_SIZE = 0.7, 5
_LOW_NOISE = 0.11  # This is the TV weight over density and √views, for a scan of 10⁶ photons a ray.
_NOISE_POWER = 0.45  # In noisier scans the step size falls with this power of the noise.

# In a circular cone scan a TV step costs less than one view. More of them allow larger steps and an earlier stop.
_CIRCLE_STEP_FACTOR, _CIRCLE_TOLERANCE = 1.4, 0.003


def _shortfall(task: Task) -> float:
    """Return how limited the angle is: 0 for a half turn or more, rising to 1 when a fifth of that is missing."""
    return min(5 * task.missing_arc, 1.0)


def _scaled_weight(plan: Plan, noise_model: NoiseModel) -> float:
    """Return the TV weight in multiples of the noise model's scale."""
    return min((plan.tv_weight or 0) / noise_model.scale, _FLATTENING_WEIGHT)


def _on_common_lattice(plan: Plan, slice_statistics: list[SliceStatistics]) -> list[SliceStatistics]:
    """Return the statistics with one noise model and the widest extent, because coupled slices share both."""
    assert plan.noise_model is not None
    margins, radius = (
        max(one.extent.margins for one in slice_statistics),
        max(one.extent.radius for one in slice_statistics),
    )
    return [
        SliceStatistics(
            plan.noise_model._replace(is_signed=one.noise_model.is_signed), Extent(margins, radius or math.inf)
        )
        for one in slice_statistics
    ]


@dataclass(frozen=True, kw_only=True)
class ArtTv(TvMethod, IterativeMethod):
    """The iterative method with a TV prior, for few views, limited angles and small jobs."""

    name = "art-tv"
    lacks = ("blob",)
    weighs_by_counts = pools_air = is_non_negative = True

    robust: bool | None = option(switch)

    def screen(self, task: Task, rays: RayStore) -> int:
        """Mask the outliers among the rays, unless `robust` is off, and return their count."""
        if self.robust is False:
            return 0
        motion = motion_in(task.beam)
        return sum(
            mask_outliers(sinogram, motion, row, _OUTLIER_ABOVE_NOISE, _OUTLIER_SHARE_OF_RANGE)
            for row, sinogram in rays.sinograms(task.beam.cells)
        )

    def ray_error(self, task: Task, noise_model: NoiseModel, correlation: float) -> float:
        unseen = max(correlation**_CORRELATION_POWER, task.hidden_noise)
        return math.hypot(noise_model.noise * unseen, _MODEL_ERROR * noise_model.density)

    def looks_at_detector(self, task: Task) -> bool:
        return self.slice_coupling in ("auto", "on") and task.rows > 1 and not task.is_volume

    def halo(self, task: Task) -> int:
        return HALO if self.looks_at_detector(task) else 0

    def settle(self, plan: Plan, samples: list[SliceStatistics]) -> Plan:
        return super().settle(plan, samples) if self.tv_weight is None else replace(plan, tv_weight=self.tv_weight)

    def confirm(self, plan: Plan, source: Source, budget: Budget) -> Plan:
        """A `tv_weight` is the W of the objective, so it is neither checked nor reached by mixing in FBP."""
        return super().confirm(plan, source, budget) if self.tv_weight is None else plan

    def held_out_factor(self, views: HeldOutViews, threads: int) -> float | None:
        plain = ArtTv(bounds=self.bounds, basis=self.basis, padding=self.padding, robust=self.robust)

        def solve(plan: Plan, sinogram: np.ndarray) -> np.ndarray:
            plan, rays = replace(plan, method=plain, cycles=_TRIAL_CYCLES), RayStore(sinogram[None])
            plain.screen(plan.task, rays)
            statistics = plain.statistics(plan.task, sinogram.__getitem__)
            return plain.solve_rays(plan, rays, [statistics], SolverHooks(threads=threads))[0][0]

        return views.factor_for_iterative(solve)

    def solve(self, plan: Plan, block: Block) -> Iterator[Slab]:
        return mixed_with_fbp(plan, block, super().solve(plan, block))

    def messages(self, plan: Plan, outcome: Outcome) -> Messages:
        messages = Messages()
        if outcome.outliers:
            outliers = f"{outcome.outliers} outlier{'s' * (outcome.outliers > 1)}"
            messages.correct(
                f"Masked {outliers} among the rays, which no other view confirms. --no-robust keeps outliers.",
                outliers,
            )
        return messages + super().messages(plan, outcome)

    def usual_schedule(self, plan: Plan) -> Schedule:
        task, shortfall = plan.task, _shortfall(plan.task)
        views = task.beam.views // plan.strings
        blocks = min(views, max(_FEWEST_BLOCKS, min(views // _VIEWS_IN_A_BLOCK, _MOST_BLOCKS)))
        tolerance = _PLATE_TOLERANCE if plan.is_plate else _TOLERANCE + _SHORT_ARC_TOLERANCE * shortfall
        if suits_direct_start(task):
            blocks, tolerance = min(views, _MOST_BLOCKS), _CIRCLE_TOLERANCE
        is_fresh = self.order in (None, "random")
        drift = _DRIFT_IN_FRESH_ORDER if is_fresh else _DRIFT_IN_FIXED_ORDER
        return Schedule(
            relaxation=min(1.0, _SEQUENTIAL_VISITS / task.effective_views) if self.order == "sequential" else 1.0,
            blocks=blocks,
            tolerance=tolerance,
            cycle_cap=100,
            usual_cycles=25 if shortfall > 0.5 else 8 if task.effective_views > 200 else 14,
            order=None,
            drift=min(drift / blocks, _MOST_DRIFT_IN_A_BLOCK),
            momentum=_SHORT_ARC_MOMENTUM * shortfall if is_fresh and plan.strings == 1 else 0.0,
        )

    def usual_confidence(self, plan: Plan, margins: Margins, cell_area: float, noise_model: NoiseModel) -> float:
        task = plan.task
        width = (task.grid.size + 2 * margins[0]) * task.grid.pixel_size / task.unit
        # Few views and limited angles need larger steps, and noisy rays need smaller ones.
        noisiness = (
            _scaled_weight(plan, noise_model) / (noise_model.density or 1) / np.sqrt(task.effective_views) / _LOW_NOISE
        )
        step_size = (
            _STEP_SIZE
            * np.sqrt(720 / task.effective_views)
            * (1 + _shortfall(task))
            / max(noisiness, 1) ** _NOISE_POWER
        )
        step_size *= _CIRCLE_STEP_FACTOR if suits_direct_start(task) else 1
        return float(min(step_size, _LARGEST_STEP_SIZE) / (cell_area * width))

    def steerer(self, plan: Plan, sweep: Sweep) -> Steerer:
        weights = np.array([_scaled_weight(plan, noise_model) for noise_model in sweep.measured.noise_model])
        return Steerer(plan.task, sweep, weights, plan.coupled)

    def rebinning(self, task: Task) -> Rebinning | None:
        return task.rebinning

    def lattice_arrays(self, plan: Plan) -> float:
        """Count the iterate, the anchor, its last value, the shift, the dual variables, the guide and any FDK."""
        return 8.5 + 1.5 * bool(plan.fbp_share) if plan.task.is_volume else 9.0 if plan.coupled else 6.5

    def lattice(self, task: Task, margins: Margins = (0, 0)) -> LatticeChoice:
        choice, grid, beam = super().lattice(task, margins), task.grid, task.beam
        if choice.uses_pixels or task.is_volume:
            return choice
        is_coarse = grid.pixel_size > 0.7 * beam.ray_spacing
        side = grid.size + 2 * margins[0]
        # In a strongly truncated scan the missing data limit the image, so a finer lattice would gain nothing.
        is_seen = not margins[0] or side * grid.pixel_size < 1.3 * beam.cells * beam.ray_spacing
        return replace(choice, fineness=2 if is_coarse and is_seen and side <= _FINE_LATTICE_UP_TO else 1)

    def _unless_air(self, plan: Plan, statistics: SliceStatistics) -> SliceStatistics:
        """Reset the statistics of a slice of air, whose faint offsets would pass for a signed or a wide object."""
        noise = (plan.tv_weight or 0) / WEIGHT_PER_NOISE / math.sqrt(plan.task.effective_views)
        if plan.task.is_volume or statistics.strength >= _AIR_BELOW * noise:
            return statistics
        return SliceStatistics(
            statistics.noise_model._replace(is_signed=False),
            Extent((self.padding or 0, 0), 0.0 if plan.coupled else math.inf),
        )

    def solve_rays(
        self, plan: Plan, rays: RayStore, slice_statistics: list[SliceStatistics], hooks: SolverHooks
    ) -> tuple[np.ndarray, Outcome]:
        slice_statistics = [self._unless_air(plan, statistics) for statistics in slice_statistics]
        return super().solve_rays(
            plan, rays, _on_common_lattice(plan, slice_statistics) if plan.coupled else slice_statistics, hooks
        )

    @classmethod
    def statements(cls, settings: dict[str, Any]) -> Iterator[Statement]:
        yield from super(TvMethod, cls).statements(settings)
        dimensions = "in three dimensions" if settings.get("slices_coupled") else "within each slice"
        yield Statement(
            f"Rays were weighted by their noise, and total variation (TV) {dimensions}, with a locally adapted weight, "
            "was the prior",
            (RUDIN,),
        )
        yield from super().statements(settings)
