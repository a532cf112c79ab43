"""Turn the stated geometry into a checked beam, and into the grid of the image to reconstruct."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrecon.io.stated_geometry import BEAM_SETTINGS, CALIBRATIONS, DISTANCES, StatedGeometry
from ctrecon.options.option import flag_of
from geometry.beams import Beam
from geometry.binning import with_columns
from geometry.checks import MAX_SIDE, InputError, finite, positive, whole
from geometry.coverage import span_of, stretched
from geometry.naming import make_beam
from geometry.orbits import LEAST_OBLIQUE_DEG, laminography
from geometry.trajectories import Geometry, VectorBeam
from geometry.units import usual_name

_MOST_SLANT_DEG = 30.0


def without_row_pitch(stated: StatedGeometry) -> tuple[StatedGeometry, float]:
    """Return the geometry without a stack's row pitch, and the ratio of that pitch to the column pitch.

    The rows of a stack are reconstructed as separate slices, so the row pitch only sets the slice spacing. Any other
    geometry is returned unchanged, with a ratio of 1.
    """
    if stated.beam == "cone" or stated.laminography_deg or stated.vectors is not None or stated.row_pitch is None:
        return stated, 1.0
    aspect = positive("--row-pitch", stated.row_pitch) / positive(
        "--pitch", 1 if stated.pitch is None else stated.pitch
    )
    return replace(stated, row_pitch=None), float(f"{aspect:.6g}")


def quarter_turns(stated: StatedGeometry) -> tuple[StatedGeometry, int]:
    """Split a stack's axis tilt into the geometry with the remaining tilt, and a number of quarter turns.

    Quarter turns need no interpolation, because the views are simply read transposed or flipped.
    """
    if stated.beam == "cone" or stated.laminography_deg or not isinstance(stated.tilt_deg, int | float):
        return stated, 0
    quarters = round(finite("--tilt-deg", stated.tilt_deg) / 90)
    return replace(stated, tilt_deg=round(stated.tilt_deg - 90 * quarters, 9)) if quarters else stated, quarters


def _calibrated(stated: StatedGeometry) -> dict[str, float]:
    """Check the options of a calibration against the kind of beam, and return the settings that they give the beam."""
    kind = stated.beam or "parallel"
    for key, kinds in (
        ("distance", "fan fan-arc cone"),
        ("slant_deg", "fan cone"),
        ("out_of_plane_deg", "parallel cone"),
    ):
        if getattr(stated, key) and kind not in kinds.split():
            raise InputError(f"{flag_of(key)} has no meaning for a {kind} beam. Drop it, or check --beam.")
    if abs(finite("--out-of-plane-deg", stated.out_of_plane_deg or 0)) >= LEAST_OBLIQUE_DEG:
        raise InputError(f"--out-of-plane-deg is for under {LEAST_OBLIQUE_DEG:g} degrees. Give --laminography-deg.")
    if abs(finite("--slant-deg", stated.slant_deg or 0)) > _MOST_SLANT_DEG:
        raise InputError(f"--slant-deg is for up to {_MOST_SLANT_DEG:g} degrees. Describe this scan by vectors.")
    given = stated.given("slant_deg", "out_of_plane_deg") if kind == "cone" or stated.laminography_deg else {}
    if stated.distance is not None and stated.source_origin is not None and stated.source_detector is not None:
        magnification = positive("source_detector", stated.source_detector) / positive(
            "source_origin", stated.source_origin
        )
        given |= {
            "source_origin": positive("--distance", stated.distance),
            "source_detector": magnification * stated.distance,
        }
    return given


def with_climbing_rays(beam: Beam, rows: int, aspect: float, tilt_deg: float, degrees: float) -> VectorBeam:
    """Return a parallel stack as the volume scan that it is if its axis is tilted out of the plane by `degrees`."""
    detector = {"cells": beam.cells, "pitch": beam.pitch, "center": beam.center, "row_pitch": aspect * beam.pitch}
    level = make_beam(
        "cone", angles_deg=beam.angles_deg, rows=rows, tilt_deg=tilt_deg, source_origin=1, source_detector=1, **detector
    )
    return laminography(level, degrees, "parallel")


def stated_beam(stated: StatedGeometry, angles_deg: np.ndarray, rows: int, columns: int) -> Geometry:
    """Return the beam that `stated` describes, for the unbinned detector of the file."""
    given = stated.given(*BEAM_SETTINGS)
    if stated.vectors is not None:
        if clash := [*given, *stated.given("angles", "laminography_deg", *CALIBRATIONS)]:
            raise InputError(f"The vectors fix the whole geometry, so {clash[0]} has no meaning. Drop it.")
        if stated.beam is None:
            raise InputError('Say what the vectors describe: beam = "cone" or beam = "parallel".')
        return VectorBeam(vectors=stated.vectors, rows=rows, cells=columns, beam=stated.beam)
    if stated.center == "auto":
        del given["center"]
    if stated.arc is not None:
        angles_deg = stretched(angles_deg, positive("--arc", stated.arc) / (span_of(angles_deg) or 1))
    given |= _calibrated(stated)
    if stated.laminography_deg:
        if stated.beam not in (None, "parallel", "cone") or stated.tilt_deg == "auto":
            raise InputError(
                "Laminography has a parallel or cone beam, and its axis tilt cannot be found automatically. "
                "Check --beam and --tilt-deg."
            )
        if stated.beam != "cone":
            if stated.given(*DISTANCES):
                raise InputError("Source distances need a beam that has a source. Give --beam cone.")
            given |= dict.fromkeys(DISTANCES, 1.0)
        level = make_beam("cone", angles_deg=angles_deg, rows=rows, cells=columns, **given)
        return laminography(level, stated.laminography_deg, stated.beam or "parallel")
    if stated.tilt_deg == "auto" or stated.beam != "cone":
        given.pop("tilt_deg", None)  # The views of a stack are rotated instead.
    if stated.beam is None and stated.given(*DISTANCES):
        raise InputError("Source distances need a beam that has a source. Give --beam fan, fan-arc or cone.")
    return make_beam(stated.beam or "parallel", angles_deg=angles_deg, rows=rows, cells=columns, **given)


def beam_of_columns(beam: Geometry, columns: range, center_is_known: bool) -> Geometry:
    """Return the beam of these columns of the file. The axis stays where it is, unless it is unknown and off them."""
    if len(columns) == beam.cells:
        return beam
    if isinstance(beam, Beam) and math.floor(beam.center) not in columns:
        if center_is_known:
            raise InputError(
                f"The centre, column {beam.center:g}, lies outside --columns {columns.start}:{columns.stop}. "
                "Both count the file's columns: check --center and --columns."
            )
        beam = replace(beam, center=(columns[0] + columns[-1]) / 2)
    return with_columns(beam, columns)


class StatedGrid(NamedTuple):
    """The image grid as far as it is stated: pixels across, pixel size, number of slices and unit of length."""

    size: int | None = None
    pixel_size: float | None = None
    depth: int | None = None
    unit: str | None = None


def _stored_grid(stored: StatedGeometry, asked: StatedGeometry, bin: int) -> StatedGrid:
    """Return the file's image grid, adapted to the binning and to a pitch or pixel size that the user gives.

    The field of view is kept, except that it scales with the pitch.
    """
    if stored.pixel_size is None or stored.size is None:
        return StatedGrid(stored.size, stored.pixel_size, stored.depth)
    field = positive("pixel_size", stored.pixel_size) * whole("size", stored.size)
    if asked.pitch is not None and stored.pitch is not None:
        field *= positive("pitch", asked.pitch) / stored.pitch
    size = max(1, stored.size // bin)
    if asked.pixel_size is not None:
        size = max(1, round(field / positive("--pixel-size", asked.pixel_size)))
    pixel_size = stored.pixel_size if bin == 1 and asked.pitch is None else field / stored.size * bin
    depth = None if stored.depth is None else max(1, round(stored.depth * size / stored.size))
    return StatedGrid(size, pixel_size, depth)


def stated_grid(stored: StatedGeometry, asked: StatedGeometry, bin: int = 1) -> StatedGrid:
    """Return the image grid that the user `asked` for, completed by what is `stored` in the file."""
    size, pixel_size, depth, _ = _stored_grid(stored, asked, bin)._replace(**asked.given("size", "pixel_size", "depth"))
    return StatedGrid(
        size=None if size is None else whole("--size", size, most=MAX_SIDE),
        pixel_size=None if pixel_size is None else positive("--pixel-size", pixel_size),
        depth=None if depth is None else whole("--depth", depth, most=MAX_SIDE),
        unit=usual_name(stored.overridden_by(asked).unit),
    )
