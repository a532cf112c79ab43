"""Shifts that are near enough for matching against reprojections to begin from."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from ctrecon.prepare.estimate.matching import lowest_point
from ctrecon.prepare.estimate.series import Alignment, Series
from ctrecon.prepare.estimate.shifts import find_shifts
from geometry.checks import InputError
from geometry.masked import fill_masked

_FURTHEST = 0.3  # of the frame, between two neighbouring views
_MOST_IN_A_CHAIN = 200  # views. Each link adds its error, and scans of more views move little


def detail_of(views: np.ndarray, fine: float, broad: float) -> np.ndarray:
    """Between two widths of blur, in cells. Masked rays read 0, and their neighbours show no edge."""
    from scipy import ndimage

    is_seen = np.isfinite(views)
    values, seen = np.where(is_seen, views, np.float32(0)), is_seen.astype(np.float32)

    def blurred(width: float) -> np.ndarray:
        sums, weights = (ndimage.gaussian_filter(one, (0, width, width), mode="constant") for one in (values, seen))
        return sums / np.maximum(weights, 1e-6)

    return (blurred(fine) - blurred(broad)) * seen


def _offset(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """By which `second` lies further on, in cells."""
    from scipy import fft

    shape = [fft.next_fast_len(int(1.5 * side)) for side in first.shape]
    products = fft.irfft2(fft.rfft2(second, shape) * fft.rfft2(first, shape).conj(), shape)
    down, across = (np.arange(-int(_FURTHEST * side), int(_FURTHEST * side) + 1) for side in first.shape)
    costs = -products[np.ix_(down, across)]
    row, col = np.unravel_index(np.argmin(costs), costs.shape)
    return np.array([lowest_point(down, costs[:, col]), lowest_point(across, costs[row])])


def _by_neighbours(series: Series, views: np.ndarray) -> np.ndarray:
    """Each view against the one before it, which is narrowed as a slab would be."""
    from scipy import ndimage

    angles, cells = series.beam.angles_deg, views.shape[2]
    details, shifts = detail_of(views, 0.7, cells / 16), np.zeros((len(views), 2))
    order = np.argsort(angles)
    order = order[details[order].any(axis=(1, 2))]
    middle, widths = int(np.argmin(np.abs(angles[order]))), np.cos(np.deg2rad(angles))
    for chain in (order[middle:], order[middle::-1]):
        for before, view in itertools.pairwise(chain):
            scale = widths[view] / widths[before] if np.abs(angles).max() < 80 else 1.0
            offset = (0, (cells - 1) / 2 * (1 - 1 / scale))
            narrowed = ndimage.affine_transform(details[before], np.diag([1, 1 / scale]), offset, order=1)
            shifts[view] = shifts[before] * (1, scale) + _offset(narrowed, details[view]) * (series.is_tall, 1)
    return shifts


def first_shifts(series: Series, degrees: float, has_vacuum: bool) -> Iterator[np.ndarray]:
    """Each is `[view, (along, across)]`, and is right for some kind of scan."""
    still = np.zeros((series.beam.views, 2))
    views = series.moved(Alignment(degrees, still))
    if has_vacuum:
        with contextlib.suppress(InputError):
            filled = np.nan_to_num(views) if degrees else fill_masked(views)
            yield find_shifts([filled], series.beam.angles_deg, series.beam.center) * series.spacing
    if len(views) <= _MOST_IN_A_CHAIN:
        yield _by_neighbours(series, views) * series.spacing
    yield still
