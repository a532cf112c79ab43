"""Placing the rotation axis in a scan's geometry, from the evidence of some of its rows."""

from dataclasses import replace

import numpy as np

from ctrecon.prepare.estimate.center import find_center, turns_backward
from ctrecon.prepare.estimate.samples import sample_rows
from ctrecon.prepare.survey import Survey
from geometry.beams import Beam
from geometry.trajectories import ConeBeam


def with_found_center(survey: Survey, beam: Beam, may_reverse: bool) -> Beam:
    """The beam with its centre. The same rays show the sense of rotation, which `may_reverse` lets us correct."""
    guesses, warnings, wanted = survey.remarks.guesses, survey.remarks.warnings, survey.wanted_rows
    rows, planar = sample_rows(len(wanted), 4 * beam.views * beam.cells), beam
    if isinstance(beam, ConeBeam):
        near = (np.floor(beam.center_row), np.ceil(beam.center_row))
        rows, planar = np.unique(np.clip(near, 0, beam.rows - 1)).astype(int), beam.middle_plane()
    sinograms = survey.pipeline.read(wanted.start + rows)
    # Slices that share an axis add up to one with less noise.
    known = np.isfinite(sinograms)
    usable = known.mean(axis=(1, 2)) >= 0.9 * known.mean(axis=(1, 2)).max()
    sinogram = sinograms[usable].mean(axis=0)
    column, reason = find_center(sinogram, planar)
    if turns_backward(sinogram, planar if column is None else replace(planar, center=column)):
        if may_reverse:
            guesses.append("Opposite rays show that the scan turns the other way. --angles overrides.")
            beam, planar = (replace(one, angles_deg=-one.angles_deg) for one in (beam, planar))
            column, reason = find_center(sinogram, planar)
        else:
            warnings.append("Opposite rays suggest that the scan turns the other way. Negate --angles, as in 0:-360.")
    if column is None:
        warnings.append(
            f"The centre cannot be found, because {reason}. Took the middle; give --center if that is wrong."
        )
        return beam
    guesses.append(f"The centre is column {survey.binning.file_column(column):g}, from {reason}. --center overrides.")
    return replace(beam, center=column)
