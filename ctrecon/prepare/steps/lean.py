"""An axis that leans on the detector. A cone beam's geometry takes the lean, and a stack's views are turned upright."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ctrecon.prepare.estimate.axis import center_and_height, lean_of, pivot_row
from ctrecon.prepare.step import Block, Domain, GeometryStep, ViewStep
from ctrecon.prepare.survey import Survey
from geometry.beams import Beam
from geometry.trajectories import ConeBeam

# In cells, at the ends of the detector. Less than this costs the picture less than interpolating would.
_LEAST_SIDEWAYS, _LEAST_ALONG = 0.15, 0.5
_SAME_CENTER = 1.0  # cells
_CENTERS_A_CELL = 8
_WINDOW = 3  # rows that interpolation reads on each side


def _found_lean(survey: Survey, beam: Beam) -> float | None:
    """The lean in degrees, if the data plainly show one that matters. The beam gets the centre that goes with it."""
    lean = lean_of(survey)
    if lean is None or not lean.is_significant:
        return None
    slope, center = abs(math.radians(lean.degrees)), survey.binning.binned_column(round(lean.center, 2))
    height = survey.pipeline.frames.shape[1] / survey.binning.cols
    if slope * height / 2 < _LEAST_SIDEWAYS and slope * beam.cells / 2 < _LEAST_ALONG:
        return None
    degrees, remarks = round(lean.degrees, 3), survey.remarks
    if not survey.center_is_known:
        survey.beam, survey.center_is_known = replace(beam, center=center), True
        remarks.guesses.append(
            f"The centre is column {lean.center:.2f} in row {pivot_row(survey):g}, from mirrored views. "
            "--center overrides."
        )
    elif abs(center - beam.center) > _SAME_CENTER and survey.stated.tilt_deg is None:
        # The centre that was given may be that of other rows, and right for them as they are.
        remarks.warnings.append(
            f"The axis leans by {degrees:g} degrees and crosses row {pivot_row(survey):g} at column {lean.center:.2f}, "
            "not at the centre given, so the lean is not corrected. Give --center auto, or --tilt-deg."
        )
        return None
    remarks.guesses.append(
        f"The axis leans by {degrees:g} degrees on the detector; that is corrected. --tilt-deg overrides."
    )
    return degrees


@dataclass(frozen=True, eq=False)
class RollDetector(GeometryStep):
    name = "lean"
    domain = Domain.INTEGRALS

    degrees: float

    @classmethod
    def choose(cls, survey: Survey) -> Self | None:
        if not isinstance(survey.beam, ConeBeam):
            return None
        degrees, likely = _found_lean(survey, survey.beam), survey.recording.likely_tilt_deg
        if degrees is None and likely is not None and survey.stated.tilt_deg in (None, "auto"):
            if (lean := lean_of(survey)) is None:
                degrees = likely
                survey.remarks.guesses.append(f"The file states a roll of {likely:.3g} degrees. --tilt-deg overrides.")
            else:
                survey.remarks.warnings.append(
                    f"The file states a roll of {likely:.3g} degrees, which is not used, because the views show "
                    f"{lean.degrees:.2f}. --tilt-deg overrides."
                )
        if degrees is None:
            return None
        survey.beam = replace(survey.beam, tilt_deg=degrees)
        return cls(degrees)


def _stated_lean(survey: Survey, beam: Beam, stated: float) -> float:
    if not survey.center_is_known:
        lean = lean_of(survey)
        if lean is not None:
            center = survey.binning.binned_column(round(lean.center, 2))
        elif (found := center_and_height(survey, beam))[0].column is not None:
            (column, _), above = found
            center = round((column or 0) - above * math.tan(math.radians(stated)) / survey.binning.cols, 2)
        else:
            survey.center_is_known = True
            survey.remarks.warnings.append(
                "The centre cannot be found. Took the middle; give --center if that is wrong."
            )
            return stated
        survey.beam, survey.center_is_known = replace(beam, center=center), True
        survey.remarks.guesses.append(
            f"The centre is column {survey.binning.file_column(center):g} in row {pivot_row(survey):g}. "
            "--center overrides."
        )
    return stated


@dataclass(frozen=True, eq=False)
class TurnViews(ViewStep):
    """About (`pivot_row`, `pivot_col`). `aspect` is the distance of rows over that of columns, after binning.

    With `keeps_cells` each row is moved sideways by whole cells only, and `beam_of_row` holds the rest.
    """

    name = "lean"
    domain = Domain.INTEGRALS
    hides_noise = 1.2  # interpolating between rows lowers the noise, and adds an error of its own

    degrees: float
    pivot_row: float
    pivot_col: float
    aspect: float
    reach: int
    keeps_cells: bool = False

    @classmethod
    def choose(cls, survey: Survey) -> Self | None:
        beam, stated, binning = survey.beam, survey.stated.tilt_deg, survey.binning
        if not isinstance(beam, Beam) or isinstance(beam, ConeBeam) or stated == 0:
            return None
        degrees = _found_lean(survey, beam) if stated in (None, "auto") else _stated_lean(survey, beam, float(stated))
        if degrees is None:
            return None
        center, aspect, angle = survey.beam.center, survey.binned_aspect, math.radians(degrees)
        pivot = binning.binned_row(pivot_row(survey) - survey.rows.start % binning.rows)
        # Columns far from the axis come from other rows, and so do all the columns of rows far from the pivot.
        moved = max(center, beam.cells - center) * abs(math.tan(angle)) / aspect + pivot * (1 / math.cos(angle) - 1)
        return cls(degrees, pivot, center, aspect, math.ceil(moved) + _WINDOW)

    @property
    def halo(self) -> int:
        return self.reach

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        """First each column is read where the turned row crosses it, and then that line is read along itself."""
        from geometry.kernels.resampling import Line, resample_views

        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        up, fall = (rows - self.pivot_row) * self.aspect, sin / cos / self.aspect
        crossings = Line(self.pivot_row - block.rows[0] + up / cos / self.aspect + self.pivot_col * fall, -fall)
        if self.keeps_cells:
            return resample_views(block.values, crossings, Line(np.round(self._sideways(rows)), 1.0))
        return resample_views(block.values, crossings, Line(self.pivot_col * (1 - cos) + up * sin, cos))

    def _sideways(self, rows: np.ndarray) -> np.ndarray:
        """Cells from the pivot's column to the axis, in steps so that neighbouring slices can share a system."""
        cells = (rows - self.pivot_row) * self.aspect * math.sin(math.radians(self.degrees))
        return np.round(cells * _CENTERS_A_CELL) / _CENTERS_A_CELL

    def beam_of_row(self, beam: Beam, row: int) -> Beam:
        (cells,) = self._sideways(np.array([row]))
        pitch = beam.pitch / math.cos(math.radians(self.degrees))
        return replace(beam, center=beam.center + cells - np.round(cells), pitch=pitch)
