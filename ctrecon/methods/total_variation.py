"""What the methods with a total variation (TV) prior share: its options, its weight, and the coupling of slices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

import numpy as np

from ctrecon.messages import Messages
from ctrecon.methods.direct.method import lack_of_views
from ctrecon.methods.fbp_share import with_weight
from ctrecon.methods.held_out import FEWEST_PIXELS, FEWEST_VIEWS, ONE_IN, HeldOutViews
from ctrecon.methods.layout import Budget
from ctrecon.methods.method import Method, Plan, bounds_statement
from ctrecon.methods.noise_model import WEIGHT_PER_NOISE, NoiseModel
from ctrecon.methods.options import option, switch
from ctrecon.methods.outcome import Outcome
from ctrecon.methods.sampling import detector_samples, row_sample
from ctrecon.methods.scan_statistics import ScanStatistics, pooled_statistics
from ctrecon.methods.slice_statistics import SliceStatistics, measure_slice
from ctrecon.methods.source import Source
from ctrecon.methods.task import Task
from ctrecon.references import HENDRIKSEN, Statement
from geometry.checks import InputError, non_negative, one_of

_FARTHEST_ROWS = 3.0  # Slices that lie more pixels apart share too little detail to gain from coupling.


@dataclass(frozen=True, kw_only=True)
class TvMethod(Method):
    """A method with a TV prior, whose weight is chosen from the noise of the scan and checked on held-out views."""

    tv: float | None = option(non_negative)
    tv_weight: float | None = option(non_negative)
    check_tv: bool | None = option(switch)
    correlated_noise: bool | None = option(switch)
    slice_coupling: str | None = option(one_of, choices=("auto", "on", "off"))

    def __post_init__(self) -> None:
        adjustments = {"--tv scales": self.tv, "--correlated-noise adjusts": self.correlated_noise}
        for words, value in (adjustments | {"--check-tv checks": self.check_tv}).items():
            if value is not None and self.tv_weight is not None:
                raise InputError(f"{words} the automatic weight, and --tv-weight replaces it. Give one of the two.")

    def held_out_factor(self, views: HeldOutViews, threads: int) -> float | None:
        """Return the factor on the TV weight that best predicts these views, or None if they cannot tell."""
        raise NotImplementedError

    def ray_error(self, task: Task, noise_model: NoiseModel, correlation: float) -> float:
        """Return the white noise, in the noise model's scale, that would do as much harm as all errors of a ray."""
        raise NotImplementedError

    def plan(self, task: Task, has_workers: bool = False) -> Plan:
        if task.is_volume and self.slice_coupling == "off":
            raise InputError("These rays cross slices, so the volume is solved whole. Drop --slice-coupling off.")
        return super().plan(task, has_workers)

    def looks_at_detector(self, task: Task) -> bool:
        """Return whether the choices rest on rows of the whole detector, so that `--slices` cannot change them."""
        return True

    def choose(self, plan: Plan, source: Source, budget: Budget) -> Plan:
        """Choose the TV weight, the coupling and the sample slice from a few rows of the whole detector."""
        task = plan.task
        if not self.looks_at_detector(task):
            return plan
        rows = detector_samples(task.in_plane, source, budget.threads)
        scan_statistics = pooled_statistics(rows)
        plan, samples = self.choose_from(plan, scan_statistics, source), scan_statistics.slice_statistics
        if plan.coupled and plan.method.is_iterative and self.slice_coupling != "on":
            layouts = plan.method.layouts(replace(plan, statistics=dict(enumerate(samples))), budget)
            if all(layout.bytes > budget.bytes for layout in layouts):
                reason = (
                    "The slices are kept apart, because too few fit in memory together. Raise --memory to join them."
                )
                plan = replace(plan, coupled=False, reasons=(*plan.reasons, reason))
        if plan.coupled or not plan.method.is_iterative:
            plan = plan.method.settle(plan, samples)
        if task.is_volume:
            return plan
        strongest = max(rows, key=lambda row: rows[row].statistics.strength)
        sample_slice = min(max(strongest, source.rows[0]), source.rows[-1]) - source.rows[0]
        return replace(plan, sample_slice=sample_slice, typical_row=scan_statistics.typical_row)

    def choose_from(self, plan: Plan, scan_statistics: ScanStatistics, source: Source) -> Plan:
        """Return the plan with the scan's noise model, and with its slices coupled if they are true neighbours."""
        plan, task = replace(plan, noise_model=scan_statistics.noise_model), plan.task
        if task.rows == 1 or self.slice_coupling in ("on", "off"):
            return replace(plan, coupled=task.rows > 1 and self.slice_coupling == "on")
        apart = scan_statistics.apart
        if task.row_distance > _FARTHEST_ROWS * task.unit:
            apart = "the rows lie far apart"
        if apart is None:
            return replace(plan, coupled=True)
        reason = f"The slices are kept apart, because {apart}. --slice-coupling overrides."
        return replace(plan, reasons=(*plan.reasons, reason))

    def settle(self, plan: Plan, samples: list[SliceStatistics]) -> Plan:
        """Return the plan with a TV weight, in the data's unit, that matches the noise of a backprojected pixel."""
        correlation = median(statistics.noise_model.correlation for statistics in samples)
        if self.correlated_noise is False:
            correlation = 1.0
        error = median(
            self.ray_error(plan.task, one.noise_model, correlation) * one.noise_model.scale for one in samples
        )
        weight = WEIGHT_PER_NOISE * error * math.sqrt(plan.task.effective_views)
        return replace(plan, tv_weight=weight, noise_correlation=correlation)

    def slice_plan(self, task: Task, sinogram: np.ndarray) -> Plan:
        """Return the plan for a whole slice by itself, with the TV weight that its own noise calls for."""
        task = replace(task, rows=1, grid=replace(task.grid, region=None), wants_objective=False)
        statistics = measure_slice(task, sinogram.__getitem__)
        plan = Plan(task=task, method=self, noise_model=statistics.noise_model)
        return TvMethod.settle(self, plan, [statistics])

    def _checked_factor(self, plan: Plan, source: Source, threads: int) -> float | None:
        """Return the factor on the TV weight that held-out views call for, or None if the scan cannot spare any."""
        task = plan.task
        if lack_of_views(task) or task.beam.views < FEWEST_VIEWS or task.grid.size < FEWEST_PIXELS:
            return None
        if task.ceiling < math.inf:  # The estimates that stand in for starved rays would pass for noise.
            return None
        if not task.is_volume:
            row = source.rows[plan.sample_slice or 0] if plan.typical_row is None else plan.typical_row
            task, sinogram = row_sample(task, source, row)
        elif plan.central_plane is not None:
            task, sinogram = replace(task.in_plane, beam=plan.central_plane.beam), plan.central_plane.sinogram
        else:
            return None
        alone = self.slice_plan(task, sinogram)
        return self.held_out_factor(HeldOutViews(alone, sinogram, threads), threads) if alone.tv_weight else None

    def confirm(self, plan: Plan, source: Source, budget: Budget) -> Plan:
        """Check the automatic TV weight against held-out views, and then apply the user's wish to it."""
        assert plan.tv_weight is not None
        factor = None if self.check_tv is False else self._checked_factor(plan, source, budget.threads)
        automatic = plan.tv_weight * (factor or 1)
        wanted = automatic * (1 if self.tv is None else self.tv) if self.tv_weight is None else self.tv_weight
        return with_weight(replace(plan, tv_weight=automatic, held_out_factor=factor), wanted)

    def messages(self, plan: Plan, outcome: Outcome) -> Messages:
        messages = super().messages(plan, outcome)
        if plan.noise_correlation > 1:
            messages.assume(
                f"The noise is correlated between detector pixels, and is {plan.noise_correlation:.3g} times what the "
                "differences of neighbours show. The TV weight allows for that. --no-correlated-noise overrides.",
                "correlated noise",
            )
        if (plan.held_out_factor or 1) > 1 and self.tv_weight is None:
            messages.assume(
                f"With one view in {ONE_IN} held out of a trial, more smoothing predicted those views better. So the "
                f"TV weight is {plan.held_out_factor:.2g} times what the noise calls for. --no-check-tv overrides.",
                f"{plan.held_out_factor:.2g} times the TV weight, from held-out views",
            )
        if plan.fbp_share:
            messages.assume(
                f"A TV weight below the automatic one would leave specks, so {100 * plan.fbp_share:.3g}% of plain FBP "
                "is mixed into the result instead."
            )
        return messages

    def settings(self, plan: Plan, outcome: Outcome) -> dict[str, Any]:
        coupled = plan.coupled or plan.task.is_volume
        weight = plan.tv_weight and plan.tv_weight * (1 - plan.tv_shortfall)
        chosen = {"tv_weight": weight, "noise_sharing": plan.noise_correlation, "slices_coupled": coupled}
        chosen |= {"held_out_factor": plan.held_out_factor, "fbp_share": plan.fbp_share}
        return super().settings(plan, outcome) | chosen

    @classmethod
    def statements(cls, settings: dict[str, Any]) -> Iterator[Statement]:
        """Yield the sentences on the TV weight, which follow those on the method."""
        options, factor = settings.get("options", {}), settings.get("held_out_factor")
        source = "was given" if "tv_weight" in options else "was chosen from the measured noise"
        source += f" and scaled by {options['tv']:g}" if "tv" in options else ""
        yield Statement(f"The TV weight of {settings['tv_weight']:.3g} {source}")
        if settings.get("noise_sharing", 1) > 1:
            yield Statement(
                f"It allows for noise that is correlated between detector pixels, by {settings['noise_sharing']:.3g}"
            )
        if factor and "tv_weight" not in options:
            verdict = f"raised it by a factor of {factor:.2g}" if factor > 1 else "gave no reason to raise it"
            yield Statement(f"Cross-validation on one held-out view in {ONE_IN} {verdict}", (HENDRIKSEN,))
        if share := settings.get("fbp_share"):
            yield Statement(f"The lower weight was realized by mixing in {100 * share:.3g}% of plain FBP")
        yield from bounds_statement(
            settings, "The attenuation was held non-negative, unless the data called for negative values"
        )
