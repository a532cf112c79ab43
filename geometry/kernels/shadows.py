"""Exact line integrals through one ball or box, on the small patch of the detector that its shadow covers."""

import math

import numpy as np

from geometry.kernels.compile import inlined, kernel

Triple = tuple[float, float, float]

_TINY = 1e-30  # It stands in for 0, so that a ray that is parallel to a face is wholly in or wholly out.


@inlined
def _between_faces(point: float, along: float, half: float) -> tuple[float, float]:
    """Return the steps along a line at which it enters and leaves the space between two opposite faces."""
    rate = 1 / (along if abs(along) > _TINY else _TINY)
    return -point * rate - abs(half * rate), -point * rate + abs(half * rate)


@inlined
def _chord(point: Triple, along: Triple, halves: Triple, is_box: bool) -> float:
    """Return the length of a line inside a box with these half sides, or a ball of radius `halves[0]`, at 0."""
    squared = along[0] ** 2 + along[1] ** 2 + along[2] ** 2
    if not is_box:
        ahead = point[0] * along[0] + point[1] * along[1] + point[2] * along[2]
        gap = point[0] ** 2 + point[1] ** 2 + point[2] ** 2 - ahead**2 / squared
        return 2 * math.sqrt(max(halves[0] ** 2 - gap, 0.0))
    x = _between_faces(point[0], along[0], halves[0])
    y = _between_faces(point[1], along[1], halves[1])
    z = _between_faces(point[2], along[2], halves[2])
    return max(min(x[1], y[1], z[1]) - max(x[0], y[0], z[0]), 0.0) * math.sqrt(squared)


@inlined
def _triple(values: np.ndarray) -> Triple:
    """Return three values as a tuple, which stays in registers."""
    return values[0], values[1], values[2]


@kernel
def cast_shadow(
    frames: np.ndarray,
    shifts: np.ndarray,
    climb: float,
    halves: np.ndarray,
    is_box: bool,
    samples: tuple[int, int],
    patches: np.ndarray,
) -> None:
    """Fill `patches[view, row, col]` with chords, each the mean of `samples` (down, across) rays in its pixel.

    `frames[view]` holds four vectors from the object's middle: the source, the patch's first pixel, and the steps to
    the next column and the next row. `shifts[row]` are columns by which the axis lies further right in that row. A
    `climb` of 0 keeps each ray in the plane of its row, as in a stack, and one of 1 lets it come from the source.
    """
    sides, steps = _triple(halves), (1 / samples[0], 1 / samples[1])
    for view in range(len(patches)):
        source, first = _triple(frames[view, 0]), _triple(frames[view, 1])
        u, v = _triple(frames[view, 2]), _triple(frames[view, 3])
        for row in range(patches.shape[1]):
            for col in range(patches.shape[2]):
                total = 0.0
                for down in range(samples[0]):
                    b = row + (down + 0.5) * steps[0] - 0.5
                    for across in range(samples[1]):
                        a = col + (across + 0.5) * steps[1] - 0.5 - shifts[row]
                        x, y = first[0] + a * u[0] + b * v[0], first[1] + a * u[1] + b * v[1]
                        z = first[2] + a * u[2] + b * v[2]
                        along = (x - source[0], y - source[1], (z - source[2]) * climb)
                        total += _chord((x, y, z), along, sides, is_box)
                patches[view, row, col] = total / (samples[0] * samples[1])


@kernel
def add_patches(patches: np.ndarray, rows: np.ndarray, cols: np.ndarray, row: int, sinogram: np.ndarray) -> None:
    """Add to one detector row's `sinogram[view, col]` its part of the patches, which begin at `rows` and `cols`."""
    for view in range(len(patches)):
        if 0 <= row - rows[view] < patches.shape[1]:
            for col in range(max(-cols[view], 0), min(patches.shape[2], sinogram.shape[1] - cols[view])):
                sinogram[view, cols[view] + col] += patches[view, row - rows[view], col]
