"""Resolution by Fourier ring correlation. The halves are inverted plainly, since a prior would make them agree."""

from typing import NamedTuple

import numpy as np

THRESHOLD = 1 / 7  # at which all the views together hold as much signal as noise
_RINGS, _SMOOTHED_OVER = 64, 3


class Rings(NamedTuple):
    """`frequencies` are in cycles a pixel. `period` is in pixels, and None if the pixels themselves are the limit."""

    frequencies: np.ndarray
    correlations: np.ndarray
    period: float | None


def ring_correlation(first: np.ndarray, second: np.ndarray) -> Rings:
    """Of two square pictures, within their round field."""
    from scipy import fft, ndimage

    side, count = len(first), min(_RINGS, max(len(first) // 4, 2))
    places = np.linspace(-1, 1, side, dtype=np.float32)
    window = np.sin(np.pi / 2 * np.clip(5 - 5 * np.hypot(places[:, None], places), 0, 1)) ** 2
    one, other = (fft.rfft2((image - image.mean()) * window).ravel().astype(complex) for image in (first, second))
    rings = (2 * count * np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))).astype(int).ravel()
    shared, *powers = (
        np.bincount(rings, (a * b.conj()).real, count)[:count] for a, b in ((one, other), (one, one), (other, other))
    )
    correlations = shared / np.maximum(np.sqrt(powers[0] * powers[1]), 1e-300)
    frequencies, calm = (np.arange(count) + 0.5) / (2 * count), ndimage.median_filter(correlations, _SMOOTHED_OVER)
    if not (below := np.flatnonzero(calm < THRESHOLD)).size:
        return Rings(frequencies, correlations, None)
    pair = [below[0], max(below[0] - 1, 0)]
    return Rings(frequencies, correlations, 1 / float(np.interp(THRESHOLD, calm[pair], frequencies[pair])))
