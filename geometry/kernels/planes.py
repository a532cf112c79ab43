"""Small blurs of a plane, which is one slice of a tile.

A plane is stored as one long line, so a blur wraps from the end of a row to the next. That affects only the margin.
"""

from typing import NamedTuple

import numpy as np

from geometry.kernels.compile import helper
from geometry.kernels.vectors import LANES, load, store

GUARD_ROWS = 5  # of zeros around a plane, for the widest blur


class Span(NamedTuple):
    """The range of indices of a plane's values, between its guard rows, and the length of a row."""

    first: int
    stop: int
    stride: int


@helper
def _along(plane: np.ndarray, at: int, gap: int, side: np.float32, middle: np.float32) -> np.ndarray:
    return load(plane, at) * middle + (load(plane, at - gap) + load(plane, at + gap)) * side


@helper
def blurred(plane: np.ndarray, at: int, across: int, down: int, share: float) -> np.ndarray:
    """Return the vector at index `at` after a separable three-tap blur, with weights (share, 1 - 2 share, share).

    The taps lie `across` indices apart along a row, and `down` indices apart along a column.
    """
    side, middle = np.float32(share), np.float32(1 - 2 * share)
    others = _along(plane, at - down, across, side, middle) + _along(plane, at + down, across, side, middle)
    return _along(plane, at, across, side, middle) * middle + others * side


@helper
def blur(source: np.ndarray, target: np.ndarray, span: Span, gap: int, share: float) -> None:
    """Write to `target` the blur of `blurred` for a whole plane, with taps `gap` pixels apart.

    Four rows at a time share their loads, so the number of rows must be a multiple of `4 * gap`.
    """
    side, middle, down = np.float32(share), np.float32(1 - 2 * share), gap * span.stride
    for first in range(span.first, span.stop, 4 * down):
        for at in range(first, first + down, LANES):
            before, level = _along(source, at - down, gap, side, middle), _along(source, at, gap, side, middle)
            for row in range(4):
                after = _along(source, at + (row + 1) * down, gap, side, middle)
                store(target, at + row * down, level * middle + (before + after) * side)
                before, level = level, after


@helper
def mean_of_slices(below: np.ndarray, here: np.ndarray, above: np.ndarray, at: int, nearness: np.float32) -> np.ndarray:
    """Return a weighted mean of three slices: equal weights at a `nearness` of 1, and only the middle slice at 0."""
    side = nearness * np.float32(1 / 3)
    return load(here, at) * (np.float32(1) - side - side) + (load(below, at) + load(above, at)) * side
