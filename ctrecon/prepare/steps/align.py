"""Projection alignment: rotate and shift each view, so that all show one object turning about a vertical axis."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from ctrecon.io.xf_file import read_xf
from ctrecon.prepare.context import AxisIsHorizontal, PreprocessingContext
from ctrecon.prepare.estimate.alignment import STEEPEST, Freedom, find_alignment
from ctrecon.prepare.estimate.moments import disagreement
from ctrecon.prepare.estimate.series import Alignment, Series
from ctrecon.prepare.estimate.slices import FLATTEST_CONE, planar_beam
from ctrecon.prepare.step import Block, Domain, Found, Saved, ViewStep, neighbourhoods
from ctrecon.references import Statement
from geometry.beams import Beam
from geometry.binning import Binning
from geometry.checks import InputError
from geometry.coverage import arc_of
from geometry.trajectories import ConeBeam

# The views are binned to about this width, and to at most this many values, to bound time and memory.
_WORKING_COLUMNS, _MOST_VALUES = 256, 2e7
# Degrees of arc. A shorter scan is taken for a tilt series, whose axis may lie at any angle.
_TILT_SERIES_BELOW = 170
_WINDOW = 7  # The rows that interpolation reads on each side, at the steepest rotation.
_POOR_MISFIT = 0.5  # Warn if the aligned views leave over half of their detail unexplained.
_SPECKLING = 0.4  # The part of the views' inconsistency that counts as noise. The rest is too broad for TV to remove.
_QUARTER = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
_SWAP = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]])


def _series(context: PreprocessingContext, beam: Beam) -> Series:
    """Return all views, binned to the size at which the alignment is searched for."""
    rows = context.pipeline.rows
    cols = max(1, round(beam.cells / _WORKING_COLUMNS))
    down = max(min(round(cols / context.binned_aspect), len(rows) // 32), 1)
    down = min(max(down, math.ceil(beam.views * len(rows) * beam.cells / cols / _MOST_VALUES)), len(rows))
    blocks = (block.values for block in context.pipeline.blocks(np.array(rows)))
    aspect = context.beam.row_pitch / beam.pitch if isinstance(context.beam, ConeBeam) else context.binned_aspect
    return Series.of(blocks, beam, len(rows), aspect, Binning(down, cols))


def _freedom(context: PreprocessingContext) -> Freedom:
    """Return what the search may change, given the kind of beam and the axis tilt that is stated."""
    beam, stated = context.beam, context.stated.tilt_deg
    if isinstance(beam, ConeBeam):  # Only rows near the plane of the source can be treated as fan beams.
        level = (beam.center_row - (beam.rows - 1) / 2) * beam.row_pitch / beam.pitch
        half_height = 2 * FLATTEST_CONE * beam.source_detector / beam.pitch
        return Freedom(0.0, False, (level - half_height, level + half_height))
    if stated not in (None, "auto"):
        return Freedom(float(stated), not context.tilt_is_given)
    assert isinstance(beam, Beam)
    return Freedom(None if arc_of(beam.angles_deg).degrees < _TILT_SERIES_BELOW else 0.0, True)


def _found_maps(context: PreprocessingContext, series: Series) -> tuple[np.ndarray, float]:
    """Find the alignment and report it. Return the affine maps `[view, 2, 3]`, and the axis tilt in degrees."""
    freedom = _freedom(context)
    if not np.nanstd(series.values) > 0:
        raise InputError("--align needs views that show an object, and these are blank. Check --signal and --air.")
    alignment, misfit = find_alignment(series, freedom)
    if abs(alignment.degrees) > STEEPEST and freedom.degrees is None:
        raise AxisIsHorizontal(alignment.degrees)
    if abs(math.radians(alignment.degrees)) * max(series.extent) / 2 < 0.1:
        alignment = Alignment(0.0, alignment.shifts)
    along, across = np.abs(alignment.shifts).max(axis=0) * context.binning.cols
    degrees = alignment.degrees + 90 * context.quarters
    tilt = f"axis tilt of {degrees:.2f} degrees" if freedom.turns and degrees else ""
    axis = f"Found an {tilt}, which --tilt-deg overrides. " if tilt else ""
    context.messages.correct(
        f"{axis}Aligned the views: they moved by up to {along:.1f} pixels along the axis and {across:.1f} across.",
        f"views aligned by up to {max(along, across):.1f} pixels" + (f", {tilt}" if tilt else ""),
    )
    if misfit > _POOR_MISFIT:
        context.messages.warn(
            f"The aligned views share only {1 - misfit:.0%} of their detail, so the alignment may be wrong. "
            "Give the axis with --tilt-deg, raise the signal with --bin, or give another program's --xf."
        )
    aspect = series.extent[0] / len(context.pipeline.rows)
    return alignment.maps((aspect, 1.0), series.extent), degrees


def _to_stored(context: PreprocessingContext) -> np.ndarray:
    """Return the matrix from a binned pixel's (row, col, 1) to (x, y, 1) about the middle of the stored image."""
    binning, rows = context.binning, context.pipeline.frames.shape[1]
    first_col = binning.file_column(0) - (context.pipeline.frames.stored_width - 1) / 2
    first_row = context.rows.start % binning.rows + (binning.rows - rows) / 2
    centred = np.array([[binning.rows, 0, first_row], [0, binning.cols, first_col], [0, 0, 1]])
    axes = context.pipeline.frames.axes
    is_swapped = "row" in axes and (axes.index("col") < axes.index("row")) != bool(context.quarters % 2)
    return (np.eye(3) if is_swapped else _SWAP) @ np.linalg.matrix_power(_QUARTER, context.quarters % 4) @ centred


def _to_aligned(context: PreprocessingContext) -> np.ndarray:
    """Return the matrix from a binned pixel's (row, col, 1) to (x, y, 1) in the aligned view, whose y is the axis."""
    stored = _to_stored(context)
    turn = np.eye(3)
    turn[:2, :2] = np.sign(stored[:2, :2])
    return _SWAP @ turn.T @ stored


def _squares(maps: np.ndarray) -> np.ndarray:
    """Return affine maps `[view, 2, 3]` as homogeneous matrices `[view, 3, 3]`."""
    return np.concatenate([maps, np.broadcast_to([0.0, 0.0, 1.0], (len(maps), 1, 3))], axis=1)


def _read_maps(context: PreprocessingContext, path: Path) -> tuple[np.ndarray, float]:
    """Read an IMOD .xf file. Return the affine maps `[view, 2, 3]`, and the axis tilt in degrees."""
    lines = read_xf(path, context.pipeline.views)
    forward = _squares(np.concatenate([lines[:, :4].reshape(-1, 2, 2), lines[:, 4:, None]], axis=2))
    maps = (np.linalg.inv(_to_stored(context)) @ np.linalg.inv(forward) @ _to_aligned(context))[:, :2]
    # Resampling row by row needs a rotation of well under a quarter turn.
    turns = np.degrees(np.arctan2(-maps[:, 0, 1] * context.binned_aspect, maps[:, 1, 1]))
    degrees = float(turns[np.argmin(np.abs(context.beam.angles_deg))])  # type: ignore[union-attr]
    if abs(degrees) > STEEPEST:
        raise AxisIsHorizontal(degrees)
    if (
        np.abs(turns).max() > STEEPEST + 10
        or (np.abs(maps[:, :, 2]) > 4 * max(context.pipeline.frames.shape[1:])).any()
    ):
        raise InputError(f"The transforms in {path} scatter the views far apart. Give the file of this scan.")
    if (np.linalg.det(maps[:, :, :2]) < 0).any():
        raise InputError(f"{path} was made for images that are mirrored against these. Check --axes.")
    return maps, degrees + 90 * context.quarters


@dataclass(frozen=True, eq=False)
class Align(ViewStep):
    """Resample each view by an affine map, which `--align` finds or `--xf` gives.

    The output pixel (row, col) is read at `maps[view] @ (row, col, 1)`. `transforms` holds the same maps as the lines
    of an IMOD .xf file. `degrees` is the axis tilt, `height` the number of rows, and `disagreement` the inconsistency
    that remains between the views, as the standard deviation of equivalent white noise.
    """

    name = "align"
    title = "alignment"
    saved_as: ClassVar[dict[str, str]] = {"halo_rows": "reach"}
    uses_center = True
    domain = Domain.INTEGRALS
    options = ("align", "xf")
    masks = "shifted in from beyond the frame"
    hides_noise = 1.2  # Interpolation smooths the noise, and adds an error of its own.

    degrees: float
    maps: np.ndarray
    transforms: np.ndarray
    height: int
    halo_rows: int
    disagreement: float

    @classmethod
    def choose(cls, context: PreprocessingContext, align: bool, xf: str | Path | None) -> Self | None:
        if not (align or xf):
            return None
        if align and xf:
            raise InputError("--xf gives the alignment that --align would look for. Drop one of the two.")
        if (beam := planar_beam(context)) is None:
            raise InputError("--align and --xf are for circular scans, not for vectors or laminography. Drop it.")
        if xf and context.tilt_is_given and not isinstance(context.beam, ConeBeam):
            raise InputError("--xf holds the direction of the axis. Drop --tilt-deg.")
        given, series = _read_maps(context, Path(xf)) if xf else None, _series(context, beam)
        maps, degrees = given or _found_maps(context, series)
        height = len(context.pipeline.rows)
        aspect = series.extent[0] / height
        error = disagreement(series, Alignment.nearest_to(maps, (aspect, 1.0), series.extent))
        error *= math.sqrt(series.spacing[0] / aspect * series.spacing[1])
        context.center_is_known = context.is_aligned = True
        if not isinstance(context.beam, ConeBeam):
            context.stated = replace(context.stated, tilt_deg=0)
        forward = _to_aligned(context) @ np.linalg.inv(_squares(maps)) @ np.linalg.inv(_to_stored(context))
        corners = np.array([[0, 0, height, height], [0, beam.cells, 0, beam.cells], [1, 1, 1, 1]])
        moved = float(np.abs(maps[:, 0] @ corners - corners[0]).max())
        halo_rows = min(math.ceil(moved) + _WINDOW, height - 1) if moved > 1e-6 else 0
        lines = np.c_[forward[:, :2, :2].reshape(-1, 4), forward[:, :2, 2]]
        return cls(round(degrees, 3), maps, lines, height, halo_rows, float(f"{error:.3g}"))

    @property
    def ray_error(self) -> float:  # type: ignore[override]
        return _SPECKLING * self.disagreement

    @property
    def halo(self) -> int:
        return self.halo_rows

    def rows_needed(self, rows: np.ndarray, available: range) -> np.ndarray:
        return neighbourhoods(rows, self.halo_rows, available)

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        from geometry.kernels.resampling import mapped_views

        return mapped_views(block.values, block.rows, rows, self.maps[block.views], self.height)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement(
            f"The projections were aligned by a shift for each view and a rotation of {saved['degrees']:.4g} degrees"
        )
