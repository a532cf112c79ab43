"""Cone-beam backprojection with the vector lanes along the axis.

A column of voxels meets a view in one line between two detector columns. Rows are about as far apart as voxels, so
eight voxels lie within a row or two of eight consecutive rows: a few shifted loads hold all that they need.
"""

from typing import NamedTuple

import numpy as np

from geometry.kernels.compile import inlined, kernel
from geometry.kernels.vectors import NARROW, count8, gather, larger, load8, smaller, store, whole_part
from geometry.lattice import aligned_zeros

TILE = 16  # columns each way, whose part of a few views stays in the cache
ROW_BORDER = 2 * NARROW  # rows beyond those that a slab meets, which whole vectors may touch
_BITS, _PHASE_BITS = 24, 10  # after the point of a place among the rows, and of those the ones that are used
_HALF = 1 << (_BITS - 1)
_MIDDLE_LANE = (NARROW - 1) / 2


class Cone(NamedTuple):
    """Lengths are in voxels, and `nearness` is one over the source's distance.

    A voxel at the axis spans `col_step` columns and `row_step` rows. The axis is in column `center`, and the source's
    plane in row `level_row` and at slice `level_slice`. Rows are followed between the two `zooms` only,
    and columns beyond the `radius` are left alone.
    """

    nearness: float
    center: float
    col_step: float
    level_row: float
    level_slice: float
    row_step: float
    zooms: tuple[float, float]
    radius: float


class Slab(NamedTuple):
    """`sums[row, col, slice]`, whose first voxel is at `left`, `top` and `first_slice`. Its depth is whole vectors."""

    sums: np.ndarray
    left: float
    top: float
    first_slice: int


class Scratch(NamedTuple):
    """For a vector of views: their lines, and where a column meets each."""

    lines: np.ndarray
    places: np.ndarray
    zooms: np.ndarray
    starts: np.ndarray
    steps: np.ndarray
    phases: np.ndarray


def allocate_scratch(rows: int) -> Scratch:
    phases = ((np.arange(1 << _PHASE_BITS) + 0.5) / (1 << _PHASE_BITS)).astype(np.float32)
    floats, wholes = np.zeros((2, NARROW), np.float32), np.zeros((2, NARROW), np.int64)
    lines = aligned_zeros(NARROW * (rows + NARROW)).reshape(NARROW, -1)
    return Scratch(lines, floats[0], floats[1], wholes[0], wholes[1], phases)


@inlined
def _phase(phases: np.ndarray, place: int) -> np.float32:
    return phases[np.uint64((place >> (_BITS - _PHASE_BITS)) & ((1 << _PHASE_BITS) - 1))]


@inlined
def _add_line(sums: np.ndarray, at: int, scratch: Scratch, view: int) -> None:
    """A place is that of the middle of a vector, less half its length. Each lane strays from it by `spread`."""
    line, phases, place, step = scratch.lines[view], scratch.phases, scratch.starts[view], scratch.steps[view]
    stray = np.float32(step) * np.float32(1 / NARROW / (1 << _BITS)) - np.float32(1)
    spread, depth = (count8() - _MIDDLE_LANE) * stray, sums.shape[2]
    if abs(stray) * _MIDDLE_LANE <= 0.5:
        spread, place = spread - 0.5, place + _HALF
        for z in range(at, at + depth, NARROW):
            row, off = place >> _BITS, spread + _phase(phases, place)
            nearest = load8(line, row)
            value = load8(sums, z) + nearest + smaller(off, 0) * (nearest - load8(line, row - 1))
            store(sums, z, value + larger(off, 0) * (load8(line, row + 1) - nearest))
            place += step
    elif abs(stray) * _MIDDLE_LANE <= 1:
        for z in range(at, at + depth, NARROW):
            row, off = place >> _BITS, spread + _phase(phases, place)
            lower, upper, under, over = load8(line, row), load8(line, row + 1), smaller(off, 0), larger(off - 1, 0)
            value = load8(sums, z) + lower + under * (lower - load8(line, row - 1))
            store(sums, z, value + (off - under - over) * (upper - lower) + over * (load8(line, row + 2) - upper))
            place += step
    else:
        for z in range(at, at + depth, NARROW):
            row, off = (place >> _BITS) - ROW_BORDER, count8() + spread + (_phase(phases, place) + ROW_BORDER)
            whole = whole_part(off)
            lower = gather(line, row, whole)
            store(sums, z, load8(sums, z) + lower + (off - whole) * (gather(line, row + 1, whole) - lower))
            place += step


@inlined
def _make_line(images: np.ndarray, first_row: int, view: int, k: int, cone: Cone, slab: Slab, scratch: Scratch) -> None:
    """Line k, from this view. Places are counted from slice 0, so that no voxel depends on its slab."""
    place, zoom = scratch.places[k], scratch.zooms[k]
    rise = min(max(float(zoom), cone.zooms[0]), cone.zooms[1]) * cone.row_step
    step = int(rise * (NARROW << _BITS))
    start = int((cone.level_row + (_MIDDLE_LANE - cone.level_slice) * rise - _MIDDLE_LANE) * (1 << _BITS))
    start += slab.first_slice // NARROW * step - (first_row << _BITS)
    scratch.starts[k], scratch.steps[k] = start, step
    col, height = np.int64(place), images.shape[2]
    right = (place - np.float32(col)) * zoom * zoom
    left, at, line = zoom * zoom - right, (view * images.shape[1] + col) * height, scratch.lines[k]
    lowest = (start - (step >> 1) >> _BITS) + NARROW // 2 - 1
    highest = (start + slab.sums.shape[2] // NARROW * step - (step >> 1) >> _BITS) + NARROW // 2 + 2
    for row in range(lowest & -NARROW, highest, NARROW):
        store(line, row, load8(images, at + row) * left + load8(images, at + height + row) * right)


@kernel
def backproject_columns(
    images: np.ndarray, first_row: int, turns: np.ndarray, cone: Cone, slab: Slab, top: int, scratch: Scratch
) -> None:
    """Add `images[view, col, row]`, which begin at `first_row`, to a band of `TILE` rows of the slab from `top`.

    `turns[(cos, sin), view]` is padded to whole vectors. The first and the last two columns of the images are zero.
    """
    rows, cols, depth = slab.sums.shape
    nearness, col_step, last = np.float32(cone.nearness), np.float32(cone.col_step), np.float32(images.shape[1] - 2)
    for left in range(0, cols, TILE):
        for first in range(0, len(images), NARROW):
            cos, sin, count = load8(turns[0], first), load8(turns[1], first), min(NARROW, len(images) - first)
            for row in range(top, min(top + TILE, rows)):
                for col in range(left, min(left + TILE, cols)):
                    x, y = np.float32(slab.left + col), np.float32(slab.top - row)
                    if x * x + y * y > cone.radius**2:
                        continue
                    zooms = 1 / larger((cos * y - sin * x) * nearness + 1, 0.05)
                    places = (cos * x + sin * y) * zooms * col_step + cone.center
                    store(scratch.places, 0, smaller(larger(places, 0), last))
                    store(scratch.zooms, 0, zooms)
                    # All lines come first, because a load that spans two recent stores has to wait for them.
                    for k in range(count):
                        _make_line(images, first_row, first + k, k, cone, slab, scratch)
                    for k in range(count):
                        _add_line(slab.sums, (row * cols + col) * depth, scratch, k)
