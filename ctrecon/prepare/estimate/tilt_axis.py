"""Directions in which the axis may lie. Along it, the spectra of all views share one line, whatever their shifts."""

import numpy as np

from ctrecon.prepare.estimate.matching import lowest_point
from ctrecon.prepare.estimate.series import Series
from geometry.masked import fill_masked

_MOST_VIEWS, _DIRECTIONS, _LEAST_APART = 64, 360, 10  # the last in degrees
_FINEST = 0.25  # cycles a cell; beyond it noise usually rules


def _spectra(series: Series) -> np.ndarray:
    """`[view, direction, frequency]` of magnitudes, within a round window so that the frame has no direction."""
    from scipy import fft, ndimage

    order = np.argsort(series.beam.angles_deg)
    order = order[np.isfinite(series.values[order]).any(axis=(1, 2))]
    views = fill_masked(series.values[order[:: -(-len(order) // _MOST_VIEWS)]])
    radii = np.hypot(*np.ix_(2 * series.heights / series.extent[0], 2 * series.places / series.extent[1]))
    window = (np.cos(np.pi / 2 * np.clip(2.5 * radii - 1.5, 0, 1)) ** 2).astype(np.float32)
    views = (views - (views * window).sum(axis=(1, 2), keepdims=True) / window.sum()) * window
    side, cell = 3 * max(views.shape[1:]), max(series.spacing)
    frequencies = np.arange(2 / min(series.extent), _FINEST / cell, 1 / max(series.extent))
    turns = np.pi * np.arange(_DIRECTIONS)[:, None] / _DIRECTIONS
    at = [
        np.cos(turns) * frequencies * series.spacing[0] * side,
        np.sin(turns) * frequencies * series.spacing[1] * side,
    ]
    sizes = (np.abs(fft.rfft2(view, (side, side))) for view in views)
    return np.stack([ndimage.map_coordinates(size, at, order=1, mode="grid-wrap") for size in sizes])


def likely_axes(series: Series, count: int) -> list[float]:
    """In degrees from -90 to 90, the likeliest first."""
    spectra = np.sqrt(_spectra(series))
    spectra /= spectra.mean(axis=(1, 2), keepdims=True) + 1e-30
    spectra /= spectra.mean(axis=(0, 1)) + 1e-30
    # What all views share, against what they do not. Noise is neither a shared pattern nor strong.
    shared = spectra.mean(axis=0)
    costs = spectra.var(axis=0).mean(axis=1) / ((shared - 0.8 * shared.mean(axis=0)) ** 2 + 1e-12).mean(axis=1)
    found: list[float] = []
    step = 180 / _DIRECTIONS
    is_free = (costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1))
    while is_free.any() and len(found) < count:
        best = int(np.argmin(np.where(is_free, costs, np.inf)))
        near = best + np.arange(-1, 2)
        found.append((lowest_point(near * step, costs[near % _DIRECTIONS]) + 90) % 180 - 90)
        is_free[(best + np.arange(-int(_LEAST_APART / step), int(_LEAST_APART / step) + 1)) % _DIRECTIONS] = False
    return found or [0.0]
