"""The backprojection of FDK for processors with 512-bit vectors, which can pick any 16 of 32 values in one instruction.

Sixteen voxels of a column meet a view within 32 consecutive rows, so one such pick interpolates them at any
magnification up to 2. Their sum over sixteen views stays in a register.
"""

from typing import NamedTuple

import numpy as np

from geometry.kernels.columns import TILE, Cone, Slab
from geometry.kernels.compile import inlined, kernel
from geometry.kernels.vectors import (
    WIDE,
    count16,
    fill16,
    larger,
    load16,
    neighbours_in,
    rounded_down,
    smaller,
    store,
    store_whole,
)
from geometry.lattice import aligned_zeros

LARGEST_RISE = 2.0  # the most rows that a slice may span
_LEFT, _RIGHT, _RISE, _FIRST = (k * WIDE for k in range(4))


class WideScratch(NamedTuple):
    """For each of sixteen views: the weights of two detector columns, the rows a slice, and where a vector begins."""

    numbers: np.ndarray
    cols: np.ndarray
    rows: np.ndarray
    starts: np.ndarray


def allocate_wide_scratch() -> WideScratch:
    """Return scratch for one thread."""
    cols, rows = np.zeros((2, WIDE), np.int32)
    return WideScratch(aligned_zeros(4 * WIDE), cols, rows, np.zeros(WIDE, np.int64))


@inlined
def _sum_of_views(images: np.ndarray, count: int, scratch: WideScratch) -> np.ndarray:
    """Return the sum, over the views of the scratch, for one vector of voxels."""
    numbers, height, total, between = scratch.numbers, images.shape[2], fill16(0), fill16(0)
    for view in range(count):
        k = np.uint64(view)
        at, left, right = scratch.starts[k] + scratch.rows[k], numbers[k], numbers[k + np.uint64(_RIGHT)]
        low = load16(images, at) * left + load16(images, at + height) * right
        high = load16(images, at + WIDE) * left + load16(images, at + height + WIDE) * right
        places = count16() * numbers[k + np.uint64(_RISE)] + numbers[k + np.uint64(_FIRST)]
        below, above = neighbours_in(low, high, places)
        total, between = total + below, between + (places - rounded_down(places)) * (above - below)
    return total + between


@kernel
def backproject_wide_columns(
    images: np.ndarray, first_row: int, turns: np.ndarray, cone: Cone, slab: Slab, top: int, scratch: WideScratch
) -> None:
    """Do what `backproject_columns` does. Positions count from slice 0, so that no value depends on its slab."""
    (rows, cols, depth), (views, width, height) = slab.sums.shape, images.shape
    nearness, col_step, last = np.float32(cone.nearness), np.float32(cone.col_step), np.float32(width - 2)
    for left in range(0, cols, TILE):
        for first in range(0, views, WIDE):
            cos, sin, count = load16(turns[0], first), load16(turns[1], first), min(WIDE, views - first)
            for row in range(top, min(top + TILE, rows)):
                for col in range(left, min(left + TILE, cols)):
                    x, y = np.float32(slab.left + col), np.float32(slab.top - row)
                    if x * x + y * y > cone.radius**2:
                        continue
                    depths = cos * y - sin * x
                    zooms = 1 / larger(depths * nearness + 1, 0.05)
                    places = smaller(larger((cos * x + sin * y) * zooms * col_step + cone.center, 0), last)
                    rights = (places - rounded_down(places)) * zooms * zooms
                    rises = smaller(larger(zooms, cone.zooms[0]), cone.zooms[1]) * cone.row_step
                    levels = cone.level_row - depths * cone.climb
                    store(scratch.numbers, _LEFT, zooms * zooms - rights)
                    store(scratch.numbers, _RIGHT, rights)
                    store(scratch.numbers, _RISE, rises)
                    store_whole(scratch.cols, 0, places, 0)
                    for k in range(WIDE):
                        scratch.starts[k] = ((first + k) * width + scratch.cols[k]) * height - first_row
                    for z in range(0, depth, WIDE):
                        begins = levels + rises * (slab.first_slice + z - cone.level_slice)
                        store(scratch.numbers, _FIRST, begins - rounded_down(begins))
                        store_whole(scratch.rows, 0, rounded_down(begins), 0)
                        at = (row * cols + col) * depth + z
                        store(slab.sums, at, load16(slab.sums, at) + _sum_of_views(images, count, scratch))
