"""Parallel views taken whole.

In a parallel view the points of every lattice row project at the same spacing. Lay a fine grid on the
detector whose step divides that spacing, and store it phase by phase: then a lattice row lands on the
grid by one shifted vector addition, with no footprint evaluated for any point. The footprint is applied
once for each ray, to the grid. The shift from row to row is the DDA.

Rays of a view overlap only their neighbours, so ART over the view is a projection, a banded triangular
solve in the view's Gram matrix, and a backprojection. The iterates are those of ray-by-ray ART.
"""

import math
from typing import NamedTuple

import numpy as np

from geometry.footprints import SAMPLES, Footprint
from geometry.kernels.compile import helper, kernel
from geometry.kernels.job import ART, BACKPROJECT, PROJECT, Job, Rays, art_gain
from geometry.kernels.rows import direction_of, look_up
from geometry.kernels.team import Member, add_up
from geometry.kernels.vectors import WIDE, fill16, load16, store, total
from geometry.lattice import PAD, Lattice, aligned_zeros

FINEST = 6  # views whose grid would be this many times finer than needed go ray by ray
_TAIL = np.repeat(np.array([1, 0], np.float32), WIDE)


class Shear(NamedTuple):
    """One view's fine grid. Lattice row r starts `first + r * slope (+ stagger)` spacings into it."""

    first: float
    slope: float
    stagger: float
    phases: int
    length: int
    per_unit: float  # fine steps for each unit of a ray's offset, with its sign
    middle: float  # the fine index of offset 0
    half_taps: int


class Grids(NamedTuple):
    """Scratch: the grid by phases (to gather into and to spread from), in order, and one view's rays."""

    gathered: np.ndarray
    spread: np.ndarray
    fine: np.ndarray
    taps: np.ndarray
    sums: np.ndarray
    steps: np.ndarray
    gains: np.ndarray
    tail: np.ndarray


def shearable(lattice: Lattice, footprint: Footprint, cosines: np.ndarray) -> np.ndarray:
    return np.abs(cosines) * lattice.spacing * FINEST >= footprint.step


def allocate_grids(lattice: Lattice, footprint: Footprint, cells: int) -> Grids:
    span = 2 * math.hypot(lattice.top, min(lattice.left)) + 6 * footprint.radius
    phases = int(lattice.spacing / footprint.step) + 2
    size = int(2 * FINEST * (span / footprint.step + 4 * WIDE)) + 12 * WIDE * phases
    taps = int(2 * FINEST * footprint.radius / footprint.step) + 4 * WIDE
    gathered, spread, fine = (aligned_zeros(size) for _ in range(3))
    sums, steps, gains = (aligned_zeros(2 * cells) for _ in range(3))
    return Grids(gathered, spread, fine, aligned_zeros(taps), sums, steps, gains, _TAIL)


@helper
def _plan(lattice: Lattice, footprint: Footprint, rays: Rays, view: int) -> Shear:
    sign = 1.0 if rays.turns[view, 0] > 0 else -1.0
    cos, sin = sign * rays.turns[view, 0], sign * rays.turns[view, 1]
    stretch = cos * lattice.spacing
    phases = int(stretch / footprint.step) + 1
    half = (abs(sin) * lattice.top - cos * min(lattice.left) + 2 * footprint.radius) / stretch + 4
    return Shear(
        half + (cos * lattice.left[0] + sin * lattice.top) / stretch,
        -sin * lattice.row_spacing / stretch,
        (lattice.left[1] - lattice.left[0]) / lattice.spacing,
        phases,
        (int(2 * half) // WIDE + 3) * WIDE,
        sign * phases / stretch,
        half * phases,
        int(footprint.radius * phases / stretch) + 1,
    )


@helper
def _locate(shear: Shear, r: int) -> tuple[int, float]:
    """Where lattice row r starts in the grid stored by phases, and its share in the next phase."""
    position = shear.first + r * shear.slope + (r & 1) * shear.stagger
    whole = int(position)
    between = (position - whole) * shear.phases
    phase = min(int(between), shear.phases - 1)
    return phase * shear.length + whole, np.float32(between - phase)


@helper
def _gather_row(lattice: Lattice, shear: Shear, r: int, x: np.ndarray, grid: np.ndarray) -> None:
    at, share = _locate(shear, r)
    # Unaligned loads cost less than unaligned stores, and what they catch beyond the row is zero.
    lead = at & (WIDE - 1)
    at -= lead
    source = (r + 1) * lattice.stride + PAD - lead
    rest = np.float32(1) - share
    for k in range((lattice.counts[r & 1] + lead + WIDE - 1) >> 4):
        run = load16(x, source + k * WIDE)
        lower, upper = at + k * WIDE, at + shear.length + k * WIDE
        store(grid, lower, load16(grid, lower) + run * rest)
        store(grid, upper, load16(grid, upper) + run * share)


@helper
def _spread_row(lattice: Lattice, shear: Shear, r: int, x: np.ndarray, grid: np.ndarray, tail: np.ndarray) -> None:
    at, share = _locate(shear, r)
    target = (r + 1) * lattice.stride + PAD
    rest = np.float32(1) - share
    whole = lattice.counts[r & 1] >> 4
    for k in range(whole):
        run = load16(x, target) + load16(grid, at) * rest + load16(grid, at + shear.length) * share
        store(x, target, run)
        at, target = at + WIDE, target + WIDE
    run = load16(grid, at) * rest + load16(grid, at + shear.length) * share
    store(x, target, load16(x, target) + run * load16(tail, WIDE - (lattice.counts[r & 1] & (WIDE - 1))))


@helper
def _clear(array: np.ndarray, count: int) -> None:
    for k in range(0, count, WIDE):
        store(array, k, fill16(0))


@helper
def _interleave(shear: Shear, by_phase: np.ndarray, fine: np.ndarray) -> None:
    phases, length = shear.phases, shear.length
    for k in range(0, length - WIDE, WIDE):  # the phase after the last is the first, one point on
        store(by_phase, k + 1, load16(by_phase, k + 1) + load16(by_phase, phases * length + k))
    for phase in range(phases):
        for k in range(0, length, 4):
            for j in range(4):
                fine[np.uint64((k + j) * phases + phase)] = by_phase[np.uint64(phase * length + k + j)]


@helper
def _deinterleave(shear: Shear, fine: np.ndarray, by_phase: np.ndarray) -> None:
    phases, length = shear.phases, shear.length
    for phase in range(phases):
        for k in range(0, length, 4):
            for j in range(4):
                by_phase[np.uint64(phase * length + k + j)] = fine[np.uint64((k + j) * phases + phase)]
    for k in range(0, length - WIDE, WIDE):
        store(by_phase, phases * length + k, load16(by_phase, k + 1))


@helper
def _sample_taps(footprint: Footprint, level: int, rays: Rays, view: int, shear: Shear, taps: np.ndarray) -> int:
    """Sample the footprint on the fine grid, and return how many vectors that takes."""
    profile = footprint.table[level, direction_of(footprint, rays.turns[view, 0], rays.turns[view, 1])]
    per_step = np.float32(SAMPLES / footprint.radius / abs(shear.per_unit))
    vectors = (2 * shear.half_taps + WIDE - 1) >> 4
    for k in range(vectors * WIDE + 1):
        taps[k] = look_up(profile, np.float32(k - shear.half_taps) * per_step)
    return vectors


@helper
def _window(shear: Shear, offset: float) -> tuple[int, float]:
    """The first fine index under a ray (negative if it misses), and the ray's fraction of a step."""
    position = shear.middle + offset * shear.per_unit - shear.half_taps + 1
    if not 0 <= position <= 2 * (shear.middle - shear.half_taps) + 2:
        return -1, np.float32(0)
    return int(position), np.float32(position - int(position))


@helper
def _ray_taps(taps: np.ndarray, k: int, fraction: float) -> float:
    after = load16(taps, k * WIDE + 1)
    return after + (load16(taps, k * WIDE) - after) * fraction


@helper
def _grid_to_rays(footprint: Footprint, rays: Rays, view: int, shear: Shear, grids: Grids) -> None:
    fine, taps, sums = grids.fine, grids.taps, grids.sums
    _interleave(shear, grids.gathered, fine)
    vectors = _sample_taps(footprint, 2, rays, view, shear, taps)
    for cell in range(len(rays.offsets)):
        start, fraction = _window(shear, rays.offsets[cell])
        weighted = fill16(0)
        if start >= 0:
            for k in range(vectors):
                weighted += _ray_taps(taps, k, fraction) * load16(fine, start + k * WIDE)
        sums[cell] = total(weighted)


@helper
def _rays_to_grid(footprint: Footprint, rays: Rays, view: int, shear: Shear, steps: np.ndarray, grids: Grids) -> None:
    fine, taps = grids.fine, grids.taps
    _clear(fine, shear.phases * shear.length)
    vectors = _sample_taps(footprint, 2, rays, view, shear, taps)
    for comb in range(8):  # neighbours overlap, and a load just after an overlapping store stalls
        for cell in range(comb, len(rays.offsets), 8):
            start, fraction = _window(shear, rays.offsets[np.uint64(cell)])
            if start >= 0:
                step = steps[np.uint64(cell)]
                for k in range(vectors):
                    at = start + k * WIDE
                    store(fine, at, load16(fine, at) + _ray_taps(taps, k, fraction) * step)
    _deinterleave(shear, fine, grids.spread)


@helper
def _solve_band(job: Job, s: int, view: int, gram: np.ndarray, member: Member, grids: Grids) -> None:
    """Turn a view's ray sums into the multiples that ART, going cell by cell, adds of each row."""
    sums, steps, pulls = grids.sums, grids.steps, grids.gains
    data, weights, duals = job.data[s, view], job.weights[s, view], job.duals[s, view]
    cells, band, trust = len(data), len(gram), job.confidences[s]
    for cell in range(cells):
        sums[np.uint64(cells + cell)] = duals[cell] if member.rank == 0 else np.float32(0)
    add_up(member, sums, 2 * cells)
    for cell in range(cells):
        confidence = trust * weights[cell]
        gain = art_gain(confidence, gram[0, cell], job.relaxation)
        pulls[cell] = gain * confidence
        steps[cell] = -gain * sums[np.uint64(cells + cell)]
    previous = misfit = np.float32(0)
    for cell in range(cells):
        residual = data[cell] - sums[cell]
        for back in range(min(band - 1, cell), 1, -1):
            residual -= gram[np.uint64(back), cell] * steps[np.uint64(cell - back)]
        misfit += weights[cell] * (residual - gram[1, cell] * previous) ** 2
        previous = (steps[cell] + pulls[cell] * residual) - (pulls[cell] * gram[1, cell]) * previous
        steps[cell] = previous
    if member.rank == 0:
        for cell in range(cells):
            duals[cell] += steps[cell]
        job.output[s, view, 0] = misfit


@helper
def sweep_views(
    lattice: Lattice, footprint: Footprint, rays: Rays, views: np.ndarray, gram: np.ndarray,
    job: Job, s: int, member: Member, grids: Grids,
) -> None:  # fmt: skip
    """Do `job` for slice `s`. One pass over the lattice backprojects a view and projects the next."""
    x = job.coefficients[s]
    previous = current = _plan(lattice, footprint, rays, views[0])
    for turn in range(len(views) + 1):
        spreading = turn > 0 and job.mode != PROJECT
        gathering = turn < len(views) and job.mode != BACKPROJECT
        view = views[min(turn, len(views) - 1)]
        previous, current = current, _plan(lattice, footprint, rays, view)
        if gathering:
            _clear(grids.gathered, (current.phases + 1) * current.length)
        # Gathering trails by one row, so that it never loads what has only just been stored.
        for r in range(member.rank, lattice.rows + member.size, member.size):
            if spreading and r < lattice.rows:
                _spread_row(lattice, previous, r, x, grids.spread, grids.tail)
            if gathering and r >= member.size:
                _gather_row(lattice, current, r - member.size, x, grids.gathered)
        if turn == len(views):
            break
        if gathering:
            _grid_to_rays(footprint, rays, view, current, grids)
        if job.mode == PROJECT:
            add_up(member, grids.sums, len(rays.offsets))
            if member.rank == 0:
                for cell in range(len(rays.offsets)):
                    job.output[s, view, cell] = grids.sums[cell]
            continue
        if job.mode == ART:
            _solve_band(job, s, view, gram[view], member, grids)
        _rays_to_grid(footprint, rays, view, current, grids.steps if job.mode == ART else job.data[s, view], grids)


@kernel
def fill_gram(
    lattice: Lattice, footprint: Footprint, rays: Rays, views: np.ndarray, gram: np.ndarray, grids: Grids
) -> None:
    """Set `gram[view, back, cell]` to the product of the rows of `cell` and `cell - back`."""
    density, fine, taps, own = grids.gathered, grids.fine, grids.taps, grids.spread
    for view in views:
        shear = _plan(lattice, footprint, rays, view)
        _clear(density, (shear.phases + 1) * shear.length)
        for r in range(lattice.rows):  # a row of ones is a step up and a step down, summed below
            at, share = _locate(shear, r)
            for place, weight in ((at, np.float32(1) - share), (at + shear.length, share)):
                density[place] += weight
                density[place + lattice.counts[r & 1]] -= weight
        for phase in range(shear.phases + 1):
            running = 0.0
            for k in range(phase * shear.length, (phase + 1) * shear.length):
                running += density[k]
                density[k] = running if running > 1e-4 else 0.0
        _interleave(shear, density, fine)
        vectors = _sample_taps(footprint, 1, rays, view, shear, taps)
        width = vectors * WIDE
        _clear(own, 3 * width)
        for cell in range(len(rays.offsets)):
            start, fraction = _window(shear, rays.offsets[cell])
            if start < 0:
                continue
            for k in range(vectors):
                store(own, width + k * WIDE, _ray_taps(taps, k, fraction) * load16(fine, start + k * WIDE))
            for back in range(min(gram.shape[1], cell + 1)):
                other, fraction = _window(shear, rays.offsets[cell - back])
                product = fill16(0)
                if other >= 0 and abs(other - start) < width:
                    for k in range(vectors):
                        product += _ray_taps(taps, k, fraction) * load16(own, width + other - start + k * WIDE)
                gram[view, back, cell] = total(product)
