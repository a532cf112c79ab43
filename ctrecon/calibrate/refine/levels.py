"""The data of a fit at one resolution: the bands of rows on which a few planes project, binned."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ctrecon.calibrate.refine.parameters import Course, is_full_turn
from geometry.masked import fill_masked
from geometry.pose import Pose

FEWEST_ROWS = 6  # A detector with fewer rows is averaged to one.
_VIEWS_A_COLUMN = 1.2  # In a half turn. Slightly blurred views then leave no streaks.
_ROW_MARGIN = 4  # The rows of a level that blurring, interpolation and a step of the fit need beyond a plane's shadow.
_AIR = 0.05  # An end of the detector sees air if its shadow stays below this share of the deepest one.
_FEWEST_VIEWS, _VALUES_AT_ONCE = 8, 1 << 20
_PROBED_VIEWS, _PROBED_COLUMNS = 5, 64
_STRIPE_MEDIAN = 7  # A median over so many columns removes stripes of up to three.


class Views(NamedTuple):
    """The line integrals of a scan. `read(views, rows)` returns `[view, row, col]` for ascending views."""

    read: Callable[[np.ndarray, range], np.ndarray]
    rows: int
    columns: int
    rows_at_once: int = 1  # So many rows are decoded to give one.
    binned_pixels: int = 1  # So many pixels of the file make one here.
    is_counted: bool = True

    def binned(
        self, views: np.ndarray, rows: range, bins: tuple[int, int], without_stripes: bool = False
    ) -> np.ndarray:
        """Return `[view, row, col]` with masked rays filled in. A view that is wholly masked is NaN.

        Narrow stripes are taken out as what a median removes from the mean view. Two of them could pass for the two
        sides of a round wall.
        """
        from scipy.ndimage import median_filter

        (down, across), parts, total = bins, [], 0.0
        step, width = max(_VALUES_AT_ONCE // (len(rows) * self.columns), 1), self.columns // across * across

        def narrowed(sums: np.ndarray) -> np.ndarray:
            means = sums.reshape(-1, across) @ np.full(across, 1 / (down * across), np.float32)
            return means.reshape(*sums.shape[:-1], -1)

        for first in range(0, len(views), step):
            values = self.read(views[first : first + step], rows)
            sums = fill_masked(values)[..., :width].reshape(len(values), -1, down, width).sum(axis=2)
            total += sums.sum(axis=0)
            parts.append(narrowed(sums))
            parts[-1][np.isnan(values[:, :, :: max(self.columns // 16, 1)]).all(axis=(1, 2))] = np.nan
        binned = np.concatenate(parts)
        if without_stripes:
            binned -= narrowed(total - median_filter(total, (1, _STRIPE_MEDIAN), mode="nearest")) / len(views)
        return binned


class Band(NamedTuple):
    """The binned `views[view, row, col]` around the plane at `height`. Their first row is the detector's `first`."""

    height: float
    first: int
    views: np.ndarray


@dataclass(frozen=True, eq=False)
class Level:
    """Bands that are binned by `bins` = (rows, columns), with their views in the order of their angles.

    View k is the mean of the scan's views `members[firsts[k]:firsts[k + 1]]`. `sees_air` says which of the detector's
    two ends the object never reaches.
    """

    bins: tuple[int, int]
    members: np.ndarray
    firsts: np.ndarray
    bands: list[Band]
    sees_air: tuple[bool, bool]

    @property
    def columns(self) -> int:
        return self.bands[0].views.shape[2]

    @property
    def has_rows(self) -> bool:
        return self.bands[0].views.shape[1] > 1

    def _means(self, values: np.ndarray) -> np.ndarray:
        """Return `values[..., view]` of the scan for the views of the level."""
        sums = np.add.reduceat(values[..., self.members], self.firsts, axis=-1)
        return sums / np.diff(self.firsts, append=len(self.members))

    def reduced(self, pose: Pose, course: Course) -> tuple[Pose, Course]:
        """Return the pose and the course of the scan for this level's views."""
        pose = replace(pose, angles_deg=self._means(pose.angles_deg), shifts=self._means(pose.shifts.T).T)
        return pose, Course(*(self._means(part).astype(np.float32) for part in course))

    def places(self, band: Band, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the detector's rows and columns as those of a band."""
        down, across = self.bins
        return (rows + (0.5 - band.first - down / 2)) / down, (cols + (0.5 - across / 2)) / across


def detail_by_row(views: Views, count: int) -> np.ndarray:
    """Return how much detail, beyond its noise, each row of the detector shows in a few of `count` views."""
    from scipy.ndimage import gaussian_filter

    across = max(views.columns // _PROBED_COLUMNS, 1)
    down = max(min(across, views.rows // 16), 1)
    some = np.unique(((np.arange(_PROBED_VIEWS) + 0.3) * count / _PROBED_VIEWS).astype(int))
    images = np.nan_to_num(views.binned(some, range(views.rows // down * down), (down, across)))
    # Detail that changes from row to row shows every fault. Walls along the axis show only some.
    corners, walls = (
        np.sqrt(np.mean(gaussian_filter(images, (0, 1, 1), (0, order, 2), mode="nearest") ** 2, axis=(0, 2)))
        for order in (1, 0)
    )
    detail = corners - 0.9 * corners.min() + 0.1 * (walls - 0.9 * walls.min())
    return np.interp(np.arange(views.rows), (np.arange(len(detail)) + 0.5) * down - 0.5, detail) + 1e-30


def rows_around(pose: Pose, height: float, radius: float, down: int, rows: int) -> range:
    """Return the whole bins of `down` rows on which a disc of this radius and height projects, with a margin."""
    around = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    rim = np.c_[radius * np.cos(around), radius * np.sin(around), 0 * around + height]
    met = pose.places(pose.project(rim))[0]
    count = min(math.ceil(np.ptp(met) / down) + 2 * _ROW_MARGIN + 1, rows // down)
    first = min(max(round((met.min() + met.max() + 1 - count * down) / 2), 0), rows - count * down)
    return range(first, first + count * down)


def views_needed(angles_deg: np.ndarray, columns: int) -> int:
    """Return how many views sample this arc fully for a level of so many columns."""
    return min(len(angles_deg), math.ceil(_VIEWS_A_COLUMN * columns * max(np.ptp(angles_deg) / 180, 0.5)))


def read_level(
    views: Views, angles_deg: np.ndarray, bins: tuple[int, int], planes: dict[float, range], stride: int
) -> Level | None:
    """Return the level that every `stride`-th view gives for these planes and their rows, or None if it is blank."""
    order = np.argsort(angles_deg, kind="stable")
    some = np.sort(order[(len(order) - 1) % stride // 2 :: stride])
    first, stop = min(rows.start for rows in planes.values()), max(rows.stop for rows in planes.values())
    if max(sum(map(len, planes.values())), len(planes) * views.rows_at_once) > stop - first:  # One reading serves all.
        first += (stop - first) % bins[0] // 2
        planes = dict.fromkeys(planes, range(first, first + (stop - first) // bins[0] * bins[0]))
    # Stripes hardly disturb a half turn, whose centre round walls show best.
    binned = {rows: views.binned(some, rows, bins, is_full_turn(angles_deg)) for rows in set(planes.values())}
    is_seen = np.all([np.isfinite(values[:, 0, 0]) for values in binned.values()], axis=0)
    seen = np.flatnonzero(is_seen)[np.argsort(angles_deg[some[is_seen]], kind="stable")]
    if len(seen) < _FEWEST_VIEWS:
        return None
    firsts = np.arange(0, len(seen), max(len(seen) // views_needed(angles_deg, views.columns // bins[1]), 1))
    counts = np.diff(firsts, append=len(seen)).astype(np.float32)[:, None, None]
    means = {rows: np.add.reduceat(values[seen], firsts) / counts for rows, values in binned.items()}
    profiles = np.concatenate([values.mean(axis=1) for values in means.values()])
    lowest, highest = np.percentile(profiles[:: -(-len(profiles) // 64)], (2, 99.9))
    if not highest > lowest:
        return None
    shadows = (np.percentile(np.abs(end.mean(axis=1)), 90) for end in (profiles[:, :2], profiles[:, -2:]))
    low, high = (bool(shadow < _AIR * (highest - lowest)) for shadow in shadows)
    bands = [Band(height, rows.start, means[rows]) for height, rows in planes.items()]
    return Level(bins, some[seen], firsts, bands, (low, high))
