"""A sinogram summed over a few stretches of the turn. Objects move from one to the next, and stripes stay."""

import math
from typing import NamedTuple

import numpy as np

from geometry.masked import fill_masked

_MOST_STRETCHES, _FEWEST_VIEWS_IN_ONE = 24, 2


class Stretches(NamedTuple):
    """`[stretch, col]`. `noise` is one draw of the noise of `means`, and `liveliness` the unrest from view to view."""

    means: np.ndarray
    noise: np.ndarray
    liveliness: np.ndarray
    is_masked: np.ndarray  # for each column: in most of the views


def blurred(values: np.ndarray, sigma: float) -> np.ndarray:
    """By a Gaussian, along the last axis."""
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(values, sigma, axis=-1, mode="reflect", truncate=3)


def stretches_of(sinogram: np.ndarray, order: np.ndarray) -> Stretches:
    """`order` lists the usable views by angle."""
    means, noise, liveliness = [], [], []
    for views in np.array_split(order, min(_MOST_STRETCHES, len(order) // _FEWEST_VIEWS_IN_ONE)):
        lines = sinogram[views]
        gaps = np.flatnonzero(np.isnan(lines).any(axis=1))
        is_lost = np.isnan(lines[gaps]).sum(axis=0) > len(lines) / 2
        # A ray that is missing from the mean would leave a mark in it wherever the object changes.
        lines[gaps] = fill_masked(lines[gaps])
        means.append(np.where(is_lost, np.nan, lines.mean(axis=0)))
        unrest = lines[1:-1] - 0.5 * (lines[2:] + lines[:-2]) if len(lines) > 2 else np.diff(lines, axis=0) * 0.87
        signs = np.resize(np.array([1, -1], np.float32), len(unrest))
        noise.append(signs @ unrest / math.sqrt(max(4 * len(unrest) - 2.5, 1.5) * len(lines)))
        liveliness.append(np.abs(unrest).mean(axis=0))
    table = np.array(means, float)
    return Stretches(
        fill_masked(table), np.array(noise, float), np.array(liveliness), np.isnan(table).mean(axis=0) > 0.5
    )


def staying_share(radii: np.ndarray, arc_deg: float) -> np.ndarray:
    """For how much of the arc a point at these distances from the axis, in cells, can stay in one cell."""
    return 2 * np.rad2deg(np.arccos(np.clip(1 - 0.75 / np.maximum(np.abs(radii), 1e-3), -1, 1))) / min(arc_deg, 360)
