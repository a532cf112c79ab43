"""How well two profiles agree, and the shift at which they agree best."""

import numpy as np


def mismatch(first: np.ndarray, second: np.ndarray, floor: float) -> float:
    """0 for equal values and about 1 for unrelated ones. Values that vary by less than `floor` tell nothing."""
    if first.size < 4:
        return np.inf
    difference = first - second
    return float((difference.var() + floor**2) / (first.var() + second.var() + floor**2 + 1e-300))


def lowest_point(places: np.ndarray, costs: np.ndarray) -> float:
    """The place of the lowest cost, refined by a parabola. `places` are evenly spaced."""
    k = int(np.argmin(costs))
    if not 0 < k < len(costs) - 1 or not 0 < (curvature := costs[k - 1] - 2 * costs[k] + costs[k + 1]) < np.inf:
        return float(places[k])
    return float(places[k] + (places[1] - places[0]) * (costs[k - 1] - costs[k + 1]) / (2 * curvature))


def binomial_blur(values: np.ndarray) -> np.ndarray:
    """A binomial blur along the last axis, which makes costs parabolic near their lowest point."""
    for _ in range(2):
        padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
        values = (padded[..., :-2] + 2 * values + padded[..., 2:]) / 4
    return values


def shift_costs(first: np.ndarray, second: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The mismatch of `first[k]` and `second[k + shift]` for each whole shift."""
    first, second, n = binomial_blur(first), binomial_blur(second), len(first)
    floor = 0.02 * first.std()
    return np.array(
        [mismatch(first[max(-s, 0) : n - max(s, 0)], second[max(s, 0) : n - max(-s, 0)], floor) for s in shifts]
    )


def best_shift(first: np.ndarray, second: np.ndarray, reach: int, around: int = 0) -> float:
    shifts = np.arange(max(around - reach, 4 - len(first)), min(around + reach, len(first) - 4) + 1)
    return lowest_point(shifts, shift_costs(first, second, shifts))
