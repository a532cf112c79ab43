"""Radial lens distortion, in the backward model of Discorpy."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial


class Lens(NamedTuple):
    """What belongs at a distance r from the pixel (`row`, `col`) is seen at r (f0 + f1 r + f2 r² + ...) from it."""

    col: float
    row: float
    factors: tuple[float, ...]

    def distorted(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and the columns at which the camera sees these true places."""
        scale = polynomial.polyval(np.hypot(rows - self.row, cols - self.col), self.factors)
        return self.row + scale * (rows - self.row), self.col + scale * (cols - self.col)

    def undistorted(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the true places that the camera sees at these rows and columns."""
        seen = np.hypot(rows - self.row, cols - self.col)
        true = np.linspace(0, 2 * seen.max() + 1, 4096)
        scales = polynomial.polyval(true, self.factors)
        rising = slice(int(np.argmax(np.append(np.diff(true * scales) <= 0, True))) + 1)
        scale = np.interp(seen, (true * scales)[rising], scales[rising])
        return self.row + (rows - self.row) / scale, self.col + (cols - self.col) / scale
