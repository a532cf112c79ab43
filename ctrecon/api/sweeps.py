"""`--vary`: the values of one option, and the scan and the options that go with each."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ctrecon.prepare.scan import Scan
from geometry.beams import Beam
from geometry.checks import InputError, finite, one_of, whole

_KEYWORDS = {"center": "center", "lean": "tilt_deg", "tilt-deg": "tilt_deg"} | {
    name: name for name in ("tv", "phase", "hardening")
}
_BY_FACTORS = ("tv", "phase")
_USUAL_COUNT, _MOST_VALUES = 11, 41


class Sweep(NamedTuple):
    keyword: str
    values: list[float | str]

    @property
    def flag(self) -> str:
        return "--" + self.keyword.replace("_", "-")

    def text_of(self, value: float | str) -> str:
        return value if isinstance(value, str) else f"{value:.7g}"


def _value(keyword: str, text: str) -> float | str:
    if keyword == "hardening" and text.lower() in ("auto", "none"):
        return text.lower()
    number = finite("Each value of --vary", float(text))
    return f"1,{number:g}" if keyword == "hardening" else number


def parse_sweep(text: str) -> Sweep:
    """
    >>> tuple(parse_sweep(text).values for text in ("center=10..11:3", "tv=0.5..2:3", "hardening=none,.2"))
    ([10.0, 10.5, 11.0], [0.5, 1.0, 2.0], ['none', '1,0.2'])
    """
    name, _, given = "".join(text.split()).partition("=")
    keyword = _KEYWORDS[
        one_of("option to vary", name.lstrip("-").replace("_", "-").replace("centre", "center"), _KEYWORDS)
    ]
    try:
        parts = given.split(",")
        if span := re.fullmatch(r"(.+?)\.\.(.+?)(?::(\d+))?", given):
            ends = [finite("Each end of --vary", float(end)) for end in span.group(1, 2)]
            count = whole("The count of --vary", int(span[3] or _USUAL_COUNT), least=2, most=_MOST_VALUES)
            is_by_factors = keyword in _BY_FACTORS and min(ends) > 0
            spread = np.geomspace(ends[0], ends[1], count) if is_by_factors else np.linspace(ends[0], ends[1], count)
            parts = [f"{value:.3g}" if is_by_factors else f"{round(value, 4):.7g}" for value in spread]
        whole("The count of --vary", len(parts), most=_MOST_VALUES)
        return Sweep(keyword, list(dict.fromkeys(_value(keyword, part) for part in parts)))
    except InputError:
        raise
    except ValueError:
        raise InputError(f"--vary must be NAME=A..B, NAME=A..B:COUNT or NAME=A,B,C, not {text!r}.") from None


def recentred(scan: Scan, center: Any) -> Scan | None:
    """The scan about another column, without loading it again. None if a step has built the centre in."""
    beam, pipeline = scan.geometry, scan.pipeline
    if not isinstance(beam, Beam) or any(step.name in ("lean", "align", "surroundings") for step in pipeline.steps):
        return None
    return replace(scan, geometry=replace(beam, center=pipeline.binning.binned_column(center)))
