"""From named settings, as options and files give them, to a beam and a picture."""

from dataclasses import replace
from typing import Any

import numpy as np

from geometry.checks import MAX_SIDE, InputError, one_of, positive, whole
from geometry.naming import BEAM_NAMES, CONE_SETTINGS, make_beam
from geometry.trajectories import ConeBeam, Geometry, VectorBeam

_DISTANCES = ("source_origin", "source_detector")
_BEAM_SETTINGS = ("pitch", "center", *_DISTANCES, "row_pitch", "center_row", "tilt_deg")
_UNIT_NAMES = {
    "um": ("µm", "μm", "micron", "microns", "micrometer", "micrometre"),
    "mm": ("millimeter", "millimetre"),
    "m": ("meter", "metre"),
}


def merge_settings(base: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """`overrides` on top of `base`, dropping whatever in `base` they make meaningless."""
    overrides = {key: value for key, value in overrides.items() if value is not None}
    if isinstance(center := overrides.get("center"), str):
        try:
            overrides["center"] = "auto" if center.strip().lower() == "auto" else float(center)
        except ValueError:
            raise InputError(f"--center must be auto or a column number such as 295.8, not {center!r}.") from None
    dropped: list[str] = []
    if "beam" in overrides:
        name = overrides["beam"] = one_of("beam", overrides["beam"], BEAM_NAMES)
        dropped += [*(_DISTANCES if name == "parallel" else ()), *(CONE_SETTINGS if name != "cone" else ())]
    if "angles" in overrides:
        dropped += ["vectors", "angle_unit"]
    if "vectors" in overrides:
        dropped += ["angles", *_BEAM_SETTINGS]
    if "pitch" in overrides and overrides["pitch"] != base.get("pitch"):
        dropped += ["unit", "row_pitch"]
    return {key: value for key, value in base.items() if key not in dropped} | overrides


def _binned_vectors(beam: VectorBeam, bins: tuple[int, int]) -> VectorBeam:
    vectors = beam.vectors.copy()
    for step, count, factor in ((vectors[:, 9:], beam.rows, bins[0]), (vectors[:, 6:9], beam.cells, bins[1])):
        vectors[:, 3:6] -= count % factor / 2 * step
        step *= factor
    return replace(beam, vectors=vectors, rows=beam.rows // bins[0], cells=beam.cells // bins[1])


def beam_from_settings(
    settings: dict[str, Any], angles_deg: np.ndarray, detector: tuple[int, int], bins: tuple[int, int] = (1, 1)
) -> Geometry:
    """The beam of a `detector` of (rows, columns), after binning."""
    rows, cells = detector
    given = {key: settings[key] for key in _BEAM_SETTINGS if key in settings}
    if "vectors" in settings:
        if clash := [*given, *({"angles"} & set(settings))]:
            raise InputError(f"The vectors fix the whole geometry, so {clash[0]} has no meaning. Drop it.")
        if "beam" not in settings:
            raise InputError('Say what the vectors describe: beam = "cone" or beam = "parallel".')
        return _binned_vectors(
            VectorBeam(vectors=settings["vectors"], rows=rows, cells=cells, beam=settings["beam"]), bins
        )
    if given.get("center") == "auto":
        del given["center"]
    if "beam" not in settings and any(key in given for key in _DISTANCES):
        raise InputError("Source distances need a beam that has a source. Give --beam fan, fan-arc or cone.")
    beam = make_beam(settings.get("beam", "parallel"), angles_deg=angles_deg, rows=rows, cells=cells, **given)
    if isinstance(beam, ConeBeam):
        center_row = (beam.center_row + 0.5) / bins[0] - 0.5
        beam = replace(beam, rows=rows // bins[0], row_pitch=beam.row_pitch * bins[0], center_row=center_row)
    if bins[1] == 1:
        return beam
    return replace(beam, cells=cells // bins[1], pitch=beam.pitch * bins[1], center=(beam.center + 0.5) / bins[1] - 0.5)


def picture_settings(stored: dict[str, Any], stated: dict[str, Any], bin: int) -> dict[str, Any]:
    """The size, pixel_size, depth and unit. Those `stored` in the file follow the binning and keep their field."""
    picture: dict[str, Any] = {key: stored[key] for key in ("size", "pixel_size", "depth") if key in stored}
    if "pixel_size" in picture and "size" in picture:
        field = positive("pixel_size", picture["pixel_size"]) * whole("size", picture["size"])
        if "pitch" in stated and "pitch" in stored:
            field *= positive("pitch", stated["pitch"]) / stored["pitch"]
        size = max(1, picture["size"] // bin)
        if "pixel_size" in stated:
            size = max(1, round(field / positive("--pixel-size", stated["pixel_size"])))
        pixel = field / picture["size"] * bin
        if "depth" in picture:
            picture["depth"] = max(1, round(picture["depth"] * size / picture["size"]))
        picture |= {"size": size, "pixel_size": picture["pixel_size"] if bin == 1 and "pitch" not in stated else pixel}
    picture |= {key: stated[key] for key in ("size", "pixel_size", "depth") if key in stated}
    for key in {"size", "depth"} & set(picture):
        picture[key] = whole(f"--{key}", picture[key], most=MAX_SIDE)
    if "pixel_size" in picture:
        picture["pixel_size"] = positive("--pixel-size", picture["pixel_size"])
    if unit := str(merge_settings(stored, stated).get("unit", "")).strip():
        picture["unit"] = next((name for name, others in _UNIT_NAMES.items() if unit.lower() in others), unit)
    return picture
