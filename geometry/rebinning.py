"""The rays of a dense fan beam, sorted into parallel views, which project about ten times as fast.

Each cell keeps its own distance from the axis, so only the angle is interpolated.
"""

import math

import numpy as np

from geometry.beams import FanBeam
from geometry.coverage import arc_of

_WIDEST_STEP = 2.5  # ray spacings that the rim of the field may move from one view to the next


class SortedFan(FanBeam):
    """The cells of a fan beam, with all the rays of a view turned parallel."""

    def _lines_at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros_like(u), super()._lines_at(u)[1]


class Rebinning:
    """`beam` is the sorted beam, and a call turns the fan's `[view, col]` into that beam's."""

    def __init__(self, fan: FanBeam) -> None:
        arc = arc_of(fan.angles_deg)
        self._order, self._wraps = arc.order[np.diff(arc.turned, prepend=-1) > 1e-6], arc.is_full
        count = len(self._order)
        step = 360 / count if arc.is_full else arc.turned[-1] / (count - 1)
        shifts = np.rad2deg(fan.cell_lines()[0]) / step
        views = (
            np.arange(count) if arc.is_full else np.arange(math.floor(-shifts.max()), count + math.ceil(-shifts.min()))
        )
        self._first, self._shifts = views[0], shifts
        settings = {
            name: getattr(fan, name) for name in ("cells", "pitch", "center", "source_origin", "source_detector")
        }
        self.beam = SortedFan(
            angles_deg=fan.angles_deg[self._order[0]] + views * step, detector=fan.detector, **settings
        )

    def __call__(self, sinogram: np.ndarray) -> np.ndarray:
        """Cubic interpolation. Rays that the fan did not measure, or that need a masked one, are NaN."""
        count, cells = len(self._order), np.arange(self.beam.cells)
        whole = np.floor(self._shifts).astype(int)
        t = (self._shifts - whole).astype(np.float32)
        taps = (-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6)
        rows = np.arange(self._first - 1, self._first + self.beam.views + 2)[:, None] + whole
        sheared = sinogram[self._order[rows % count if self._wraps else np.clip(rows, 0, count - 1)], cells]
        values = np.zeros((self.beam.views, len(cells)), np.float32)
        for k, tap in enumerate(taps):
            values += tap * sheared[k : k + self.beam.views]
        if not self._wraps:
            values[np.abs(rows[1:-2] + t - (count - 1) / 2) > (count - 1) / 2] = np.nan
        return values


def suits_rebinning(fan: FanBeam) -> bool:
    """Whether the views are even, and so close that interpolating between them loses next to nothing."""
    arc = arc_of(fan.angles_deg)
    gaps = np.diff(arc.turned, append=360 if arc.is_full else arc.turned[-1])
    gaps = gaps[gaps > 1e-6]
    if len(gaps) < 16 or np.abs(np.cumsum(gaps - gaps.mean())).max() > 0.05 * gaps.mean():
        return False
    return bool(np.deg2rad(gaps.mean()) * np.abs(fan.cell_lines()[1]).max() <= _WIDEST_STEP * fan.ray_spacing)
