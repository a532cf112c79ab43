"""Phase contrast, told by the light that gathers just outside a shadow."""

import numpy as np

from geometry.masked import fill_masked
from geometry.robust import robust_spread

_OUTSIDE, _INSIDE = 8, 3  # cells that are looked at, on the two sides of the brightest
_MOST_LINES = 1024
_PLAIN = 0.12  # of the shadow just inside the edge. Views that were interpolated overshoot by less


def _has_bright_edge(lines: np.ndarray, noise: float) -> bool:
    """Whether more light than in air arrives just before the shadow, coming from the first column."""
    shadow = np.argmax(lines > max(0.05 * np.percentile(lines, 99), 3.5 * noise), axis=1)
    is_inside = (shadow >= _OUTSIDE) & (shadow < lines.shape[1] - _INSIDE)
    if is_inside.sum() < max(len(lines) / 4, 8):
        return False
    near = np.take_along_axis(lines[is_inside], shadow[is_inside, None] + np.arange(-_OUTSIDE, _INSIDE), axis=1)
    profile = np.median(near, axis=0)
    dip = profile[:2].mean() - profile[2:_OUTSIDE].min()
    return bool(dip > max(_PLAIN * profile[_OUTSIDE:].max(), 10 * noise / np.sqrt(len(near))))


def shows_fringes(sinograms: np.ndarray) -> bool:
    """For line integrals `[row, view, col]`. An object that fills the detector cannot show them."""
    lines = sinograms.reshape(-1, sinograms.shape[2])
    if len(lines) < 8 or lines.shape[1] < 4 * _OUTSIDE:
        return False
    lines = fill_masked(lines[:: len(lines) // _MOST_LINES + 1])
    noise = robust_spread(np.diff(lines, 2)) / np.sqrt(6)
    return _has_bright_edge(lines, noise) and _has_bright_edge(lines[:, ::-1], noise)
