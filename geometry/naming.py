"""Conversion between beam objects and the names that options and files use for them."""

from dataclasses import fields
from typing import Any

from geometry.beams import Beam, FanBeam, ParallelBeam
from geometry.checks import InputError, one_of
from geometry.trajectories import ConeBeam, Geometry

BEAM_NAMES = ("parallel", "fan", "fan-arc", "cone")
_RARE_ANGLES = ("slant_deg", "out_of_plane_deg")  # They are left out of the settings where they are zero.
CONE_SETTINGS = ("rows", "row_pitch", "center_row", "tilt_deg", *_RARE_ANGLES)


def make_beam(
    name: str, *, source_origin: float | None = None, source_detector: float | None = None, **detector: Any
) -> Beam:
    """Build the beam that `--beam` names. `detector` holds its other arguments."""
    name = one_of("beam", name, BEAM_NAMES)
    if name != "cone":
        detector.pop("rows", None)
        if given := [key for key in CONE_SETTINGS if key in detector]:
            raise InputError(f"Only a cone beam has {given[0]}. Drop it, or give --beam cone.")
    if name == "parallel":
        if source_origin is not None or source_detector is not None:
            raise InputError("A parallel beam has no source distances. Drop them, or give --beam fan.")
        return ParallelBeam(**detector)
    if source_origin is None or source_detector is None:
        raise InputError(
            f"A {name} beam needs two distances. Give --source-origin (source to axis) "
            "and --source-detector (source to detector)."
        )
    if name == "cone":
        return ConeBeam(source_origin=source_origin, source_detector=source_detector, **detector)
    kind = "flat" if name == "fan" else "arc"
    return FanBeam(source_origin=source_origin, source_detector=source_detector, detector=kind, **detector)


def beam_settings(beam: Geometry) -> dict[str, Any]:
    """Return a beam's settings, except its angles or vectors, under the names that options and files use."""
    names = [field.name for field in fields(beam) if field.name not in ("angles_deg", "vectors", "detector")]
    return {"beam": beam.name} | {
        name: getattr(beam, name) for name in names if name not in _RARE_ANGLES or getattr(beam, name)
    }
