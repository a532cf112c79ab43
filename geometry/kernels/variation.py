"""Total variation on any lattice: one step of its dual, and a survey of the gradients."""

from typing import NamedTuple

import numpy as np

from geometry.kernels.compile import helper, kernel
from geometry.kernels.team import Member, meet, share_of
from geometry.kernels.vectors import WIDE, fill16, larger, load16, smaller, square_root, store_some
from geometry.lattice import Runs

# Adding this and taking it away ends the decay of air toward subnormal numbers, which some processors crawl through.
_FLUSH = 2.0**-20


class Steering(NamedTuple):
    """One slice's state. All are laid out as its lattice is, but `guide`, which is `[group, channel, place]`.

    `flows[n]` is the dual of the differences to neighbour n, and `shift` is what flows and bounds now add to `x`.
    The guide's channels are the differences that cost nothing, the radius of the flows, and a toll on x itself.
    """

    x: np.ndarray
    anchor: np.ndarray
    shift: np.ndarray
    flows: np.ndarray
    guide: np.ndarray


@helper
def _gain(runs: Runs, n: int) -> np.float32:
    return np.float32(runs.rise if n == len(runs.neighbours) - 1 else 1)


@helper
def _difference(runs: Runs, run: int, x: np.ndarray, at: int, n: int, here: np.ndarray) -> np.ndarray:
    is_lacking = run >= runs.top and n == len(runs.neighbours) - 1
    return (load16(x, at + (0 if is_lacking else runs.neighbours[n])) - here) * _gain(runs, n)


@helper
def _ascend(runs: Runs, run: int, state: Steering) -> None:
    x, _, _, flows, guide = state
    count, storage, width = len(runs.neighbours), flows.shape[1], guide.shape[2]
    step = np.float32(0.4 / (count - 1 + runs.rise**2))
    start, lead, stop = runs.starts[run], runs.groups[run] * (count + 2) * width, runs.linked[run, 1]
    for k in range(runs.linked[run, 0], stop, WIDE):
        at, here, squares = start + k, load16(x, start + k), fill16(1e-30)
        for n in range(count):
            excess = _difference(runs, run, x, at, n, here) - load16(guide, lead + n * width + k)
            flow = load16(flows, n * storage + at) + excess * step
            squares += flow * flow
        shrink = smaller(load16(guide, lead + count * width + k) / square_root(squares), 1)
        for n in range(count):
            excess = _difference(runs, run, x, at, n, here) - load16(guide, lead + n * width + k)
            store_some(flows, n * storage + at, (load16(flows, n * storage + at) + excess * step) * shrink, stop - k)


@helper
def _descend(runs: Runs, run: int, state: Steering, low: float, high: float, drift: float) -> None:
    x, anchor, shift, flows, guide = state
    start, storage = runs.starts[run], flows.shape[1]
    tolls = ((runs.groups[run] + 1) * guide.shape[1] - 1) * guide.shape[2]
    for k in range(0, runs.length, WIDE):
        at, left = start + k, runs.length - k
        unsteered = load16(x, at) - load16(shift, at)
        steered = unsteered - load16(guide, tolls + k)
        for n in range(len(runs.neighbours)):
            inflow = load16(flows, n * storage + at) - load16(flows, n * storage + at - runs.neighbours[n])
            steered += inflow * _gain(runs, n)
        steered = smaller(larger(steered, low), high)
        old_anchor = load16(anchor, at)
        move = (steered - old_anchor) * drift
        store_some(shift, at, steered - unsteered, left)
        store_some(anchor, at, (old_anchor + move + _FLUSH) - _FLUSH, left)
        store_some(x, at, steered + move, left)


@kernel
def steer(runs: Runs, state: Steering, low: float, high: float, drift: float, member: Member) -> None:
    """Move `x` toward low variation and into its bounds, and the anchor by `drift` of the way to it."""
    first, stop = share_of(member, len(runs.starts))
    # Neighbours lie further on, so only runs that look into the next member's share must go first.
    shared = stop
    while shared > first and runs.starts[shared - 1] + max(runs.neighbours) + runs.length > runs.starts[stop - 1]:
        shared -= 1
    for run in range(shared, stop):
        _ascend(runs, run, state)
    meet(member)
    for run in range(first, stop):
        if run < shared:
            _ascend(runs, run, state)
        _descend(runs, run, state, low, high, drift)


@kernel
def survey(runs: Runs, state: Steering, edge: float, sums: np.ndarray) -> None:
    """Add to `sums[group, channel, place]`: weighted differences, their weight, the distance from the guide, and 1.

    The weight fades where the differences are further than `edge` from the guide's.
    """
    x, guide = state.x, state.guide
    count, width = len(runs.neighbours), guide.shape[2]
    sharpness = np.float32(1 / edge**2)
    for run in range(len(runs.starts)):
        lead, out, stop = (
            runs.groups[run] * (count + 2) * width,
            runs.groups[run] * (count + 3) * width,
            runs.linked[run, 1],
        )
        for k in range(runs.linked[run, 0], stop, WIDE):
            at = runs.starts[run] + k
            here, squares = load16(x, at), fill16(0)
            for n in range(count):
                excess = _difference(runs, run, x, at, n, here) - load16(guide, lead + n * width + k)
                squares += excess * excess
            root = 1 / (1 + squares * sharpness)
            for n in range(count):
                place = out + n * width + k
                difference = _difference(runs, run, x, at, n, here)
                store_some(sums, place, load16(sums, place) + difference * root * root, stop - k)
            for n, value in enumerate((root * root, square_root(squares), fill16(1))):
                place = out + (count + n) * width + k
                store_some(sums, place, load16(sums, place) + value, stop - k)
