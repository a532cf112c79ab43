"""Blurring the plane of a tile, which is taken as one long line: what wraps round falls in the tile's margin."""

from typing import NamedTuple

import numpy as np

from geometry.kernels.compile import helper
from geometry.kernels.vectors import NARROW, load8, store

GUARD_ROWS = 5  # of zeros around a plane, for the widest blur


class Span(NamedTuple):
    """Where a plane's values lie between its guard rows, and the length of a row."""

    first: int
    stop: int
    stride: int


@helper
def _along(plane: np.ndarray, at: int, gap: int, side: np.float32, middle: np.float32) -> np.ndarray:
    return load8(plane, at) * middle + (load8(plane, at - gap) + load8(plane, at + gap)) * side


@helper
def blurred(plane: np.ndarray, at: int, across: int, down: int, share: float) -> np.ndarray:
    """Each neighbour, along each axis, gives this `share`."""
    side, middle = np.float32(share), np.float32(1 - 2 * share)
    others = _along(plane, at - down, across, side, middle) + _along(plane, at + down, across, side, middle)
    return _along(plane, at, across, side, middle) * middle + others * side


@helper
def blur(source: np.ndarray, target: np.ndarray, span: Span, gap: int, share: float) -> None:
    """As `blurred`. Four rows at a time share their loads, so the rows must be a multiple of 4 gaps."""
    side, middle, down = np.float32(share), np.float32(1 - 2 * share), gap * span.stride
    for first in range(span.first, span.stop, 4 * down):
        for at in range(first, first + down, NARROW):
            before, level = _along(source, at - down, gap, side, middle), _along(source, at, gap, side, middle)
            for row in range(4):
                after = _along(source, at + (row + 1) * down, gap, side, middle)
                store(target, at + row * down, level * middle + (before + after) * side)
                before, level = level, after


@helper
def mean_of_slices(below: np.ndarray, here: np.ndarray, above: np.ndarray, at: int, nearness: np.float32) -> np.ndarray:
    """At a `nearness` of 1 the three count alike, and at 0 only the middle one counts."""
    side = nearness * np.float32(1 / 3)
    return load8(here, at) * (np.float32(1) - side - side) + (load8(below, at) + load8(above, at)) * side
