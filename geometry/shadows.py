"""The exact projections of a small ball or box in any geometry, held as a patch of each view."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geometry.beams import Beam, FanBeam
from geometry.kernels.shadows import add_patches, cast_shadow
from geometry.trajectories import ConeBeam, Geometry, VectorBeam, view_frames

_FAR = 1e8  # The source of parallel rays is put so many ray spacings away.
_MOST_SAMPLES = 8


class Solid(NamedTuple):
    """A box with half sides `halves` along x, y and z, or else a ball of radius `halves[0]`, about `middle`."""

    middle: np.ndarray
    halves: np.ndarray
    is_box: bool


class Shadow(NamedTuple):
    """Chords `values[view, row, col]`, whose first pixel lies at `rows[view]` and `cols[view]` of the detector."""

    values: np.ndarray
    rows: np.ndarray
    cols: np.ndarray

    def add_to(self, sinogram: np.ndarray, row: int) -> None:
        """Add the part that falls on one detector row to that row's `sinogram[view, col]`."""
        add_patches(*self, row, sinogram)


def _stack_frames(beam: Beam, middle: np.ndarray, row_distance: float) -> np.ndarray:
    """Return the frames of a parallel or fan-beam stack whose row 0 lies at z = 0.

    An arc detector is replaced by its tangent where `middle` projects.
    """
    angles = np.deg2rad(beam.angles_deg)
    zero = np.zeros_like(angles)
    across, ahead = np.c_[np.cos(angles), np.sin(angles), zero], np.c_[-np.sin(angles), np.cos(angles), zero]
    if not isinstance(beam, FanBeam):
        source, first = middle - _FAR * beam.pitch * ahead, -beam.center * beam.pitch * across
    else:
        source, column = -beam.source_origin * ahead, np.full((len(angles), 1), beam.center)
        if beam.detector == "arc":
            fan = np.arctan2(across @ middle, beam.source_origin + ahead @ middle)[:, None]
            column += fan * beam.source_detector / beam.pitch
            across, ahead = np.cos(fan) * across - np.sin(fan) * ahead, np.cos(fan) * ahead + np.sin(fan) * across
        first = source + beam.source_detector * ahead - column * beam.pitch * across
    return np.stack([source, first, beam.pitch * across, np.c_[zero, zero, zero + row_distance]], axis=1)


def _volume_frames(beam: ConeBeam | VectorBeam, middle: np.ndarray) -> np.ndarray:
    frames = view_frames(beam)
    if not beam.divergent:
        rays = frames[:, 0] / np.linalg.norm(frames[:, 0], axis=1, keepdims=True)
        frames[:, 0] = middle - _FAR * beam.pitch * rays
    return frames


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)


def _pixels_of(frames: np.ndarray, climb: float, point: np.ndarray) -> np.ndarray:
    """Return the (row, column) on which a point projects in each view."""
    source, first, u, v = frames.transpose(1, 0, 2)
    normal, ray = np.cross(u, v), (point - source) * (1, 1, climb)
    hit = point - first + ray * (_dot(first - point, normal) / _dot(ray, normal))[:, None]
    rows, cols = _dot(hit, np.cross(normal, u)), _dot(hit, np.cross(v, normal))
    return np.c_[rows, cols] / _dot(normal, normal)[:, None]


def shadow_of(
    solid: Solid, beam: Geometry, row_distance: float, margin: int, shift_of_row: Callable[[int], float]
) -> Shadow:
    """Return the shadow of a solid, with `margin` pixels of zeros all round.

    Row r of a stack lies at z = r * `row_distance`, and has its axis `shift_of_row(r)` columns from the beam's.
    """
    if isinstance(beam, ConeBeam | VectorBeam):
        frames, climb = _volume_frames(beam, solid.middle), 1.0
    else:
        frames, climb = _stack_frames(beam, solid.middle, row_distance), 0.0
    frames[:, :2] -= solid.middle
    centres = _pixels_of(frames, climb, np.zeros(3))
    steps = np.array([_pixels_of(frames, climb, half) - centres for half in np.diag(solid.halves)])
    reach = np.linalg.norm(steps, 1 if solid.is_box else 2, axis=0).max(axis=0)
    shift = 0.0 if climb else shift_of_row(round(centres[0, 0]))
    halves = np.ceil(reach * 1.05 + (0, 0.25)).astype(int) + margin
    corners = np.rint(centres + np.array([0, shift])).astype(int) - halves
    frames[:, 1] += corners[:, 1:] * frames[:, 2] + corners[:, :1] * frames[:, 3]
    values = np.empty((beam.views, *(2 * halves + 1)), np.float32)
    shifts = np.array([0.0 if climb else shift_of_row(corners[0, 0] + row) for row in range(values.shape[1])])
    fine = int(np.clip(math.ceil(4 * beam.ray_spacing / solid.halves.min()), 2, _MOST_SAMPLES))
    cast_shadow(frames, shifts, climb, solid.halves, solid.is_box, (1 if solid.is_box else fine, fine), values)
    return Shadow(values, *corners.T)
