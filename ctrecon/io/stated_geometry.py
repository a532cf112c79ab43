"""The geometry as a file or the user states it, before it is checked or missing values are assumed."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ctrecon.io.angles import Angles
from geometry.checks import InputError, finite, one_of, positive
from geometry.naming import BEAM_NAMES

DISTANCES = ("source_origin", "source_detector")
CALIBRATIONS = ("arc", "distance", "out_of_plane_deg", "slant_deg")
BEAM_SETTINGS = ("pitch", "center", *DISTANCES, "row_pitch", "center_row", "tilt_deg")


def _number_or_auto(flag: str, value: str, example: str) -> float | str:
    try:
        return "auto" if value.strip().lower() == "auto" else float(value)
    except ValueError:
        raise InputError(f"{flag} must be auto or {example}, not {value!r}.") from None


@dataclass(frozen=True, kw_only=True, eq=False)
class StatedGeometry:
    """The keys of a geometry file, which are also options. A field is None if it is not stated.

    All lengths are in `unit`. As the user states them they may be text with a unit of their own, until `in_one_unit`
    has made them numbers. `pitch` and `row_pitch` are the width and height of a detector pixel.
    """

    beam: str | None = None
    angles: Angles | str | Path | ArrayLike | None = None
    angle_unit: str | None = None
    vectors: ArrayLike | None = None
    pitch: float | None = None
    center: float | str | None = None  # a column of the file, or "auto"
    source_origin: float | None = None
    source_detector: float | None = None
    row_pitch: float | None = None
    center_row: float | None = None
    tilt_deg: float | str | None = None  # the axis tilt in the detector's plane, or "auto"
    laminography_deg: float | None = None
    arc: float | None = None  # the true arc in degrees, to which the angles are stretched
    distance: float | None = None  # the true distance from source to axis, at the same magnification
    out_of_plane_deg: float | None = None
    slant_deg: float | None = None
    size: int | None = None
    pixel_size: float | None = None
    depth: int | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.center, str):
            center = _number_or_auto("--center", self.center, "a column number such as 295.8")
            object.__setattr__(self, "center", center)
        if isinstance(self.tilt_deg, str):
            object.__setattr__(self, "tilt_deg", _number_or_auto("--tilt-deg", self.tilt_deg, "an angle such as 0.4"))
        if self.beam is not None:
            object.__setattr__(self, "beam", one_of("beam", self.beam, BEAM_NAMES))

    @classmethod
    def among(cls, options: dict[str, Any]) -> "StatedGeometry":
        """Return the geometry that these options state, ignoring all other keys."""
        return cls(**{key: options[key] for key in GEOMETRY_KEYS if key in options})

    def given(self, *keys: str) -> dict[str, Any]:
        """Return the stated values among `keys` (default: all), by name."""
        return {key: getattr(self, key) for key in keys or GEOMETRY_KEYS if getattr(self, key) is not None}

    def overridden_by(self, other: "StatedGeometry") -> "StatedGeometry":
        """Return this geometry updated with `other`, dropping the values that `other` makes meaningless."""
        dropped: list[str] = []
        if other.beam == "parallel":
            dropped += [*DISTANCES, "distance", "slant_deg"]
        if other.beam not in (None, "cone"):
            dropped += ["center_row"]
        if other.angles is not None:
            dropped += ["vectors", "angle_unit"]
        if other.vectors is not None:
            dropped += ["angles", "laminography_deg", *CALIBRATIONS, *BEAM_SETTINGS]
        if other.pitch not in (None, self.pitch):
            dropped += ["unit", "row_pitch"]
        kept = {key: value for key, value in self.given().items() if key not in dropped}
        if (
            "unit" in dropped
            and isinstance(self.pitch, float)
            and self.pitch
            and self.row_pitch not in (None, self.pitch)
        ):  # non-square detector pixels keep their aspect ratio
            kept["row_pitch"] = positive("pitch", other.pitch) * finite("row_pitch", self.row_pitch) / self.pitch
        return StatedGeometry(**kept | other.given())


GEOMETRY_KEYS = tuple(field.name for field in fields(StatedGeometry))
