"""The digital difference analyzer in 3D, and the sweep over views that uses it.

A ray is followed along the axis nearest to its direction. Each lattice plane across that axis is a square
lattice, in which the blobs that the ray meets all lie in one tile of 4 x 4 points: one vector.
"""

import math
from typing import NamedTuple

import numpy as np

from geometry.bcc import BodyCentredLattice
from geometry.kernels.compile import helper, kernel
from geometry.kernels.job import BACKPROJECT, PROJECT, Job, art_step
from geometry.kernels.team import Member, meet
from geometry.kernels.vectors import WIDE, fill16, larger, load16, load_tile, smaller, store, store_tile, total
from geometry.lattice import aligned_zeros

DEGREE = 5


class Views(NamedTuple):
    """`vectors` as in `VolumeBeam`, but to cell (0, 0), and in cube sides from the lattice's corner.

    Rays go patch by patch. Patches of `patch` cells a side that are not neighbours share no tile.
    A blob's line integral is `t² * polynomial(t)`, with `t = 1 - distance² * sharpness`.
    """

    vectors: np.ndarray
    divergent: bool
    rows: int
    cells: int
    patch: int
    sharpness: float
    polynomial: np.ndarray


class Tiles(NamedTuple):
    """One ray: tile n has `weights[16n : 16n + 16]` and starts at `starts[n]`. The rest is scratch."""

    starts: np.ndarray
    weights: np.ndarray
    places: np.ndarray
    lanes: np.ndarray


def allocate_tiles(lattice: BodyCentredLattice) -> Tiles:
    planes = 2 * max(lattice.counts) + 2
    lanes = np.concatenate(np.divmod(np.arange(WIDE), 4)).astype(np.float32)
    return Tiles(np.zeros(planes, np.int64), aligned_zeros(planes * WIDE), np.zeros((4, planes), np.float32), lanes)


@helper
def _within(start: float, slope: float, count: int, low: float, high: float) -> tuple[float, float]:
    """Narrow the planes from `low` to `high` to those where `start + plane * slope` is near the lattice."""
    per_plane = 1.0 / slope if abs(slope) > 1e-12 else 1e12
    first, last = (-2.0 - start) * per_plane, (count + 1.5 - start) * per_plane
    return max(low, min(first, last)), min(high, max(first, last))


@helper
def trace(lattice: BodyCentredLattice, views: Views, view: int, row: int, col: int, tiles: Tiles) -> tuple[int, bool, int, float]:
    """Fill `tiles`. Returns their number, whether their lines run along z, their stride, and the squared norm."""
    v = views.vectors[view]
    point = (v[3] + col * v[6] + row * v[9], v[4] + col * v[7] + row * v[10], v[5] + col * v[8] + row * v[11])
    ray = (point[0] - v[0], point[1] - v[1], point[2] - v[2]) if views.divergent else (v[0], v[1], v[2])
    if abs(ray[2]) > max(abs(ray[0]), abs(ray[1])):
        main, p, q = 2, 0, 1
    elif abs(ray[0]) > abs(ray[1]):
        main, p, q = 0, 1, 2
    else:
        main, p, q = 1, 0, 2
    slope_p, slope_q = 0.5 * ray[p] / ray[main], 0.5 * ray[q] / ray[main]
    start_p, start_q = point[p] - 2 * point[main] * slope_p, point[q] - 2 * point[main] * slope_q
    count_p, count_q, stride_p, stride_q = lattice.counts[p], lattice.counts[q], lattice.strides[p], lattice.strides[q]
    low, high = _within(start_p, slope_p, count_p, 0.0, 2.0 * lattice.counts[main] - 1)
    low, high = _within(start_q, slope_q, count_q, low, high)
    if not low <= high:
        return 0, True, 0, np.float32(0)
    first = math.ceil(low)
    count = int(high) + 1 - first
    starts, weights, places, lanes = tiles
    stride_main, second, origin = lattice.strides[main], lattice.second, lattice.origin
    for n in range(count):
        plane = np.int32(first + n)
        at_p = min(max(start_p + plane * slope_p - 0.5 * (plane & 1), -2.0), count_p + 0.999999)
        at_q = min(max(start_q + plane * slope_q - 0.5 * (plane & 1), -2.0), count_q + 0.999999)
        tile_p, tile_q = np.floor(at_p) - 1, np.floor(at_q) - 1
        places[0, n], places[1, n], places[2, n], places[3, n] = tile_p - at_p, tile_q - at_q, tile_p, tile_q
        starts[n] = origin + (plane >> 1) * stride_main + (plane & 1) * second + int(tile_p * stride_p + tile_q * stride_q)
    # The squared distance from the ray is a sum of two squares in the plane's coordinates.
    length = 0.25 + slope_p**2 + slope_q**2
    pp, pq, qq = 1 - slope_p**2 / length, -slope_p * slope_q / length, 1 - slope_q**2 / length
    skew = np.float32(pq / pp)
    scale_p, scale_q = np.float32(pp * views.sharpness), np.float32((qq - pq * pq / pp) * views.sharpness)
    lane_p, lane_q = load16(lanes, 0), load16(lanes, WIDE)
    c = views.polynomial
    c0, c1, c2, c3, c4, c5 = c[0], c[1], c[2], c[3], c[4], c[5]
    squares = fill16(0)
    for n in range(count):
        dq = lane_q + places[1, n]
        dp = lane_p + places[0, n] + dq * skew
        t = larger(1 - dp * dp * scale_p - dq * dq * scale_q, 0)
        tt = t * t
        weight = tt * ((c0 + t * c1) + tt * ((c2 + t * c3) + tt * (c4 + t * c5)))
        tile_p, tile_q = places[2, n], places[3, n]
        if min(tile_p, tile_q) < 0 or tile_p > count_p - 4 or tile_q > count_q - 4:
            along_p, along_q = lane_p + tile_p, lane_q + tile_q
            room = smaller(smaller(along_p, along_q) + 1, smaller(count_p - along_p, count_q - along_q))
            weight = weight * smaller(larger(room, 0), 1)
        store(weights, n * WIDE, weight)
        squares += weight * weight
    return count, main != 2, stride_p, total(squares)


@kernel
def trace_one(lattice: BodyCentredLattice, views: Views, view: int, row: int, col: int, tiles: Tiles) -> tuple[int, bool, int, float]:
    return trace(lattice, views, view, row, col, tiles)


@helper
def _serve_ray(job: Job, view: int, ray: int, tiles: Tiles, count: int, strides: tuple[int, ...], norm: float) -> None:
    x, starts, weights = job.coefficients[0], tiles.starts, tiles.weights
    if job.mode == BACKPROJECT:
        multiple = job.data[0, view, ray]
    else:
        sums = fill16(0)
        for n in range(count):
            sums += load16(weights, n * WIDE) * load_tile(x, starts[n], strides)
        if job.mode == PROJECT:
            job.output[0, view, ray] = total(sums)
            return
        multiple, misfit = art_step(job, 0, view, ray, total(sums), job.duals[0, view, ray], norm)
        job.duals[0, view, ray] += multiple
        tiles.places[0, -1] += misfit
    if multiple != 0:
        for n in range(count):
            at = starts[n]
            store_tile(x, at, strides, load_tile(x, at, strides) + load16(weights, n * WIDE) * multiple)


@kernel
def sweep_patches(lattice: BodyCentredLattice, views: Views, chosen: np.ndarray, job: Job, member: Member, tiles: Tiles) -> None:
    """Do `job` for the `chosen` views. The patches of each of four colours are shared among the team."""
    patch = views.patch
    for view in chosen:
        tiles.places[0, -1] = 0  # beyond the last plane: this member's sum of squared misfits
        turn = 0
        for colour in range(4):
            for left in range((colour & 1) * patch, views.cells, 2 * patch):
                for top in range((colour >> 1) * patch, views.rows, 2 * patch):
                    turn += 1
                    if turn % member.size != member.rank:
                        continue
                    for col in range(left, min(left + patch, views.cells)):
                        for row in range(top, min(top + patch, views.rows)):
                            count, along_z, stride, norm = trace(lattice, views, view, row, col, tiles)
                            ray = row * views.cells + col
                            if along_z:
                                _serve_ray(job, view, ray, tiles, count, (stride,), norm)
                            else:
                                _serve_ray(job, view, ray, tiles, count, (stride, lattice.strides[1]), norm)
            if job.mode != PROJECT:
                meet(member)
        if job.mode != PROJECT and job.mode != BACKPROJECT:
            job.output[0, view, member.rank] = tiles.places[0, -1]
