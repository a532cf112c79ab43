"""The backprojection of FDK (Feldkamp, Davis and Kress, 1984), with the vector lanes along the rotation axis.

A column of voxels meets a view in one line between two detector columns. Rows are about as far apart as voxels, so
eight voxels lie within a row or two of eight consecutive rows: a few shifted loads hold all that they need.
"""

from typing import NamedTuple

import numpy as np

from geometry.kernels.compile import inlined, kernel
from geometry.kernels.vectors import NARROW, WIDE, count8, gather, larger, load8, smaller, store, whole_part
from geometry.lattice import aligned_zeros

TILE = 16  # columns of voxels each way, so few that their part of several views stays in the cache
ROW_BORDER = 2 * WIDE  # detector rows beyond those that a slab meets, which loads of whole vectors may touch
# Positions among the detector rows are fixed-point numbers. These are their fractional bits, and how many of those the
# interpolation uses.
_BITS, _PHASE_BITS = 24, 10
_HALF = 1 << (_BITS - 1)
_PHASES = ((np.arange(1 << _PHASE_BITS) + 0.5) / (1 << _PHASE_BITS)).astype(np.float32)
_MIDDLE_LANE = (NARROW - 1) / 2


class Cone(NamedTuple):
    """A circular cone beam with lengths in voxels. `nearness` is one over the distance from source to axis.

    A voxel at the axis spans `col_step` detector columns and `row_step` rows. The axis is in column `center`. The plane
    of the source is in row `level_row` and at slice `level_slice`. Along the rows, the magnification relative to the
    axis is clamped between the two `zooms`. Voxels further than `radius` from the axis are skipped. If the rays of a
    parallel beam climb, a voxel falls by `climb` rows for each voxel that it lies beyond the axis.
    """

    nearness: float
    center: float
    col_step: float
    level_row: float
    level_slice: float
    row_step: float
    zooms: tuple[float, float]
    radius: float
    climb: float


class Slab(NamedTuple):
    """The voxels that are being summed, `sums[row, col, slice]`, with a depth of whole vectors.

    The first voxel is at x = `left` and y = `top`, in slice `first_slice`.
    """

    sums: np.ndarray
    left: float
    top: float
    first_slice: int


class Scratch(NamedTuple):
    """Scratch for eight views: where a column of voxels projects in each, and the detector's values along it."""

    lines: np.ndarray
    places: np.ndarray
    zooms: np.ndarray
    depths: np.ndarray
    starts: np.ndarray
    steps: np.ndarray
    phases: np.ndarray


def allocate_scratch(rows: int) -> Scratch:
    """Return scratch for one thread, for views with this many detector rows."""
    floats, wholes = np.zeros((3, NARROW), np.float32), np.zeros((2, NARROW), np.int64)
    lines = aligned_zeros(NARROW * (rows + NARROW)).reshape(NARROW, -1)
    return Scratch(lines, floats[0], floats[1], floats[2], wholes[0], wholes[1], _PHASES)


@inlined
def _phase(phases: np.ndarray, place: int) -> np.float32:
    """Return the fractional part of a fixed-point position."""
    return phases[np.uint64((place >> (_BITS - _PHASE_BITS)) & ((1 << _PHASE_BITS) - 1))]


@inlined
def _add_line(sums: np.ndarray, at: int, scratch: Scratch, view: int) -> None:
    """Interpolate one view's line along z, and add it to the column of voxels that starts at `at`.

    `place` is the row of a vector's middle, less half its length. Lane k lies at row `place + k + spread[k]`. The less
    the lanes spread, the fewer shifted loads are needed.
    """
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
    """Fill line `k` of the scratch by interpolating between two detector columns of `view`, with the FDK weight.

    Positions are counted from slice 0, so that no voxel's value depends on the slab that it is in.
    """
    place, zoom = scratch.places[k], scratch.zooms[k]
    rise = min(max(float(zoom), cone.zooms[0]), cone.zooms[1]) * cone.row_step
    step = int(rise * (NARROW << _BITS))
    level_row = cone.level_row - cone.climb * scratch.depths[k]
    start = int((level_row + (_MIDDLE_LANE - cone.level_slice) * rise - _MIDDLE_LANE) * (1 << _BITS))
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
    """Backproject filtered views `images[view, col, row]` onto the `TILE` rows of the slab from `top` on.

    The views begin at detector row `first_row`. Their first column and their last two are zero.
    `turns[(cos, sin), view]` is padded to whole vectors.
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
                    depths = cos * y - sin * x
                    zooms = 1 / larger(depths * nearness + 1, 0.05)
                    places = (cos * x + sin * y) * zooms * col_step + cone.center
                    store(scratch.places, 0, smaller(larger(places, 0), last))
                    store(scratch.zooms, 0, zooms)
                    store(scratch.depths, 0, depths)
                    # All lines come first, because a load that spans two recent stores has to wait for them.
                    for k in range(count):
                        _make_line(images, first_row, first + k, k, cone, slab, scratch)
                    for k in range(count):
                        _add_line(slab.sums, (row * cols + col) * depth, scratch, k)
