"""Faulty detector cells and stripes. A masked ray is NaN."""

import numpy as np

_WIDEST_FAULT = 3
_STRETCHES = 12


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


def mask_drifting_cells(sinogram: np.ndarray) -> None:
    """Mask, in place, lone cells that stand out for a long part of the scan, as one with a wrong dark level does.

    A thin wire also makes a spike, but it moves on, or stays for the whole scan, or has a twin across the axis.
    """
    if min(sinogram.shape) < 4 * _STRETCHES:
        return
    means = np.array([part.mean(axis=0) for part in np.array_split(sinogram, _STRETCHES)])
    far_left, left, own, right, far_right = (means[:, k : k + means.shape[1] - 4] for k in range(5))
    spike = np.abs(own - (left + right) / 2)
    rough = np.maximum(np.abs(left - right), np.maximum(np.abs(left - far_left), np.abs(right - far_right)))
    stretches = ((spike > 2.5 * rough) & (spike > 0.03 * np.fmax.reduce(means, axis=None))).sum(axis=0)
    for cell in np.flatnonzero((stretches >= 2) & (stretches <= _STRETCHES // 2)):
        if np.count_nonzero(stretches[max(cell - 32, 0) : cell + 33]) == 1:
            sinogram[:, cell + 2] = np.nan


def remove_stripes(sinogram: np.ndarray) -> None:
    """Subtract, in place, each cell's steady departure from its neighbours, which would become a ring."""
    from scipy.ndimage import gaussian_filter1d, median_filter

    views = fill_masked(sinogram[:: max(1, len(sinogram) // 180)])
    window = (1, max(11, sinogram.shape[1] // 100 * 2 + 1))
    # A median hides a stripe that lies on a slope, so the slope is taken out first.
    detail = views - gaussian_filter1d(median_filter(views, window, mode="nearest"), 1.5, axis=1, mode="nearest")
    sinogram -= np.median(detail - median_filter(detail, window, mode="mirror"), axis=0)
