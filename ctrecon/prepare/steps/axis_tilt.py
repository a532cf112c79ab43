"""Axis tilt: the rotation axis is not parallel to the detector's columns, in the plane of the detector.

A cone beam takes the tilt into its geometry. The views of a stack are rotated to make the axis vertical.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.axis import axis_tilt_of, center_and_height, pivot_row
from ctrecon.prepare.step import Block, Domain, Found, GeometryStep, Saved, ViewStep
from ctrecon.references import Statement
from geometry.beams import Beam
from geometry.trajectories import ConeBeam

# The displacements, in pixels at the detector's edges, below which a tilt harms the image less than interpolation does.
_LEAST_SIDEWAYS, _LEAST_ALONG = 0.15, 0.5
_SAME_CENTER = 1.0  # In columns. A stated centre this close to the fitted one is taken to describe the same axis.
_CENTERS_PER_COLUMN = 8  # Centres are rounded to 1/8 column, so that neighbouring slices can share a projector.
_WINDOW = 3  # The rows that interpolation reads on each side.


def _found_tilt(context: PreprocessingContext, beam: Beam) -> float | None:
    """Return the axis tilt in degrees, if the data show one that is significant and large enough to matter.

    Unless the centre is already known, `context.beam` receives the centre that was fitted together with the tilt.
    """
    tilt = axis_tilt_of(context)
    if tilt is None or not tilt.is_significant:
        return None
    slope, center = abs(math.radians(tilt.degrees)), context.binning.binned_column(round(tilt.center, 2))
    height = context.pipeline.frames.shape[1] / context.binning.cols
    if slope * height / 2 < _LEAST_SIDEWAYS and slope * beam.cells / 2 < _LEAST_ALONG:
        return None
    degrees, messages = round(tilt.degrees, 3), context.messages
    if not context.center_is_known:
        context.beam, context.center_is_known = replace(beam, center=center), True
        messages.assume(
            f"The centre is column {tilt.center:.2f} in row {pivot_row(context):g}, from mirrored views. "
            "--center overrides.",
            f"centre at column {tilt.center:.2f}",
        )
    elif abs(center - beam.center) > _SAME_CENTER and context.stated.tilt_deg is None:
        # The stated centre may have been measured in other rows, for which it is right without a tilt correction.
        messages.warn(
            f"The axis is tilted by {degrees:g} degrees and crosses row {pivot_row(context):g} at "
            f"column {tilt.center:.2f}, not at the centre given, so the tilt is not corrected. "
            "Give --center auto, or --tilt-deg."
        )
        return None
    messages.correct(
        f"The views show an axis tilt of {degrees:g} degrees, which is corrected. --tilt-deg overrides.",
        f"axis tilt of {degrees:g} degrees",
    )
    return degrees


@dataclass(frozen=True, eq=False)
class TiltConeAxis(GeometryStep):
    """Put an axis tilt of `degrees` into the geometry of a scan that is one volume. No view is resampled."""

    name = "lean"
    shows_in = "rows"
    title = "correcting the axis tilt"
    uses_center = True
    domain = Domain.INTEGRALS

    degrees: float

    @property
    def tilt_deg(self) -> float:  # type: ignore[override]
        return self.degrees

    @classmethod
    def choose(cls, context: PreprocessingContext) -> Self | None:
        if not isinstance(context.beam, ConeBeam):
            return None
        degrees, likely = _found_tilt(context, context.beam), context.recording.likely_tilt_deg
        if degrees is None and likely is not None and context.stated.tilt_deg in (None, "auto"):
            if (tilt := axis_tilt_of(context)) is None:
                degrees = likely
                context.messages.correct(
                    f"The file states an axis tilt of {likely:.3g} degrees, which is corrected. --tilt-deg overrides.",
                    f"axis tilt of {likely:.3g} degrees, from the file",
                )
            else:
                context.messages.warn(
                    f"The file states an axis tilt of {likely:.3g} degrees, which is not used, because the views show "
                    f"{tilt.degrees:.2f}. --tilt-deg overrides."
                )
        if degrees is None:
            return None
        context.beam = replace(context.beam, tilt_deg=degrees)
        return cls(degrees)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement(
            f"A tilt of the rotation axis by {saved['degrees']:.3g} degrees, in the detector's plane, was corrected"
        )


def _stated_tilt(context: PreprocessingContext, beam: Beam, stated: float) -> float:
    """Return the stated axis tilt, after finding the centre that goes with it if none is known."""
    if not context.center_is_known:
        tilt = axis_tilt_of(context)
        if tilt is not None:
            center = context.binning.binned_column(round(tilt.center, 2))
        elif (found := center_and_height(context, beam))[0].column is not None:
            (column, _), above = found
            center = round((column or 0) - above * math.tan(math.radians(stated)) / context.binning.cols, 2)
        else:
            context.center_is_known = True
            context.messages.warn("The centre cannot be found. Took the middle; give --center if that is wrong.")
            return stated
        context.beam, context.center_is_known = replace(beam, center=center), True
        in_file = context.binning.file_column(center)
        context.messages.assume(
            f"The centre is column {in_file:g} in row {pivot_row(context):g}. --center overrides.",
            f"centre at column {in_file:g}",
        )
    return stated


@dataclass(frozen=True, eq=False)
class RotateViews(ViewStep):
    """Rotate the views of a stack by `degrees` about (`pivot_row`, `pivot_col`), to make the axis vertical.

    `aspect` is the row pitch over the column pitch, after binning. With `keeps_columns` each row is shifted sideways by
    whole columns only, and `beam_of_row` puts the remaining fraction into the centre of that row.
    """

    name = "lean"
    shows_in = "rows"
    title = "correcting the axis tilt"
    uses_center = True
    domain = Domain.INTEGRALS
    saved_as: ClassVar[dict[str, str]] = {"halo_rows": "reach", "keeps_columns": "keeps_cells"}
    varies_by_row = True
    hides_noise = 1.2  # Interpolating between rows smooths the noise, and adds an error of its own.

    degrees: float
    pivot_row: float
    pivot_col: float
    aspect: float
    halo_rows: int
    keeps_columns: bool = False

    @classmethod
    def choose(cls, context: PreprocessingContext) -> "RotateViews | TiltConeAxis | None":
        beam, stated = context.beam, context.stated.tilt_deg
        if not isinstance(beam, Beam) or isinstance(beam, ConeBeam) or stated == 0:
            return None
        degrees = _found_tilt(context, beam) if stated in (None, "auto") else _stated_tilt(context, beam, float(stated))
        if degrees is None:
            return None
        return TiltConeAxis(degrees) if context.stated.out_of_plane_deg else rotation(context, degrees)

    @property
    def tilt_deg(self) -> float:  # type: ignore[override]
        return self.degrees

    @property
    def halo(self) -> int:
        return self.halo_rows

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        """Rotate in two passes: interpolate each column where the tilted row crosses it, then along that row."""
        from geometry.kernels.resampling import Line, resample_views

        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        up, fall = (rows - self.pivot_row) * self.aspect, sin / cos / self.aspect
        crossings = Line(self.pivot_row - block.rows[0] + up / cos / self.aspect + self.pivot_col * fall, -fall)
        if self.keeps_columns:
            return resample_views(block.values, crossings, Line(np.round(self._sideways(rows)), 1.0))
        return resample_views(block.values, crossings, Line(self.pivot_col * (1 - cos) + up * sin, cos))

    def _sideways(self, rows: np.ndarray) -> np.ndarray:
        """Return the offset of the axis from `pivot_col` in each of these rows, in columns and rounded."""
        offsets = (rows - self.pivot_row) * self.aspect * math.sin(math.radians(self.degrees))
        return np.round(offsets * _CENTERS_PER_COLUMN) / _CENTERS_PER_COLUMN

    def for_stack(self) -> Self:
        """Return the step that moves rows by whole columns only. Resampling them to one centre would blur edges."""
        return replace(self, keeps_columns=True)

    def beam_of_row(self, beam: Beam, row: int) -> Beam:
        (offsets,) = self._sideways(np.array([row]))
        pitch = beam.pitch / math.cos(math.radians(self.degrees))
        return replace(beam, center=beam.center + offsets - np.round(offsets), pitch=pitch)


def rotation(context: PreprocessingContext, degrees: float) -> RotateViews:
    """Return the step that rotates the views about the point where the axis crosses the pivot row."""
    beam, binning, angle = context.beam, context.binning, math.radians(degrees)
    aspect = beam.row_pitch / beam.pitch if isinstance(beam, ConeBeam) else context.binned_aspect
    pivot = binning.binned_row(pivot_row(context) - context.rows.start % binning.rows)
    # Columns far from the axis come from other rows, and so do all the columns of rows far from the pivot.
    moved = max(beam.center, beam.cells - beam.center) * abs(math.tan(angle)) / aspect + pivot * (
        1 / math.cos(angle) - 1
    )
    return RotateViews(degrees, pivot, beam.center, aspect, math.ceil(moved) + _WINDOW)
