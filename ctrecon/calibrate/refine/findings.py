"""A fit in the user's terms: the value, the uncertainty and the option of each parameter."""

import math
from typing import Any, NamedTuple

import numpy as np

from ctrecon.calibrate.refine.descent import DEVIATIONS, Fitted
from ctrecon.calibrate.refine.parameters import NAMES, TERMS, Course, corrected, name_of
from ctrecon.calibrate.refine.subject import Subject
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.options.option import flag_of
from geometry.coverage import span_of
from geometry.orbits import LEAST_OBLIQUE_DEG
from geometry.pose import Pose

_UNDETERMINED = 1.0  # In detector columns. A parameter that may smear the detail by more, unnoticed, is not determined.
_WORDS = {
    "center": "the centre at column {}",
    "tilt": "an axis tilt of {} degrees",
    "arc": "an arc of {} degrees",
    "distance": "the source {} from the axis",
    "out-of-plane": "an out-of-plane tilt of {} degrees",
    "slant": "a detector slant of {} degrees",
    "drift": "a drift of {} pixels",
}


class Finding(NamedTuple):
    """One parameter. `key` is the option that states it, and `blur` the detector columns that its error smears.

    A drift's value is the farthest that the views move along the axis or across it.
    """

    name: str
    key: str
    stated: float
    value: float
    uncertainty: float
    is_determined: bool
    blur: float

    @property
    def is_changed(self) -> bool:
        return self.blur > 0

    def as_json(self) -> dict[str, Any]:
        uncertainty = self.uncertainty if self.is_determined else None
        facts = {"key": self.key, "stated": self.stated, "value": self.value, "uncertainty": uncertainty}
        return facts | {"determined": self.is_determined, "changed": self.is_changed}

    def in_words(self) -> str:
        """Return the value with its uncertainty, and the one that it replaces."""
        words = _WORDS[self.name].format(f"{self.value:g} +/- {self.uncertainty:g}")
        return words + (f" (not {self.stated:g})" if self.is_changed and self.stated else "")

    def as_option(self) -> str | None:
        """Return the option that states the value. A drift has a course, which one number cannot state."""
        return None if self.name == "drift" else f"{flag_of(self.key)} {self.value:g}"


def _values(subject: Subject, pose: Pose, quarters: int) -> dict[str, float]:
    """Return each parameter of a pose as its option counts it."""
    binning = subject.pipeline.binning
    return {
        "center": binning.file_column(pose.center),
        "tilt": pose.tilt_deg + 90 * quarters,
        "arc": span_of(pose.angles_deg),
        "distance": subject.ray_spacing / pose.nearness if pose.nearness else math.inf,
        "out-of-plane": pose.out_of_plane_deg,
        "slant": pose.slant_deg,
        "drift": float((np.ptp(pose.shifts, axis=0) * binning[:2]).max()),
    }


def _rounded(value: float, uncertainty: float) -> float:
    """Round to the second digit of the uncertainty."""
    return round(value, 1 - math.floor(math.log10(uncertainty))) if 0 < uncertainty < math.inf else value


def findings_of(subject: Subject, fitted: Fitted, stated: StatedGeometry, quarters: int) -> dict[str, Finding]:
    """Return a finding for each parameter that the beam has."""
    course, findings = Course.of(subject.pose.angles_deg), {}
    pose = corrected(subject.pose, course, fitted.corrections)
    before, after = (_values(subject, one, quarters) for one in (subject.pose, pose))
    is_oblique = stated.laminography_deg or abs(pose.out_of_plane_deg) >= LEAST_OBLIQUE_DEG
    keys = {
        "tilt": "tilt_deg",
        "out-of-plane": "laminography_deg" if is_oblique else "out_of_plane_deg",
        "slant": "slant_deg",
    }
    # What one unit of a term is in its parameter. A drift's terms span twice their size.
    units = {"center": subject.pipeline.binning.cols, "arc": before["arc"], "drift": 2 * subject.pipeline.binning.cols}
    units["distance"] = after["distance"] / (pose.nearness or 1)
    for name in (name for name in NAMES if name in map(name_of, subject.terms)):
        own = np.array([name_of(term) == name for term in TERMS])
        # A drift that was not found is judged by its steady terms.
        telling = own & (
            fitted.corrections != 0 if fitted.corrections[own].any() else [term[-1] not in "23xy" for term in TERMS]
        )
        telling &= np.isin(TERMS, subject.terms)
        errors = DEVIATIONS * fitted.errors[telling & np.isfinite(fitted.errors)]
        uncertainty = float(f"{np.linalg.norm(errors) * units.get(name, 1):.2g}") if len(errors) else math.inf
        blur = fitted.blur_of(fitted.corrections * own)
        doubt = DEVIATIONS * np.where(telling, fitted.errors, 0)
        is_determined = blur > 0 or (np.isfinite(doubt).all() and 0 < fitted.blur_of(doubt) < _UNDETERMINED)
        old = float(f"{before[name]:.7g}")
        value = _rounded(after[name], uncertainty) if blur else old
        blur *= value != old
        findings[name] = Finding(name, keys.get(name, name), old, value, uncertainty, bool(is_determined), blur)
    return findings
