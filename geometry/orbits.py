"""Orbits about the z axis: recognising a circular cone beam in a table of vectors, and laminography."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geometry.beams import Beam
from geometry.checks import InputError, finite
from geometry.trajectories import ConeBeam, Geometry, VectorBeam

# Detector pixels by which vectors may depart from a circular scan and count as one: too little to blur the volume.
_ORBIT_TOLERANCE = 0.05
LEAST_OBLIQUE_DEG = 10.0  # rays nearer than this to the xy plane count as ordinary CT
_FAR = 1e9  # A source that is so many detector pixels away gives a parallel beam.


class Orbit(NamedTuple):
    """A circular cone-beam scan whose source circles at z = `height`, and whose detector may shift in its plane.

    `shifts[view]` is added to the beam's (`center_row`, `center`), in detector pixels. If the detector is slanted, or
    the central ray climbs, `beam` has an upright detector in its place and `real` is the scan as it is. A parallel beam
    has a very distant source, and its rays rise by `climb` for each unit of length.
    """

    beam: ConeBeam
    shifts: np.ndarray
    height: float = 0.0
    real: ConeBeam | None = None
    climb: float = 0.0

    def homography(self) -> np.ndarray:
        """Return the matrix from (row, col, 1) on an upright, untilted detector to the real one's, up to a factor."""

        def to_rays(beam: ConeBeam) -> np.ndarray:
            source, middle, u, v = replace(beam, angles_deg=np.zeros(1)).vectors.reshape(4, 3)
            return np.c_[v, u, middle - source - (beam.cells - 1) / 2 * u - (beam.rows - 1) / 2 * v]

        return np.linalg.solve(to_rays(self.real or self.beam), to_rays(replace(self.beam, tilt_deg=0)))


def _upright(beam: ConeBeam) -> Orbit:
    """Return the orbit of a cone beam. The upright detector passes through the same point of the central ray."""
    shifts, climb = np.zeros((beam.views, 2)), math.radians(beam.out_of_plane_deg)
    if not (climb or beam.slant_deg):
        return Orbit(beam, shifts)
    upright = replace(
        beam,
        source_origin=beam.source_origin * math.cos(climb),
        source_detector=beam.source_detector * math.cos(climb),
        center_row=beam.center_row - beam.source_detector * math.sin(climb) / beam.row_pitch,
        tilt_deg=0.0,
        slant_deg=0.0,
        out_of_plane_deg=0.0,
    )
    return Orbit(upright, shifts, -beam.source_origin * math.sin(climb), beam)


def rig_of(beam: VectorBeam) -> ConeBeam | None:
    """Return the cone beam of a rigid source and detector that turn about z, with the central ray through the origin.

    The source of a parallel beam is very far away. Return None if the vectors describe anything else.
    """
    source, middle, u, v = beam.vectors.reshape(-1, 4, 3).transpose(1, 0, 2)
    ahead = -source if beam.divergent else source
    ahead, angles = ahead / np.linalg.norm(ahead, axis=1)[:, None], np.unwrap(np.arctan2(-ahead[:, 0], ahead[:, 1]))
    across = np.array([np.cos(angles[0]), np.sin(angles[0]), 0])
    right, down, beyond = np.linalg.solve(np.c_[u[0], v[0], -ahead[0]], -middle[0])
    near = float(np.linalg.norm(source[0])) if beam.divergent else _FAR * beam.pitch
    normal = np.cross(v[0], u[0])
    try:
        rig = ConeBeam(
            angles_deg=np.rad2deg(angles),
            rows=beam.rows,
            cells=beam.cells,
            source_origin=near,
            source_detector=near + max(beyond, 0) * beam.divergent,
            pitch=beam.pitch,
            row_pitch=float(np.linalg.norm(v[0])),
            center=(beam.cells - 1) / 2 + right,
            center_row=(beam.rows - 1) / 2 + down,
            tilt_deg=math.degrees(math.asin(np.clip(u[0] @ np.cross(across, ahead[0]) / beam.pitch, -1, 1))),
            slant_deg=round(math.degrees(math.atan2(-normal @ across, normal @ ahead[0])), 9),
            out_of_plane_deg=round(math.degrees(math.asin(ahead[0, 2])), 9),
        )
    except InputError:
        return None
    own = rig.vectors
    if not beam.divergent:  # Only the direction of the rays matters, and not how far along them the detector lies.
        own[:, :3] = source + (ahead + own[:, :3] / near) * beam.cells * beam.pitch
        own[:, 3:6] += beyond * ahead
    deviations = np.abs(own - beam.vectors) * np.repeat([beam.magnification, 1, beam.cells / 2, beam.rows / 2], 3)
    return rig if deviations.max() < _ORBIT_TOLERANCE * beam.pitch else None


def _parallel_orbit(beam: VectorBeam) -> Orbit | None:
    """Return the orbit of parallel rays that climb slightly, as they do if the axis is tilted out of its plane."""
    rig = rig_of(beam)
    if rig is None or rig.slant_deg or not 0 < abs(rig.out_of_plane_deg) < LEAST_OBLIQUE_DEG:
        return None
    climb = math.radians(rig.out_of_plane_deg)
    level = replace(rig, out_of_plane_deg=0, row_pitch=rig.row_pitch / math.cos(climb))
    return Orbit(level, np.zeros((beam.views, 2)), climb=math.tan(climb))


def orbit_of(beam: Geometry) -> Orbit | None:
    """Return the circular orbit that a beam describes, or None if it has none.

    The source must circle the z axis, and the detector must face it and at most slide in its own plane.
    """
    if isinstance(beam, ConeBeam):
        return _upright(beam) if abs(beam.out_of_plane_deg) < LEAST_OBLIQUE_DEG else None
    if not isinstance(beam, VectorBeam):
        return None
    if not beam.divergent:
        return _parallel_orbit(beam)
    source, middle, u, v = beam.vectors.reshape(-1, 4, 3).transpose(1, 0, 2)
    radii, height = np.hypot(source[:, 0], source[:, 1]), float(np.median(source[:, 2]))
    if not radii.min() > 0:
        return None
    inward = -source * [1, 1, 0] / radii[:, None]
    distance = float(np.median(((middle - source) * inward).sum(axis=1)))
    from_middle = source + distance * inward - middle
    counts = ((v, beam.rows), (u, beam.cells))
    centers = np.stack([(from_middle * w).sum(axis=1) / (w * w).sum(axis=1) + (n - 1) / 2 for w, n in counts], axis=1)
    center_row, center = np.median(centers, axis=0).tolist()
    try:
        circle = ConeBeam(
            angles_deg=np.rad2deg(np.unwrap(np.arctan2(source[:, 0], -source[:, 1]))),
            rows=beam.rows,
            cells=beam.cells,
            source_origin=float(np.median(radii)),
            source_detector=distance,
            pitch=beam.pitch,
            row_pitch=float(np.median(np.linalg.norm(v, axis=1))),
            center=center,
            center_row=center_row,
            tilt_deg=math.degrees(math.asin(np.clip(np.median(u[:, 2]) / beam.pitch, -1, 1))),
        )
    except InputError:
        return None
    shifts, vectors = centers - (center_row, center), circle.vectors
    vectors[:, 3:6] -= shifts[:, :1] * vectors[:, 9:] + shifts[:, 1:] * vectors[:, 6:9]
    vectors[:, [2, 5]] += height
    deviations = np.abs(vectors - beam.vectors) * np.repeat([beam.magnification, 1, beam.cells / 2, beam.rows / 2], 3)
    return Orbit(circle, shifts.round(4), height) if deviations.max() < _ORBIT_TOLERANCE * beam.pitch else None


def laminography(beam: Beam, degrees: float, kind: str) -> VectorBeam:
    """Return a cone beam with its source lowered and its detector raised, so that the rays climb at `degrees`.

    `kind` is "cone" or "parallel". For "parallel", the cone beam's central ray gives the direction of all rays.
    """
    if not 0 < abs(finite("--laminography-deg", degrees)) < 90:
        raise InputError(
            f"--laminography-deg must lie between 0, which is ordinary CT, and 90, or -90; not {degrees:g}. "
            "If you know the angle between the beam and the axis, give 90 minus that angle."
        )
    assert isinstance(beam, ConeBeam)
    vectors = replace(beam, out_of_plane_deg=beam.out_of_plane_deg + degrees).vectors.reshape(-1, 4, 3)
    if kind == "parallel":
        vectors[:, 0] *= -1
    return VectorBeam(vectors=vectors.reshape(-1, 12), rows=beam.rows, cells=beam.cells, beam=kind)


def is_laminography(beam: Geometry) -> bool:
    """Return whether every view looks through the xy plane from the same side, at about the same oblique angle."""
    if not isinstance(beam, VectorBeam):
        return False
    rays = beam.central_rays()
    elevations = np.rad2deg(np.arcsin(rays[:, 2] / np.linalg.norm(rays, axis=1)))
    return bool(np.abs(elevations).min() > LEAST_OBLIQUE_DEG and np.ptp(elevations) < LEAST_OBLIQUE_DEG)
