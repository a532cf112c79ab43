"""Decide whether a file holds intensities or line integrals."""

import numpy as np

from ctrecon.io.recording import Recording
from ctrecon.messages import Messages
from ctrecon.prepare.estimate.edges import inspect_edges
from ctrecon.prepare.estimate.shade import column_profile
from ctrecon.prepare.exposures import Exposures
from ctrecon.prepare.step import Block
from geometry.masked import fill_masked, mask_unusable
from geometry.robust import robust_spread


def stated_signal(recording: Recording, exposures: Exposures, fields_are_given: bool) -> str | None:
    """Return "intensity" or "integrals" if the file states it, or flats or darks imply it. Otherwise return None."""
    if recording.signal is not None and not fields_are_given:
        return recording.signal
    return None if exposures.flats is None and exposures.darks is None else "intensity"


def _bulge(profile: np.ndarray) -> float:
    """Return how far the columns of a profile lie above both its ends on average, less how far below both.

    Comparing with both ends serves an offset detector too, which has the object at one of them.
    """
    low, high = sorted(profile[[0, -1]])
    return float(np.mean(profile - np.clip(profile, low, high)))


def _rise_with_tilt(values: np.ndarray, degrees: np.ndarray) -> float:
    """Return the mean of the steeper views less that of the others, or 0 if the scan is not a tilt series."""
    cosines = np.cos(np.radians(degrees))
    is_steep = cosines < np.median(cosines)
    if cosines.min() <= 0 or not degrees.min() < 0 < degrees.max() or not is_steep.any():
        return 0.0
    return float(values[is_steep].mean(dtype=float) - values[~is_steep].mean(dtype=float))


def _guess(values: np.ndarray, degrees: np.ndarray) -> tuple[bool, str]:
    """Return whether `values[view, row, col]` are intensities, and the reason."""
    if not values.size or values.mean(dtype=float) <= 0:
        return False, "The values are not positive"
    profile = column_profile(values.mean(axis=(0, 1)))
    bulge, rise = _bulge(profile), _rise_with_tilt(values, degrees)
    shows_air = any(edge.is_air for edge in inspect_edges(values.transpose(1, 0, 2)))
    # The paths through a slab grow with its tilt, which tells more than its edges if they show no vacuum.
    if abs(rise) > abs(bulge) and not shows_air:
        return rise < 0, f"The views get {'darker' if rise < 0 else 'brighter'} with the tilt"
    if bulge < 0:
        return True, "The edges are brighter than the middle"
    # Without air at an edge the bulge may be the beam's own, or the bore of a pipe that is wider than the detector.
    is_noisy = robust_spread(np.diff(values, 2, axis=0)) > 2  # Rounding alone leaves second differences within 2.
    are_counts = is_noisy and np.median(values % 1) == 0 and profile[[0, -1]].min() > profile.max() / 2
    if are_counts and not shows_air:
        return True, "No edge shows air, and the values are noisy whole numbers that stay far from zero"
    return False, "The edges are no brighter than the middle"


def is_plainly_counts(values: np.ndarray) -> bool:
    """Return whether some `[view, row, col]` are positive, and show the even open beam at both ends of every view."""
    lines = fill_masked(mask_unusable(values)).mean(axis=1, dtype=float)
    lines, width = lines[lines.any(axis=1)], max(lines.shape[1] // 32, 1)
    if not lines.size or lines.min() < 0:
        return False
    ends = np.array([lines[:, :width].mean(axis=1), lines[:, -width:].mean(axis=1)])
    is_even = ends.min() > 0.8 * max(ends.max(), np.percentile(lines, 95))
    return bool(is_even and (np.percentile(lines, 20, axis=1) < 0.97 * ends.min(axis=0)).all())


def guess_intensities(
    sample: Block, degrees: np.ndarray, zero_level: float | None, is_shaded: bool, messages: Messages
) -> bool:
    """Return whether the data seem to be intensities, and say why. `degrees` holds the angles of all views."""
    values = mask_unusable(sample.values) - np.float32(zero_level or 0)
    is_known = np.isfinite(values)
    views, rows = is_known.any(axis=(1, 2)), is_known.any(axis=(0, 2))
    if is_shaded:
        is_intensity, reason = True, "The open beam lies beside a shaded margin"
    else:
        is_intensity, reason = _guess(fill_masked(values[views][:, rows]), degrees[sample.views[views]])
    kind = "intensities" if is_intensity else "line integrals"
    messages.assume(f"{reason}, so the data are {kind}. --signal overrides.", f"data are {kind}")
    return is_intensity
