"""Detector rectification: resample a cone scan's views to an upright detector that neither tilts nor shifts."""

import math

import numpy as np

from geometry.kernels.resampling import TAPS, Line, resample_views
from geometry.orbits import Orbit

_ALIKE = 0.12  # If row and slice spacings differ by a smaller share, resampling would blur more than it helps.


class Rectification:
    """The ideal detector, whose rows lie about one slice apart at the axis.

    Its row i lies `(i - beam.center_row) * stretch` rows of the orbit's beam above the plane of the source.
    """

    def __init__(self, orbit: Orbit, voxel: float) -> None:
        self.beam, self._shifts, self._to_real = (beam := orbit.beam), orbit.shifts, orbit.homography()
        rows_a_slice = voxel * beam.magnification / beam.row_pitch
        self.stretch = rows_a_slice if abs(rows_a_slice - 1) > _ALIKE else 1.0
        self.rows_a_slice = rows_a_slice / self.stretch
        self._is_plain = self.stretch == 1 and not beam.tilt_deg and orbit.real is None and not orbit.shifts.any()
        low, high = (beam.center_row + (row - beam.center_row) / self.stretch for row in (0, beam.rows - 1))
        self.rows = range(math.ceil(low), max(math.floor(high), math.ceil(low)) + 1)
        # Rows that are finer than the slices are averaged over a slice's thickness.
        halo = math.ceil(max(self.stretch - 1, 0) / 2)
        self._box = np.clip(self.stretch / 2 + 0.5 - np.abs(np.arange(-halo, halo + 1)), 0, 1)
        self._last: tuple[range, range, np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None = None

    def heights(self, rows: range) -> np.ndarray:
        """Return the heights of these rectified rows above the source's plane, as lengths on the detector."""
        return (np.array(rows) - self.beam.center_row) * self.stretch * self.beam.row_pitch

    def _real_places(self, rows: float | np.ndarray, cols: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the real rows and columns of these places on the rectified detector, without the shifts."""
        rows = self.beam.center_row + (np.asarray(rows) - self.beam.center_row) * self.stretch
        down, across, scale = (by_row * rows + by_col * cols + more for by_row, by_col, more in self._to_real)
        return down / scale, across / scale

    def real_row(self, row: float | np.ndarray) -> np.ndarray:
        """Return the real row in which a rectified row crosses the projection of the rotation axis."""
        return self._real_places(row, self.beam.center)[0]

    def _lines(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the real row at which each rectified row meets the real column 0, and its slope."""
        down, across = self._real_places(rows[:, None], self.beam.center + np.array([0.0, 1.0]))
        slopes = (down[:, 1] - down[:, 0]) / (across[:, 1] - across[:, 0])
        return down[:, 0] - slopes * across[:, 0], slopes

    def real_rows(self, rows: range) -> range:
        """Return the real rows from which these rectified rows are interpolated."""
        if self._is_plain:
            return rows
        (starts, slopes), (up, right) = self._lines(np.array([rows[0], rows[-1]])), np.abs(self._shifts).max(axis=0)
        met = starts + slopes * np.array([[-right], [self.beam.cells + right]])
        halo = up + TAPS / 2 + len(self._box) // 2 + 1
        first = min(max(math.floor(met.min() - halo), 0), self.beam.rows - 1)
        return range(first, max(min(math.ceil(met.max() + halo), self.beam.rows), first + 1))

    def views(self, images: np.ndarray, views: np.ndarray, rows: range) -> np.ndarray:
        """Return these rectified rows of `images[view, row, col]`, which holds their `real_rows` for these views."""
        if self._is_plain:
            return images
        if len(self._box) > 1:
            from scipy.ndimage import convolve1d

            images = convolve1d(images, self._box / self._box.sum(), axis=1, mode="nearest")
        if (known := self._last) is None or known[0] != rows:  # View after view asks for the same rows.
            cols, (starts, slopes) = np.arange(self.beam.cells), self._lines(np.array(rows))
            places = self._real_places(np.array(rows)[:, None], cols)[1]
            known = self._last = rows, self.real_rows(rows), starts, slopes, slopes[:, None] * cols, places
        _, real, starts, slopes, rises, places = known
        turned = []
        for image, (up, right) in zip(images, self._shifts[views], strict=True):
            down = Line(starts + up - slopes * right - real.start, 0.0, rises)
            turned.append(resample_views(image[None], down, Line(np.full(len(rows), right), 0.0, places)))
        return np.concatenate(turned)
