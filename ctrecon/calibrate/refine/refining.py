"""`--refine`: fit the geometry, and choose the steps again as if the fitted values had been stated."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ctrecon.calibrate.proving import Choose, proven
from ctrecon.calibrate.refine.effort import Effort
from ctrecon.calibrate.refine.findings import Finding, findings_of
from ctrecon.calibrate.refine.fitting import explains, fit_pose
from ctrecon.calibrate.refine.gross_errors import arc_factor, lies_sideways, may_be_radians
from ctrecon.calibrate.refine.parameters import NAMES, TERMS, Course, bars_of, corrected, name_of
from ctrecon.calibrate.refine.subject import Subject, subject_of
from ctrecon.calibrate.trial_data import TrialData
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.messages import Messages
from ctrecon.methods.outcome import SampleSlice
from ctrecon.prepare.context import PreprocessingContext, Rulings
from geometry.checks import InputError, one_of
from geometry.coverage import span_of

_EFFORT = Effort(pixels=8e7, samples=4e6, trial_rays=1e5, planes=3, trial_levels=4, rounds=3, tolerance=0.01)
_TRIFLE = 0.08  # In detector columns of blur. The centre and the tilt that were found are as good as that already.
_SPELLINGS = {"centre": "center", "axis-tilt": "tilt", "laminography": "out-of-plane"}


def refined_names(refine: str | Iterable[str] | None) -> tuple[str, ...]:
    """Return the parameters that a value of `--refine` names.

    >>> refined_names("arc, centre"), refined_names("none")
    (('center', 'arc'), ())
    """
    words = (
        refine.split(",") if isinstance(refine, str) else refine if isinstance(refine, Iterable | None) else [refine]
    )
    spelled = (str(word).strip().lower().replace("_", "-") for word in words or ())
    given = {one_of("name for --refine", _SPELLINGS.get(word, word), (*NAMES, "all", "none")) for word in spelled}
    if "none" in given and len(given) > 1:
        raise InputError("--refine none goes with no other name. Drop it or them.")
    return tuple(name for name in NAMES if name in given or "all" in given)


def _subject(context: PreprocessingContext) -> Subject | None:
    return subject_of(context.beam, context.pipeline, context.stated, context.binned_aspect, context.is_counted)


def _sample(context: PreprocessingContext) -> SampleSlice | None:
    data = TrialData.of(context, context.pipeline.rows)
    return None if data is None else SampleSlice(*data.for_center())


def _is_within_reach(subject: Subject) -> bool:
    """Return whether a fit alone explains the scan. That is better proof, since a shorter arc explains almost any."""
    fitted = fit_pose(subject.views, subject.pose, bars_of(subject.terms, True), _EFFORT._replace(tolerance=0.05))
    pose = corrected(subject.pose, Course.of(subject.pose.angles_deg), fitted.corrections)
    return fitted.is_settled and explains(subject.views, pose, _EFFORT)


def _without_gross_errors(
    choose: Choose, context: PreprocessingContext, subject: Subject, names: tuple[str, ...], said: Messages
) -> PreprocessingContext:
    """Return the context with a sideways axis set upright, and with an arc that the fit can start from."""
    rulings = Rulings(signal=context.rulings.signal)
    if "tilt" in names and lies_sideways(subject) and not context.quarters:
        axes = ",".join({"row": "col", "col": "row"}.get(axis, axis) for axis in context.pipeline.frames.axes if axis)
        context = proven(choose, rulings := rulings._replace(axes=axes))
        said.correct(f"The axis lies across the images, so they are read as --axes {axes}.", "axis across the images")
    factor = arc_factor(sample, context.is_counted) if "arc" in names and (sample := _sample(context)) else None
    if factor and sample and (may_be_radians(sample.beam.angles_deg) or not _is_within_reach(subject)):
        geometry = StatedGeometry(arc=factor * span_of(sample.beam.angles_deg))
        if may_be_radians(sample.beam.angles_deg) and context.stated.arc is None:
            geometry = StatedGeometry(angle_unit="rad")
            said.correct("The angles explain the data only as radians, and are taken as such.", "angles in radians")
        context = proven(choose, rulings._replace(geometry=geometry))
    return context


def _ruled_geometry(context: PreprocessingContext, findings: dict[str, Finding]) -> StatedGeometry:
    """Return the values to state. The centre and the tilt were fitted with the others, so they are stated too."""
    values = {one.key: one.value for one in findings.values() if one.is_changed or one.name in ("center", "tilt")}
    values.pop("drift", None)
    if "laminography_deg" in values:
        values["out_of_plane_deg"] = 0.0
    if context.is_aligned:  # The alignment has set both.
        values = {key: value for key, value in values.items() if key not in ("center", "tilt_deg")}
    return replace(context.rulings.geometry or StatedGeometry(), **values)  # type: ignore[arg-type]


def _report(findings: dict[str, Finding], messages: Messages) -> None:
    changed = [one for one in findings.values() if one.is_changed]
    for one in changed:
        stating = f" {option} states it." if (option := one.as_option()) else ""
        messages.correct(f"The data show {one.in_words()}, which is used.{stating}", one.in_words())
    if agreeing := [one.in_words() for one in findings.values() if one.is_determined and not one.is_changed]:
        messages.assume(
            f"The data agree with {', '.join(agreeing)}.", "" if changed else "the geometry needs no refining"
        )
    if left := ", ".join(one.name for one in findings.values() if not one.is_determined):
        messages.assume(f"The data do not determine these, which are left as stated: {left}.", f"{left} not determined")


def calibrated(choose: Choose) -> PreprocessingContext:
    """Return the context whose steps the judge has approved, with the geometry that `--refine` asks for."""
    context = proven(choose)
    if not (names := refined_names(context.options["refine"])):
        return context
    if context.stated.vectors is not None:
        raise InputError("--refine is for circular scans, and this one is given by vectors. Drop it.")
    if (subject := _subject(context)) is None:
        context.messages.warn("The scan has too few views or columns for --refine, so its geometry is left as stated.")
        return context
    if len(names) < len(NAMES) and (absent := [name for name in names if name not in map(name_of, subject.terms)]):
        raise InputError(
            f"A {subject.pose.beam} beam with {subject.views.rows} row(s) shows no {absent[0]}. Drop it from --refine."
        )
    first_arc, said = span_of(subject.pose.angles_deg), Messages()
    context = _without_gross_errors(choose, context, subject, names, said)
    subject = _subject(context) or subject
    is_found = {
        "center": context.stated.center in (None, "auto"),
        "tilt": not context.tilt_is_stated and context.repairs,
    }
    free = {*names, *(name for name in is_found if is_found[name])} - (
        {"center", "tilt", "drift"} if context.is_aligned else set()
    )
    terms = [term for term in subject.terms if name_of(term) in free]
    fitted = fit_pose(
        subject.views, subject.pose, bars_of(terms, not is_found["center"]), _EFFORT._replace(verifies=True)
    )
    is_trifle = all(is_found.get(term) for term, value in zip(TERMS, fitted.corrections, strict=True) if value)
    if not fitted.is_settled or (is_trifle and fitted.blur_of(fitted.corrections) < _TRIFLE):
        fitted = fitted._replace(
            corrections=0 * fitted.corrections, errors=np.where(fitted.is_settled, fitted.errors, math.inf)
        )
    findings = findings_of(subject, fitted, context.stated, context.quarters)
    if (ruled := context.rulings.geometry) is not None and ruled.arc is not None:
        findings["arc"] = findings["arc"]._replace(stated=round(first_arc, 4), is_determined=True, blur=1.0)
    if fitted.corrections.any():
        shifts = corrected(subject.pose, Course.of(subject.pose.angles_deg), fitted.corrections).shifts
        rulings = context.rulings._replace(
            rejected=frozenset(), center=None, geometry=_ruled_geometry(context, findings)
        )
        context = proven(choose, rulings._replace(drift=shifts.round(3)))
    findings = {name: one for name, one in findings.items() if name in names or one.is_changed}
    _report(findings, said)
    context.messages, context.refined = context.messages + said, {name: one.as_json() for name, one in findings.items()}
    return context
