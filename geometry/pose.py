"""The pose of a circular scan: where a point of the object projects, with every misalignment that can be refined.

Lengths are in detector columns as they appear at the axis, so a change of the source's distance keeps the scale.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geometry.beams import Beam, FanBeam
from geometry.coverage import unwrapped
from geometry.trajectories import ConeBeam


class Projected(NamedTuple):
    """Points as each view sees them, in arrays `[..., view]`.

    `u` and `v` are their places on an upright detector through the axis, before its tilt and its shifts. `depth` is
    how far they lie beyond the axis, `height` how far above the central ray, and `zoom` their magnification over that
    of the axis.
    """

    u: np.ndarray
    v: np.ndarray
    depth: np.ndarray
    height: np.ndarray
    zoom: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Pose:
    """The geometry of a parallel, fan or cone-beam scan, whose axis projects through (`center_row`, `center`).

    `nearness` is one over the source's distance from the axis, and `aspect` the row pitch over the column pitch.
    `shifts[view]` displaces each view by (rows, columns). The three angles are those of the options of the same names.
    """

    beam: str
    angles_deg: np.ndarray
    shifts: np.ndarray
    center: float
    center_row: float
    aspect: float = 1.0
    nearness: float = 0.0
    tilt_deg: float = 0.0
    out_of_plane_deg: float = 0.0
    slant_deg: float = 0.0

    @classmethod
    def of(cls, beam: Beam, center_row: float = 0.0, aspect: float = 1.0) -> Self:
        """Return the pose of a beam. A stack does not know its own `center_row` and `aspect`."""
        pose = cls(
            beam=beam.name,
            angles_deg=unwrapped(beam.angles_deg),
            shifts=np.zeros((beam.views, 2)),
            center=beam.center,
            center_row=center_row,
            aspect=aspect,
            nearness=beam.ray_spacing / beam.source_origin if isinstance(beam, FanBeam | ConeBeam) else 0.0,
        )
        if not isinstance(beam, ConeBeam):
            return pose
        angles = {name: getattr(beam, name) for name in ("tilt_deg", "out_of_plane_deg", "slant_deg")}
        return replace(pose, center_row=beam.center_row, aspect=beam.row_pitch / beam.pitch, **angles)

    def axes(self) -> np.ndarray:
        """Return `[3, 3, view]`: the (x, y, z) of the directions across the beam, along its central ray, and up."""
        angles, climb = np.deg2rad(self.angles_deg), math.radians(self.out_of_plane_deg)
        cos, sin, zero = np.cos(angles), np.sin(angles), np.zeros_like(angles)
        across, ahead, up = np.array([cos, sin, zero]), np.array([-sin, cos, zero]), np.array([zero, zero, zero + 1])
        raised = math.cos(climb) * ahead + math.sin(climb) * up, math.cos(climb) * up - math.sin(climb) * ahead
        return np.array([across, *raised], np.float32)

    def project(self, points: np.ndarray) -> Projected:
        """Return how each view sees `points[..., (x, y, z)]`."""
        across, depth, height = (points.astype(np.float32) @ axis for axis in self.axes())
        if not self.nearness:
            return Projected(across, height, depth, height, np.ones((1,) * depth.ndim, np.float32))
        slant = math.radians(self.slant_deg)
        zoom = 1 / np.maximum(1 + self.nearness * (depth - math.tan(slant) * across if slant else depth), 0.2)
        u = across * zoom / math.cos(slant) if slant else across * zoom
        u = np.arctan(u * self.nearness) / self.nearness if self.beam == "fan-arc" else u
        return Projected(u, height * zoom if self.beam == "cone" else height, depth, height, zoom)

    def tilted(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and the columns of the real detector that a step (u, v) on the upright one spans."""
        if not self.tilt_deg:
            return v / self.aspect if self.aspect != 1 else v, u
        cos, sin = math.cos(math.radians(self.tilt_deg)), math.sin(math.radians(self.tilt_deg))
        return cos / self.aspect * v - sin / self.aspect * u, cos * u + sin * v

    def places(self, seen: Projected) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and the columns at which the detector sees these points."""
        rows, cols = self.tilted(seen.u, seen.v)
        down, across = np.add(self.shifts, (self.center_row, self.center)).astype(np.float32).T
        return rows + down, cols + across

    def fan_angles(self, u: np.ndarray) -> np.ndarray:
        """Return the angle in radians between the central ray and the ray to each place `u`."""
        return u * self.nearness if self.beam == "fan-arc" else np.arctan(u * self.nearness)

    def motions(self, seen: Projected) -> tuple[np.ndarray, np.ndarray]:
        """Return how u and v change as these points move along x, y and z, as `[3, ..., view]`."""
        across, ahead, up = self.axes().reshape(3, 3, *[1] * (seen.u.ndim - 1), -1)
        along_u = seen.zoom * (across - seen.u * self.nearness * ahead)
        along_v = seen.zoom * (up - seen.v * self.nearness * ahead) if self.beam == "cone" else up + 0 * seen.v
        return along_u, along_v
