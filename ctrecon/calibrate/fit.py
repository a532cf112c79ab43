"""The check after every run: whether the image explains the data, and why if it does not."""

from typing import NamedTuple

from ctrecon.calibrate.causes import can_try, likeliest_causes, wrong_center
from ctrecon.calibrate.cupping import cupping_warning
from ctrecon.calibrate.refine.checking import geometry_advice
from ctrecon.calibrate.trials import Trials
from ctrecon.methods.fit import POOR, UNKNOWN, broad_bands, unexplained, verdict
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import Outcome, SampleSlice
from ctrecon.prepare.scan import Scan

# Over a half turn, a wrong centre draws arcs in an image that still explains most of the data. So a stated centre is
# checked as soon as the second share of the data is left, beyond the first multiple of the noise.
_SUSPECT_NOISE, _SUSPECT_SHARE = 1.15, 0.02
_SHORTEST_ARC = 89.0  # In degrees. With less than a right angle, most directions of edges are not measured at all.


class Fit(NamedTuple):
    """The verdict, which is "good", "poor" or "unknown", and the warnings that go with it."""

    verdict: str
    warnings: tuple[str, ...] = ()


def _judged(plan: Plan, outcome: Outcome, sample: SampleSlice | None, scan: Scan) -> Fit:
    bands = broad_bands(outcome.bands, plan.task)
    is_reviewed = bool(bands)
    if not is_reviewed and sample is not None and can_try(sample):
        # No direct inversion explains a short arc or a truncated object, so an iterative trial stands in for it.
        bands = Trials.quick(sample, scan.counted).misfit(sample.beam).bands[1:]
    if (found := verdict(bands)) == POOR:
        share = f"{unexplained(bands):.0%} of their structure is left, beyond noise"
        return Fit(POOR, (f"The image does not explain the data: {share}. {likeliest_causes(sample, scan, plan)}",))
    is_suspect = not is_reviewed or any(
        max(band.structure, band.residual - _SUSPECT_NOISE * band.noise) > _SUSPECT_SHARE**2 * band.measured
        for band in bands
    )
    is_stated = all(step.name != "center" for step in scan.pipeline.steps)
    if is_suspect and is_stated and sample is not None and can_try(sample) and (advice := wrong_center(sample, scan)):
        return Fit(POOR, (f"The image does not explain the data. {advice}",))
    if (other := geometry_advice(scan)) and other.is_plain:
        return Fit(POOR, (f"The geometry blurs the image. {other.text}",))
    hints = (f"The geometry may blur the image slightly. {other.text}",) if other else ()
    if scan.doubts:
        return Fit(POOR if POOR in scan.doubts else UNKNOWN, hints)  # The warnings of the scan say why.
    if (degrees := 180 * (1 - plan.task.missing_arc)) < _SHORTEST_ARC:
        advice = (
            "so very different objects explain them equally well. Edges that no ray runs along come from the prior."
        )
        return Fit(UNKNOWN, (f"The views cover only {degrees:.0f} degrees, {advice}",))
    return Fit(found, hints)


def check_fit(plan: Plan, outcome: Outcome, sample: SampleSlice | None, scan: Scan) -> Fit:
    """Return the verdict on a finished run, with warnings about a poor fit and about cupping."""
    fit = _judged(plan, outcome, sample, scan)
    cupped = sample is not None and can_try(sample) and cupping_warning(sample, scan)
    return fit._replace(warnings=(*fit.warnings, cupped)) if cupped else fit
