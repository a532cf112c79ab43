"""Statistics that a few wild values do not move."""

import numpy as np

SPREAD_PER_DEVIATION = 1.4826  # the standard deviation of normal noise over its median absolute deviation


def robust_spread(values: np.ndarray) -> float:
    """The standard deviation that the finite values would have, were they normal."""
    known = values[np.isfinite(values)]
    return SPREAD_PER_DEVIATION * float(np.median(np.abs(known - np.median(known)))) if known.size else 0.0


def running_median(series: np.ndarray, length: int) -> np.ndarray:
    """Along the last axis, over an odd `length`. A slope is carried on beyond the ends.

    >>> running_median(np.array([0.0, 1, 2, 9, 4, 5, 6]), 3)
    array([0., 1., 2., 4., 5., 5., 6.])
    """
    widths = [(0, 0)] * (series.ndim - 1) + [(length // 2, length // 2)]
    padded = np.pad(series, widths, mode="reflect", reflect_type="odd")
    return np.partition(np.lib.stride_tricks.sliding_window_view(padded, length, axis=-1), length // 2)[
        ..., length // 2
    ]
