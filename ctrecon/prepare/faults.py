"""Faulty detector cells and stripes. A masked ray is NaN."""

import numpy as np

_WIDEST_FAULT = 3


def fill_masked(sinograms: np.ndarray) -> np.ndarray:
    """The values with masked rays interpolated along the last axis, for methods that cannot skip them."""
    masked = ~np.isfinite(sinograms)
    if not masked.any():
        return sinograms
    filled = np.where(masked, 0, sinograms)
    for index in zip(*np.nonzero(masked.any(axis=-1) & ~masked.all(axis=-1)), strict=True):
        gaps, known = np.flatnonzero(masked[index]), np.flatnonzero(~masked[index])
        filled[index][gaps] = np.interp(gaps, known, filled[index][known])
    return filled


def _between(flags: np.ndarray) -> np.ndarray:
    """Which cells have a flagged cell nearby on both sides."""
    padded = np.pad(flags, _WIDEST_FAULT)
    shifted = [padded[k : k + len(flags)] for k in range(2 * _WIDEST_FAULT + 1)]
    return np.any(shifted[:_WIDEST_FAULT], axis=0) & np.any(shifted[_WIDEST_FAULT + 1 :], axis=0)


def mask_faulty_cells(sinogram: np.ndarray) -> None:
    """Mask, in place, the cells of `[view, col]` that are stuck, or often fail, between sound neighbours."""
    if len(sinogram) < 8:
        return
    failures = np.isnan(sinogram).mean(axis=0, dtype=np.float32)
    faulty = (failures > 0.1) & _between(failures < 0.01)
    swing = np.fmax.reduce(sinogram, axis=0) - np.fmin.reduce(sinogram, axis=0)
    for cell in np.flatnonzero((swing == 0) & _between(swing > 0)):
        # An exact scan may be constant along one line too, but then it agrees with its neighbours.
        near = sinogram[:, max(cell - _WIDEST_FAULT, 0) : cell + _WIDEST_FAULT + 1]
        apart = np.abs(near - sinogram[:, cell, None])[:, swing[max(cell - _WIDEST_FAULT, 0) :][: near.shape[1]] > 0]
        faulty[cell] = (np.fmin.reduce(apart, axis=1) > 0.02 * np.nanmax(np.abs(near))).mean() > 0.5
    sinogram[:, faulty] = np.nan


def remove_stripes(sinogram: np.ndarray) -> None:
    """Subtract, in place, each cell's steady departure from its neighbours, which would become a ring."""
    from scipy.ndimage import gaussian_filter1d, median_filter

    views = fill_masked(sinogram[:: max(1, len(sinogram) // 180)])
    window = (1, max(11, sinogram.shape[1] // 100 * 2 + 1))
    # A median hides a stripe that lies on a slope, so the slope is taken out first.
    detail = views - gaussian_filter1d(median_filter(views, window, mode="nearest"), 1.5, axis=1, mode="nearest")
    sinogram -= np.median(detail - median_filter(detail, window, mode="mirror"), axis=0)
