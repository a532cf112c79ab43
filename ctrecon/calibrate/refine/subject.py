"""What a fit needs of a scan: its views before any correction of the geometry, and the pose that it has so far."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrecon.calibrate.refine.levels import FEWEST_ROWS, Views
from ctrecon.calibrate.refine.parameters import possible_terms
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.step import ViewStep
from ctrecon.prepare.steps.axis_tilt import RotateViews
from ctrecon.prepare.steps.drift import UndoDrift
from ctrecon.prepare.steps.phase import RetrievePhase
from ctrecon.prepare.steps.slant import UndoSlant
from geometry.beams import Beam
from geometry.orbits import rig_of
from geometry.pose import Pose
from geometry.trajectories import ConeBeam, Geometry, VectorBeam

_FEWEST_COLUMNS, _FEWEST_VIEWS = 32, 24  # A smaller scan has too few tiles, or too many streaks, to show its geometry.
# The pose stands in for the first three. Fringes show the geometry as well as the retrieved phase does.
_LEFT_OUT = (RotateViews, UndoDrift, UndoSlant, RetrievePhase)


class Subject(NamedTuple):
    """A scan to be fitted. Its pose is in binned pixels, of which a column spans `ray_spacing` at the axis."""

    views: Views
    pose: Pose
    pipeline: Pipeline
    ray_spacing: float

    @property
    def terms(self) -> list[str]:
        return possible_terms(self.pose, self.views.rows >= FEWEST_ROWS)


def _pose_of(beam: Geometry, pipeline: Pipeline, stated: StatedGeometry, aspect: float) -> Pose | None:
    if isinstance(beam, VectorBeam):  # It is laminography.
        if (rig := rig_of(beam)) is None:
            return None
        return Pose.of(rig) if beam.divergent else replace(Pose.of(rig), beam="parallel", nearness=0.0)
    pose = Pose.of(beam, (len(pipeline.rows) - 1) / 2, aspect)
    if isinstance(beam, ConeBeam):
        return pose
    climb_deg, slant_deg = stated.out_of_plane_deg or 0.0, stated.slant_deg or 0.0
    return replace(pose, tilt_deg=pipeline.tilt_deg, out_of_plane_deg=climb_deg, slant_deg=slant_deg)


def subject_of(
    beam: Geometry, pipeline: Pipeline, stated: StatedGeometry, aspect: float, is_counted: bool
) -> Subject | None:
    """Return a scan as a fit takes it, or None if it is too small or is given by vectors."""
    if stated.vectors is not None or beam.cells < _FEWEST_COLUMNS or beam.views < _FEWEST_VIEWS:
        return None
    if (pose := _pose_of(beam, pipeline, stated, aspect)) is None or not np.ptp(pose.angles_deg) > 0:
        return None
    for step in pipeline.steps:
        pose = replace(pose, shifts=step.shifts) if isinstance(step, UndoDrift) else pose
    steps = tuple(step for step in pipeline.steps if isinstance(step, ViewStep) and not isinstance(step, _LEFT_OUT))
    source, first = replace(pipeline, steps=steps), pipeline.rows.start

    def read(views: np.ndarray, rows: range) -> np.ndarray:
        return source.read_views(views, first + np.array(rows))

    at_once = -(-pipeline.frames.chunks[1] // pipeline.binning.rows) + 2 * source.halo
    cost = pipeline.binning.rows * pipeline.binning.cols
    views = Views(read, len(pipeline.rows), beam.cells, at_once, cost, is_counted)
    assert isinstance(beam, Beam | VectorBeam)
    return Subject(views, pose, pipeline, beam.ray_spacing)
