"""Masked rays, which are NaN."""

import numpy as np

from geometry.checks import LARGEST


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


def mask_unusable(values: np.ndarray) -> np.ndarray:
    """The values, with NaN for those that are infinite or too large to square."""
    return np.where(np.abs(values) < LARGEST, values, np.float32(np.nan))


def seen_views(sinogram: np.ndarray) -> np.ndarray:
    """Which views of `sinogram[view, col]` are not masked all over, going by a few of their cells."""
    return np.isfinite(sinogram[:, :: max(1, sinogram.shape[1] // 16)]).any(axis=1)
