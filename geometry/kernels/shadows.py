"""Exact line integrals through one ball or box, on the small patch of the detector that its shadow covers."""

import math

import numpy as np

from geometry.kernels.compile import helper, kernel

_TINY = 1e-30  # It stands in for 0, so that a ray that is parallel to a face is wholly in or wholly out.


@helper
def _chord(point: tuple[float, ...], along: tuple[float, ...], halves: np.ndarray, is_box: bool) -> float:
    """Return the length of a line inside a box with these half sides, or a ball of radius `halves[0]`, at 0."""
    squared = along[0] ** 2 + along[1] ** 2 + along[2] ** 2
    if not is_box:
        ahead = point[0] * along[0] + point[1] * along[1] + point[2] * along[2]
        gap = point[0] ** 2 + point[1] ** 2 + point[2] ** 2 - ahead**2 / squared
        return 2 * math.sqrt(max(halves[0] ** 2 - gap, 0.0))
    enter, leave = -np.inf, np.inf
    for axis in range(3):
        rate = 1 / (along[axis] if abs(along[axis]) > _TINY else _TINY)
        middle, half = -point[axis] * rate, abs(halves[axis] * rate)
        enter, leave = max(enter, middle - half), min(leave, middle + half)
    return max(leave - enter, 0.0) * math.sqrt(squared)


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
    for view in range(len(patches)):
        source, first, u, v = frames[view, 0], frames[view, 1], frames[view, 2], frames[view, 3]
        for row in range(patches.shape[1]):
            for col in range(patches.shape[2]):
                total = 0.0
                for down in range(samples[0]):
                    b = row + (down + 0.5) / samples[0] - 0.5
                    for across in range(samples[1]):
                        a = col + (across + 0.5) / samples[1] - 0.5 - shifts[row]
                        x, y = first[0] + a * u[0] + b * v[0], first[1] + a * u[1] + b * v[1]
                        z = first[2] + a * u[2] + b * v[2]
                        along = (x - source[0], y - source[1], (z - source[2]) * climb)
                        total += _chord((x, y, z), along, halves, is_box)
                patches[view, row, col] = total / (samples[0] * samples[1])
