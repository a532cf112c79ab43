"""Where the rotation axis lies on the detector, as far as the steps chosen so far let one see."""

import math
from dataclasses import replace

import numpy as np

from ctrecon.io.checksum import checksum
from ctrecon.prepare.estimate.center import Center, find_center
from ctrecon.prepare.estimate.lean import Lean, find_lean
from ctrecon.prepare.estimate.mirror_images import mirror_images
from ctrecon.prepare.estimate.samples import sample_rows
from ctrecon.prepare.survey import Survey
from geometry.beams import Beam
from geometry.trajectories import ConeBeam

_FEWEST_ROWS = 8
_AGREEING = 0.5  # cells
_UNRELATED = 0.2  # of the detector. Faint views may mirror about one edge of the object


def _rows_for_center(survey: Survey) -> range:
    """Those of the whole detector, so that the centre does not depend on `--slices`, unless a lean is to stay."""
    return survey.wanted_rows if survey.edition == 1 or survey.stated.tilt_deg == 0 else survey.pipeline.rows


def axis_sinogram(survey: Survey, beam: Beam, wanted: range | None = None) -> tuple[np.ndarray, Beam]:
    """A sinogram that shows the axis with little noise, and its beam in the plane."""
    wanted = wanted or _rows_for_center(survey)
    rows, planar = sample_rows(len(wanted), 4 * beam.views * beam.cells), beam
    if isinstance(beam, ConeBeam):
        near = (np.floor(beam.center_row), np.ceil(beam.center_row))
        rows, planar = np.unique(np.clip(near, 0, beam.rows - 1)).astype(int), beam.middle_plane()
    sinograms = survey.read(wanted.start + rows)
    # Slices that share an axis add up to one with less noise.
    known = np.isfinite(sinograms).mean(axis=(1, 2))
    return sinograms[known >= 0.9 * known.max()].mean(axis=0), planar


def _center_in(survey: Survey, beam: Beam, rows: range) -> Center:
    sinogram, planar = axis_sinogram(survey, beam, rows)
    key = ("center", checksum(sinogram, planar.angles_deg))
    if key not in survey.estimates:
        survey.estimates[key] = find_center(sinogram, planar, survey.edition)
    return survey.estimates[key]


def center_and_height(survey: Survey, beam: Beam) -> tuple[Center, float]:
    """The centre, and by how many of the file's rows those that show it lie above the pivot."""
    rows = _rows_for_center(survey)
    if rows != survey.wanted_rows and _center_in(survey, beam, rows).column is None:
        rows = survey.wanted_rows
    middle = (survey.rows.start + survey.rows.stop - 1) / 2 if rows == survey.wanted_rows else pivot_row(survey)
    return _center_in(survey, beam, rows), 0 if isinstance(beam, ConeBeam) else middle - pivot_row(survey)


def center_of(survey: Survey, beam: Beam) -> Center:
    (found, above), lean = center_and_height(survey, beam), lean_of(survey)
    if lean is None or found.column is None or survey.center_is_known:
        return found
    # Whole views show the axis more surely than a few rows, whose centre of mass an uneven beam moves.
    mirrored = round(survey.binning.binned_column(lean.center + above * math.tan(math.radians(lean.degrees))), 2)
    is_refinement = _AGREEING <= abs(found.column - mirrored) < _UNRELATED * beam.cells
    return Center(mirrored, "mirrored views") if is_refinement else found


def pivot_row(survey: Survey) -> float:
    """The row of the file in which the centre is counted."""
    if isinstance(survey.beam, ConeBeam):
        return survey.binning.file_row(survey.beam.center_row)
    return (survey.pipeline.frames.shape[1] - 1) / 2


def _lean(survey: Survey, beam: Beam, stated_deg: float | None) -> Lean | None:
    _, rows, cols = survey.pipeline.frames.shape
    if rows < _FEWEST_ROWS or survey.is_aligned:
        return None
    # It is found in the file's own cells, so that it does not depend on --bin or --slices.
    binning, planar = survey.binning, beam.middle_plane() if isinstance(beam, ConeBeam) else beam
    planar = replace(planar, cells=cols, pitch=planar.pitch / binning.cols, center=binning.file_column(planar.center))
    aspect = beam.row_pitch / binning.rows / planar.pitch if isinstance(beam, ConeBeam) else survey.row_aspect
    seen = np.flatnonzero(np.isfinite(survey.every_view()).any(axis=(1, 2)))
    images = mirror_images(planar, seen, rows, survey.whole_views)
    return None if images is None else find_lean(*images, pivot_row(survey), aspect, stated_deg)


def lean_of(survey: Survey) -> Lean | None:
    """The axis that mirrors the views, at the lean that is stated if one is. None if it is neither wanted nor found."""
    if "lean" not in survey.estimates:
        stated, lean = survey.stated.tilt_deg, None
        if isinstance(survey.beam, Beam):
            if stated == "auto" or (stated is None and survey.repairs):
                lean = _lean(survey, survey.beam, None)
            elif stated and not survey.center_is_known and not isinstance(survey.beam, ConeBeam):
                lean = _lean(survey, survey.beam, float(stated))
        survey.estimates["lean"] = lean
    return survey.estimates["lean"]
