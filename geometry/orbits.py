"""Scans that turn about the z axis: circles that vectors describe, and laminography."""

import math
from typing import NamedTuple

import numpy as np

from geometry.beams import Beam
from geometry.checks import InputError, finite
from geometry.trajectories import ConeBeam, Geometry, VectorBeam

_STRAY_CELLS = 0.05  # by which vectors may miss a circular scan, anywhere on the detector
_LEAST_OBLIQUE_DEG = 10.0


class Orbit(NamedTuple):
    """A circular cone beam whose source lies at `height`. `shifts[view]` adds to its (`center_row`, `center`)."""

    beam: ConeBeam
    shifts: np.ndarray
    height: float = 0.0


def orbit_of(beam: Geometry) -> Orbit | None:
    """None unless the source circles the z axis, and the detector faces it and at most slides in its own plane."""
    if isinstance(beam, ConeBeam):
        return Orbit(beam, np.zeros((beam.views, 2)))
    if not isinstance(beam, VectorBeam) or not beam.divergent:
        return None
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
    strays = np.abs(vectors - beam.vectors) * np.repeat([beam.magnification, 1, beam.cells / 2, beam.rows / 2], 3)
    return Orbit(circle, shifts.round(4), height) if strays.max() < _STRAY_CELLS * beam.pitch else None


def laminography(beam: Beam, degrees: float, kind: str) -> VectorBeam:
    """The same scan with its source lowered and its detector raised, so that the rays climb at this angle.

    For the `kind` "parallel", the cone beam only gives the direction of the rays.
    """
    if not 0 < abs(finite("--laminography-deg", degrees)) < 90:
        raise InputError(
            f"--laminography-deg must lie between 0, which is ordinary CT, and 90, or -90; not {degrees:g}. "
            "For an angle between the beam and the axis, give 90 less that."
        )
    assert isinstance(beam, ConeBeam)
    angles, (cos, sin) = np.deg2rad(beam.angles_deg), (math.cos(math.radians(degrees)), math.sin(math.radians(degrees)))
    forward, up = np.c_[-np.sin(angles), np.cos(angles), 0 * angles][:, None], np.array([0.0, 0.0, 1.0])
    vectors = beam.vectors.reshape(-1, 4, 3)
    along, high = (vectors * forward).sum(axis=2, keepdims=True), vectors[..., 2:]
    vectors = vectors + (along * (cos - 1) - high * sin) * forward + (high * (cos - 1) + along * sin) * up
    if kind == "parallel":
        vectors[:, 0] *= -1
    return VectorBeam(vectors=vectors.reshape(-1, 12), rows=beam.rows, cells=beam.cells, beam=kind)


def is_laminography(beam: Geometry) -> bool:
    """Whether every view looks through the xy plane from the same side, at about one oblique angle."""
    if not isinstance(beam, VectorBeam):
        return False
    rays = beam.central_rays()
    climbs = np.rad2deg(np.arcsin(rays[:, 2] / np.linalg.norm(rays, axis=1)))
    return bool(np.abs(climbs).min() > _LEAST_OBLIQUE_DEG and np.ptp(climbs) < _LEAST_OBLIQUE_DEG)
