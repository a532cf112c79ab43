"""Cone-beam and free 3D geometries. Kernels see only twelve numbers for each view."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from geometry.beams import Beam, Described, FanBeam, check_distances, refuse_source_within
from geometry.checks import MAX_SIDE, InputError, finite, one_of, positive, whole


class VolumeBeam:
    """The base of scans whose rays leave the slice plane, so that they are reconstructed as one volume.

    `vectors[view]` holds four (x, y, z) vectors: the source if `divergent` and else the ray direction, the middle of
    the detector, the step to the next column, and the step to the next row.
    """

    vectors: np.ndarray
    divergent: bool
    rows: int
    cells: int

    def lines(self, du: float | np.ndarray = 0.0, dv: float | np.ndarray = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return a point on each ray and its unit direction, both `[view, row, col, 3]`.

        The rays meet the detector `du` columns and `dv` rows from the centres of its pixels. Each may be
        an array `[row, col]`.
        """
        source, middle, u, v = self.vectors.reshape(-1, 4, 1, 1, 3).transpose(1, 0, 2, 3, 4)
        cols = (np.arange(self.cells) - (self.cells - 1) / 2 + du)[..., None]
        rows = (np.arange(self.rows)[:, None] - (self.rows - 1) / 2 + dv)[..., None]
        points = middle + cols * u + rows * v
        directions = points - source if self.divergent else np.broadcast_to(source, points.shape)
        return points, directions / np.linalg.norm(directions, axis=-1, keepdims=True)


@dataclass(frozen=True, kw_only=True, eq=False, init=False)
class ConeBeam(Beam, VolumeBeam):
    """A circular cone-beam scan with a flat detector, whose row r lies at `z = (r - center_row) * row_pitch`.

    angles_deg: `[view]`, in degrees.
    cells: the number of detector columns.
    rows: the number of detector rows.
    source_origin: the distance from the source to the axis, in the unit of the pitch.
    source_detector: the distance from the source to the detector, in that unit.
    pitch: the distance between columns, in any unit of length. Default: 1.
    center: the column, from 0, on which the rotation axis projects. Default: the middle.
    row_pitch: the distance between rows. Default: the pitch.
    center_row: the row, from 0, in the plane of the source. Default: the middle.
    tilt_deg: the axis tilt in degrees: the detector turns from u toward z, about (`center`, `center_row`). Default: 0.
    slant_deg: the detector's slant in degrees: it turns about the upright line through that pixel, with its last
        columns away from the source. Default: 0.
    out_of_plane_deg: the angle by which the central ray climbs, with the source below z = 0. Default: 0.

    >>> beam = ConeBeam(angles_deg=[0], rows=3, cells=3, source_origin=10, source_detector=30)
    >>> beam.vectors.reshape(4, 3) + 0
    array([[  0., -10.,   0.],
           [  0.,  20.,   0.],
           [  1.,   0.,   0.],
           [  0.,   0.,   1.]])
    """

    source_origin: float
    source_detector: float
    rows: int
    row_pitch: float
    center_row: float
    tilt_deg: float
    slant_deg: float
    out_of_plane_deg: float
    divergent = True

    def __init__(
        self,
        *,
        angles_deg: ArrayLike,
        rows: int,
        cells: int,
        source_origin: float,
        source_detector: float,
        pitch: float = 1.0,
        center: float | None = None,
        row_pitch: float | None = None,
        center_row: float | None = None,
        tilt_deg: float = 0.0,
        slant_deg: float = 0.0,
        out_of_plane_deg: float = 0.0,
    ) -> None:
        super().__init__(angles_deg=angles_deg, cells=cells, pitch=pitch, center=center)
        self._set(
            **check_distances(source_origin, source_detector),
            rows=whole("rows", rows, most=MAX_SIDE),
            row_pitch=self.pitch if row_pitch is None else positive("row_pitch", row_pitch),
            center_row=(rows - 1) / 2 if center_row is None else finite("center_row", center_row),
            tilt_deg=finite("tilt_deg", tilt_deg),
            slant_deg=finite("slant_deg", slant_deg),
            out_of_plane_deg=finite("out_of_plane_deg", out_of_plane_deg),
        )

    @property
    def name(self) -> str:
        return "cone"

    @property
    def magnification(self) -> float:
        return self.source_detector / self.source_origin

    @property
    def vectors(self) -> np.ndarray:  # type: ignore[override]
        """The views as `[view, 12]`, in the layout of `VectorBeam`."""
        angles, tilt = np.deg2rad(self.angles_deg), np.deg2rad(self.tilt_deg)
        cos, sin, zero = np.cos(angles), np.sin(angles), np.zeros_like(angles)
        across, up, back = np.c_[cos, sin, zero], np.c_[zero, zero, zero + 1], np.c_[sin, -cos, zero]
        climb, slant = np.deg2rad((self.out_of_plane_deg, self.slant_deg))
        up, back = np.cos(climb) * up + np.sin(climb) * back, np.cos(climb) * back - np.sin(climb) * up
        across = np.cos(slant) * across - np.sin(slant) * back
        u = (np.cos(tilt) * across + np.sin(tilt) * up) * self.pitch
        v = (np.cos(tilt) * up - np.sin(tilt) * across) * self.row_pitch
        middle = (self.source_origin - self.source_detector) * back
        middle += ((self.cells - 1) / 2 - self.center) * u + ((self.rows - 1) / 2 - self.center_row) * v
        return np.hstack([self.source_origin * back, middle, u, v])

    def middle_plane(self) -> FanBeam:
        """Return the fan beam that lies in the plane of the source."""
        return FanBeam(
            angles_deg=self.angles_deg,
            cells=self.cells,
            pitch=self.pitch,
            center=self.center,
            source_origin=self.source_origin,
            source_detector=self.source_detector,
        )

    def check_source_outside(self, radius: float, what: str, fix: str) -> None:
        refuse_source_within(self.source_origin, radius, what, fix)


@dataclass(frozen=True, kw_only=True, eq=False, init=False)
class VectorBeam(Described, VolumeBeam):
    """A scan with any trajectory, in which each view gives its own source and detector as vectors.

    vectors: `[view, 12]` in any one unit of length, in the layout of ASTRA's cone_vec or parallel3d_vec.
    rows: the number of detector rows.
    cells: the number of detector columns.
    beam: "cone" if each view starts with its source, or "parallel" if with its ray direction.
    """

    vectors: np.ndarray
    rows: int
    cells: int
    beam: str

    def __init__(self, *, vectors: ArrayLike, rows: int, cells: int, beam: str) -> None:
        try:
            table = np.array(vectors, dtype=np.float64, ndmin=2)
        except (TypeError, ValueError):
            table = np.empty((0, 0))
        if table.ndim != 2 or table.shape[1] != 12 or not len(table) or not (np.abs(table) < 1e15).all():
            raise InputError("The vectors must be 12 finite numbers for each view: source or ray, detector, u, v.")
        table.flags.writeable = False
        self._set(
            vectors=table,
            rows=whole("rows", rows, most=MAX_SIDE),
            cells=whole("cells", cells, most=MAX_SIDE),
            beam=one_of("beam for vectors", beam, ("cone", "parallel")),
        )
        u, v, ray = table[:, 6:9], table[:, 9:], self.central_rays()
        lengths = np.prod([np.linalg.norm(w, axis=1) for w in (u, v, ray)], axis=0)
        if len(flat := np.flatnonzero(np.abs((np.cross(u, v) * ray).sum(axis=1)) <= 1e-3 * lengths)):
            raise InputError(f"In view {flat[0]} the ray, u and v lie in one plane. Check the order of the 12 numbers.")

    def __getitem__(self, views: slice | np.ndarray | list[int]) -> Self:
        """Return the same geometry with only these views."""
        return replace(self, vectors=self.vectors[views])

    def central_rays(self) -> np.ndarray:
        """Return `[view, 3]`: the vector from the source to the detector's middle, or the parallel rays' direction."""
        return self.vectors[:, 3:6] - self.vectors[:, :3] if self.divergent else self.vectors[:, :3]

    @property
    def name(self) -> str:
        return self.beam

    @property
    def divergent(self) -> bool:  # type: ignore[override]
        return self.beam == "cone"

    @property
    def views(self) -> int:
        return len(self.vectors)

    @property
    def pitch(self) -> float:
        """The distance between detector columns, as the median over the views."""
        return float(np.median(np.linalg.norm(self.vectors[:, 6:9], axis=1)))

    @property
    def center(self) -> float:
        """The middle column of the detector. Any offset of the axis is in the vectors."""
        return (self.cells - 1) / 2

    @property
    def magnification(self) -> float:
        """The factor by which an object at the origin is enlarged on the detector, as the median over the views."""
        if not self.divergent:
            return 1.0
        ray = self.central_rays()
        to_origin = np.abs((ray * self.vectors[:, :3]).sum(axis=1))
        return float(np.median((ray**2).sum(axis=1) / np.maximum(to_origin, 1e-30)))

    @property
    def ray_spacing(self) -> float:
        """The distance between neighbouring rays at the origin."""
        return self.pitch / self.magnification

    def check_source_outside(self, radius: float, what: str, fix: str) -> None:
        """Raise `InputError` if a source lies within `radius` of the origin. See `Beam.check_source_outside`."""
        if self.divergent:
            refuse_source_within(float(np.linalg.norm(self.vectors[:, :3], axis=1).min()), radius, what, fix)


Geometry = Beam | VectorBeam


def view_frames(beam: ConeBeam | VectorBeam) -> np.ndarray:
    """Return the beam's vectors as `[view, vector, (x, y, z)]`, with the detector's first pixel in place of its middle.

    The four vectors are the source or the ray direction, that pixel, and the steps to the next column and row.
    """
    frames = beam.vectors.reshape(-1, 4, 3).copy()
    frames[:, 1] -= (beam.cells - 1) / 2 * frames[:, 2] + (beam.rows - 1) / 2 * frames[:, 3]
    return frames
