"""Robust statistics, which a few outliers do not move."""

import functools

import numpy as np

SPREAD_PER_DEVIATION = 1.4826  # the standard deviation of normal noise over its median absolute deviation
_LONGEST_NETWORK = 9  # A sorting network finds the median of so many values faster than a sliding heap does.
_VALUES_AT_ONCE = 1 << 14  # The wires of a network for so many windows stay in the second-level cache.


def robust_spread(values: np.ndarray) -> float:
    """Estimate the standard deviation of the finite values from their median absolute deviation."""
    known = values[np.isfinite(values)]
    return SPREAD_PER_DEVIATION * float(np.median(np.abs(known - np.median(known)))) if known.size else 0.0


@functools.cache
def _median_network(length: int) -> list[tuple[int, int, bool, bool]]:
    """Return the comparisons of Batcher's odd-even merge sort that the median depends on.

    Each is two wires, and whether their smaller and their larger value are needed later.
    """
    pairs, run = [], 1
    while run < length:
        for gap in (run >> shift for shift in range(run.bit_length())):
            for first in range(gap % run, length - gap, 2 * gap):
                lows = range(first, min(first + gap, length - gap))
                pairs += [(low, low + gap) for low in lows if low // (2 * run) == (low + gap) // (2 * run)]
        run *= 2
    needed, network = {length // 2}, []
    for low, high in reversed(pairs):
        if needed & {low, high}:
            network.append((low, high, low in needed, high in needed))
            needed |= {low, high}
    return network[::-1]


def _network_medians(line: np.ndarray, length: int) -> np.ndarray:
    """Return the median of the `length` values from each place on. The last places, which have too few, are zero."""
    medians, count = np.zeros_like(line), len(line) - length + 1
    for first in range(0, count, _VALUES_AT_ONCE):
        stop = min(first + _VALUES_AT_ONCE, count)
        wires = [line[first + k : stop + k] for k in range(length)]
        for low, high, needs_low, needs_high in _median_network(length):
            one, other = wires[low], wires[high]
            wires[low] = np.minimum(one, other) if needs_low else one
            wires[high] = np.maximum(one, other) if needs_high else other
        medians[first:stop] = wires[length // 2]
    return medians


def running_median(series: np.ndarray, length: int, carries_slope: bool = True) -> np.ndarray:
    """Return the running median along the last axis, over a window of odd `length`.

    Beyond its ends the series continues its slope if `carries_slope`, and is mirrored otherwise.

    >>> running_median(np.array([0.0, 1, 2, 9, 4, 5, 6]), 3)
    array([0., 1., 2., 4., 5., 5., 6.])
    """
    half = length // 2
    widths = [(0, 0)] * (series.ndim - 1) + [(half, half)]
    if carries_slope:
        padded = np.pad(series, widths, mode="reflect", reflect_type="odd")
    else:
        padded = np.pad(series, widths, mode="symmetric")
    # The rows are filtered as one long line, which is far quicker. NaN would upset the order, so it counts as largest.
    line = np.where(np.isnan(padded), np.inf, padded).ravel()
    if length <= _LONGEST_NETWORK:
        medians = _network_medians(line, length)
    else:
        from scipy.ndimage import median_filter

        medians = median_filter(line, length, origin=-half)
    return np.where(medians == np.inf, np.nan, medians).reshape(padded.shape)[..., : series.shape[-1]]
