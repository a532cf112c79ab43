"""Scans whose rays leave the slice plane. Each lowers to twelve numbers a view, which is all that kernels see."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from geometry.beams import Beam, Described, FanBeam, check_distances, refuse_source_within
from geometry.checks import MAX_SIDE, InputError, finite, one_of, positive, whole


class VolumeBeam:
    """`vectors[view]` is (source or ray direction, detector middle, step to the next column, to the next row)."""

    vectors: np.ndarray
    divergent: bool
    rows: int
    cells: int

    def lines(self, du: float = 0.0, dv: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """A point on each ray and its unit direction, `[view, row, col, 3]`, moved by fractions of a cell."""
        source, middle, u, v = self.vectors.reshape(-1, 4, 1, 1, 3).transpose(1, 0, 2, 3, 4)
        cols = (np.arange(self.cells) - (self.cells - 1) / 2 + du)[:, None]
        rows = (np.arange(self.rows) - (self.rows - 1) / 2 + dv)[:, None, None]
        points = middle + cols * u + rows * v
        directions = points - source if self.divergent else np.broadcast_to(source, points.shape)
        return points, directions / np.linalg.norm(directions, axis=-1, keepdims=True)


@dataclass(frozen=True, kw_only=True, eq=False, init=False)
class ConeBeam(Beam, VolumeBeam):
    """A flat fan beam with rows. Row r lies at `z = (r - center_row) * row_pitch`.

    angles_deg: `[view]`, in degrees.
    cells: the detector's columns.
    rows: the detector's rows.
    source_origin: the distance from the source to the axis, in the unit of the pitch.
    source_detector: the distance from the source to the detector, in that unit.
    pitch: the distance between columns, in any unit of length. Default: 1.
    center: the column, from 0, on which the axis projects. Default: the middle.
    row_pitch: the distance between rows. Default: the pitch.
    center_row: the row, from 0, in the plane of the source. Default: the middle.
    tilt_deg: degrees by which the detector is turned from u toward z, about (`center`, `center_row`). Default: 0.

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
    ) -> None:
        super().__init__(angles_deg=angles_deg, cells=cells, pitch=pitch, center=center)
        self._set(
            **check_distances(source_origin, source_detector),
            rows=whole("rows", rows, most=MAX_SIDE),
            row_pitch=self.pitch if row_pitch is None else positive("row_pitch", row_pitch),
            center_row=(rows - 1) / 2 if center_row is None else finite("center_row", center_row),
            tilt_deg=finite("tilt_deg", tilt_deg),
        )

    @property
    def name(self) -> str:
        return "cone"

    @property
    def magnification(self) -> float:
        return self.source_detector / self.source_origin

    @property
    def vectors(self) -> np.ndarray:  # type: ignore[override]
        angles, tilt = np.deg2rad(self.angles_deg), np.deg2rad(self.tilt_deg)
        cos, sin, zero = np.cos(angles), np.sin(angles), np.zeros_like(angles)
        across, up, back = np.c_[cos, sin, zero], np.c_[zero, zero, zero + 1], np.c_[sin, -cos, zero]
        u = (np.cos(tilt) * across + np.sin(tilt) * up) * self.pitch
        v = (np.cos(tilt) * up - np.sin(tilt) * across) * self.row_pitch
        middle = (self.source_origin - self.source_detector) * back
        middle += ((self.cells - 1) / 2 - self.center) * u + ((self.rows - 1) / 2 - self.center_row) * v
        return np.hstack([self.source_origin * back, middle, u, v])

    def middle_plane(self) -> FanBeam:
        """The fan beam in the plane of the source."""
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
    """Views placed freely.

    vectors: `[view, 12]` in any one unit of length, in the layout of ASTRA's cone_vec or parallel3d_vec.
    rows: the detector's rows.
    cells: its columns.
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
        """The same scan with only these views."""
        return replace(self, vectors=self.vectors[views])

    def central_rays(self) -> np.ndarray:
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
        return float(np.median(np.linalg.norm(self.vectors[:, 6:9], axis=1)))

    @property
    def center(self) -> float:
        return (self.cells - 1) / 2

    @property
    def magnification(self) -> float:
        if not self.divergent:
            return 1.0
        ray = self.central_rays()
        to_origin = np.abs((ray * self.vectors[:, :3]).sum(axis=1))
        return float(np.median((ray**2).sum(axis=1) / np.maximum(to_origin, 1e-30)))

    @property
    def ray_spacing(self) -> float:
        return self.pitch / self.magnification

    def check_source_outside(self, radius: float, what: str, fix: str) -> None:
        if self.divergent:
            refuse_source_within(float(np.linalg.norm(self.vectors[:, :3], axis=1).min()), radius, what, fix)


Geometry = Beam | VectorBeam
