"""A scan's views, made small enough to be held and moved about many times."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geometry.beams import Beam
from geometry.binning import Binning


def _turn(degrees: float) -> np.ndarray:
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


class Alignment(NamedTuple):
    """A view is turned by `degrees`, as by --tilt-deg, and then still lies `shifts[view]` (along, across) too far on.

    All lengths are in columns of the scan, and the turn is about the middle of the frame.
    """

    degrees: float
    shifts: np.ndarray

    @classmethod
    def nearest_to(cls, maps: np.ndarray, spacing: tuple[float, float], extent: tuple[float, float]) -> "Alignment":
        """With the mean turn of these `maps`, and the same point of each view in the middle."""
        degrees = float(np.degrees(np.arctan2(-maps[:, 0, 1] * spacing[0] / spacing[1], maps[:, 1, 1])).mean())
        middle = (np.divide(extent, spacing) - 1) / 2
        return cls(degrees, ((maps @ np.append(middle, 1) - middle) * spacing) @ _turn(degrees))

    def turned(self, degrees: float) -> "Alignment":
        """By so much more. The same point of each view stays in the middle."""
        return Alignment(self.degrees + degrees, self.shifts @ _turn(degrees))

    def maps(self, spacing: tuple[float, float], extent: tuple[float, float]) -> np.ndarray:
        """`[view, 2, 3]`: from a cell's (row, col, 1) to where it is read. Cells have this spacing in this extent."""
        turn, size = _turn(self.degrees), np.array(spacing)
        first = (size - extent) / 2
        maps = np.empty((len(self.shifts), 2, 3))
        maps[:, :, :2] = turn * size / size[:, None]
        maps[:, :, 2] = ((first + self.shifts) @ turn.T - first) / size
        return maps


def _binned(values: np.ndarray, rows: int, cols: int) -> np.ndarray:
    views, height, width = values.shape
    kept = values[:, : height - height % rows, : width - width % cols]

    def sums(array: np.ndarray) -> np.ndarray:
        stacked = array.reshape(views, height // rows, rows, -1).sum(axis=2, dtype=np.float32)
        return stacked.reshape(views, height // rows, -1, cols).sum(axis=3)

    if not (is_masked := np.isnan(kept)).any():
        return sums(kept) / np.float32(rows * cols)
    with np.errstate(invalid="ignore"):
        return sums(np.where(is_masked, 0, kept)) / sums(~is_masked)


@dataclass(frozen=True, eq=False)
class Series:
    """`values[view, row, col]` in cells of `spacing`, from the first corner of a frame of `extent`."""

    values: np.ndarray
    beam: Beam
    spacing: tuple[float, float]
    extent: tuple[float, float]

    @classmethod
    def of(cls, blocks: Iterable[np.ndarray], beam: Beam, rows: int, aspect: float, binning: Binning) -> "Series":
        values = np.concatenate([_binned(block, *binning) for block in blocks])
        coarse = Binning(1, binning.cols).of(beam)
        assert isinstance(coarse, Beam)
        return cls(values, coarse, (aspect * binning.rows, binning.cols), (aspect * rows, beam.cells))

    def coarser(self, factor: int) -> "Series":
        """A frame of few rows keeps them all."""
        rows = factor if self.values.shape[1] >= 8 * factor else 1
        coarse = Series.of([self.values], self.beam, 1, 1, Binning(rows, factor))
        return replace(coarse, spacing=(self.spacing[0] * rows, self.spacing[1] * factor), extent=self.extent)

    @property
    def heights(self) -> np.ndarray:
        return (np.arange(self.values.shape[1]) + 0.5) * self.spacing[0] - self.extent[0] / 2

    @property
    def places(self) -> np.ndarray:
        return (np.arange(self.values.shape[2]) + 0.5) * self.spacing[1] - self.extent[1] / 2

    @property
    def is_tall(self) -> bool:
        """Whether there are enough rows to follow a movement along the axis."""
        return self.values.shape[1] >= 8

    def moved(self, alignment: Alignment, rows: np.ndarray | None = None) -> np.ndarray:
        from geometry.kernels.resampling import mapped_views

        height, width = self.values.shape[1:]
        rows, maps = np.arange(height) if rows is None else rows, alignment.maps(self.spacing, self.extent)
        if abs(maps[0, 1, 1]) >= abs(maps[0, 0, 1]):
            return mapped_views(self.values, np.arange(height), rows, maps, height)
        # A row that runs down the view is read from the transposed one, which is given room for it.
        wider = ((0, 0), (0, max(height - width, 0)), (0, max(width - height, 0)))
        across = np.pad(self.values.transpose(0, 2, 1), wider, constant_values=np.nan)
        return mapped_views(across, np.arange(across.shape[1]), rows, maps[:, ::-1], width)[..., :width]
