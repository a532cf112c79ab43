"""The test of the geometry that every run makes unasked. It changes nothing, and names what `--refine` would."""

from typing import NamedTuple

from ctrecon.calibrate.refine.descent import Fitted
from ctrecon.calibrate.refine.effort import Effort
from ctrecon.calibrate.refine.findings import findings_of
from ctrecon.calibrate.refine.fitting import explains, fit_pose
from ctrecon.calibrate.refine.gross_errors import lies_sideways
from ctrecon.calibrate.refine.parameters import NAMES, Course, bars_of, corrected, is_full_turn
from ctrecon.calibrate.refine.refining import refined_names
from ctrecon.calibrate.refine.subject import Subject, subject_of
from ctrecon.prepare.scan import Scan
from geometry.coverage import span_of

# Every scan pays for the first look. Only one that it leaves in doubt pays for the second, which names the cause.
_GLANCE = Effort(pixels=1e7, samples=5e5, trial_rays=2.2e4, planes=1, trial_levels=1, rounds=1, tolerance=0.03)
_CLOSER_LOOK = Effort(pixels=3e7, samples=1.5e6, trial_rays=4e4, planes=3, trial_levels=3, rounds=3, tolerance=0.03)
_GLANCED_TERMS = ("center", "arc", "distance", "out-of-plane", "slant", "rise 1")  # Each costs two trials.
_GLANCE_BAR = 0.7  # The first look has fewer data, so it asks for only this share of the usual evidence.
_SUSPECT, _HARMFUL = 0.06, 0.12  # In detector columns, as the root mean square by which the detail is smeared.
# Every real scanner is slightly out of true. A fault is plain if it is so many times its uncertainty, which grows with
# all else that the data leave unexplained, or if it smears the detail by a column or this share of the detector.
_PLAINLY_CERTAIN, _PLAINLY_HARMFUL = 3.5, 0.002
_SIDEWAYS = (
    "The rotation axis seems to lie across the images: give --tilt-deg 90 or -90, or swap the rows and columns "
    "with --axes."
)
_SHORTEST_ARC = 170  # In degrees. Many geometries explain a shorter scan equally well.


def _subject_of_scan(scan: Scan) -> Subject | None:
    """Return a scan as a fit takes it, unless it is an array, for which there is no `refine`."""
    if scan.options is None:
        return None
    return subject_of(scan.planar or scan.geometry, scan.pipeline, scan.stated, scan.row_aspect, scan.counted)


def _harm(fitted: Fitted) -> float:
    return fitted.blur_of(fitted.corrections)


class Advice(NamedTuple):
    """A sentence with the values that fit the data better, and their options. `is_plain` says that they surely help."""

    text: str
    is_plain: bool


def geometry_advice(scan: Scan, must_explain: bool = False) -> Advice | None:
    """Return advice if other values fit the data better than the scan's own, or else None.

    With `must_explain`, a trial must also explain the data under those values.
    """
    subject, refine = _subject_of_scan(scan), (scan.options or {}).get("refine")
    if subject is None or span_of(subject.pose.angles_deg) < _SHORTEST_ARC or scan.transforms is not None:
        return None
    if refine is not None and len(refined_names(refine)) in (0, len(NAMES)):
        return None
    if lies_sideways(subject):
        return Advice(_SIDEWAYS, is_plain=True)
    is_stated = scan.stated.center not in (None, "auto")
    terms = [term for term in subject.terms if is_full_turn(subject.pose.angles_deg) or term in _GLANCED_TERMS]
    bars = {term: _GLANCE_BAR * bar for term, bar in bars_of(terms, is_stated).items()}
    if _harm(fit_pose(subject.views, subject.pose, bars, _GLANCE)) < _SUSPECT and not must_explain:
        return None
    fitted = fit_pose(subject.views, subject.pose, bars_of(subject.terms, is_stated), _CLOSER_LOOK)
    findings = sorted(findings_of(subject, fitted, scan.stated, scan.quarters).values(), key=lambda one: -one.blur)
    if not fitted.is_settled or _harm(fitted) < _HARMFUL:
        return None
    pose = corrected(subject.pose, Course.of(subject.pose.angles_deg), fitted.corrections)
    if must_explain and not explains(subject.views, pose, _CLOSER_LOOK):
        return None
    causes = [one for one in findings if one.blur > findings[0].blur / 4]
    faults = [one for one in causes if one.name != "center" or is_stated]  # A found centre had a trial of its own.
    is_certain = any(abs(one.value - one.stated) > _PLAINLY_CERTAIN * one.uncertainty for one in faults)
    is_plain = is_certain or _harm(fitted) > min(_PLAINLY_HARMFUL * subject.views.columns, 1)
    if not (is_plain or faults):
        return None
    names = ",".join(name for name in NAMES if any(one.name == name for one in causes) or name in refined_names(refine))
    options = [one.as_option() for one in causes]
    stating = "" if None in options else f", or {' '.join(map(str, options))}"
    values = " and ".join(one.in_words() for one in causes)
    return Advice(f"The data fit better with {values}: give --refine {names}{stating}.", is_plain)
