"""The angular range that a list of view angles covers, whatever their order and spacing."""

from typing import NamedTuple

import numpy as np


class Arc(NamedTuple):
    """The angular range of a scan. View `order[k]` lies `turned[k]` degrees after the start of the arc.

    `step` is the typical gap between views, in degrees. `is_full` says that the views cover the whole period.
    """

    order: np.ndarray
    turned: np.ndarray
    step: float
    is_full: bool

    @property
    def degrees(self) -> float:
        """The length of the arc, counting one step for the last view."""
        return 360.0 if self.is_full else float(self.turned[-1] + self.step)


def arc_of(angles_deg: np.ndarray, period: float = 360) -> Arc:
    """Return the arc that these angles cover modulo `period` degrees. It starts after the widest gap.

    >>> arc = arc_of(np.array([10.0, -20, 0, -10]))
    >>> arc.order, arc.turned, arc.degrees
    (array([1, 3, 2, 0]), array([ 0., 10., 20., 30.]), 40.0)
    """
    wrapped = np.round(angles_deg, 9) % period
    order = np.argsort(wrapped, kind="stable")
    gaps = np.diff(wrapped[order], append=wrapped[order[0]] + period)
    widest = len(gaps) - 1 - int(np.argmax(np.round(gaps, 6)[::-1]))
    order = np.roll(order, -widest - 1)
    others = np.delete(gaps, widest)
    step = float(others @ others / others.sum()) if others.sum() > 0 else 0.0
    # A full turn may lack a view: a gap of two steps passes, and one of three does not.
    is_full = bool(gaps[widest] <= min(2.5 * others.max(initial=0), period / 4) + 1e-6)
    return Arc(order, (wrapped[order] - wrapped[order[0]]) % period, step, is_full)


def unwrapped(angles_deg: np.ndarray) -> np.ndarray:
    """Return the angles without their jumps of a whole turn, if the scan then turns one way throughout.

    >>> unwrapped(np.array([340.0, 350, 0, 10]))
    array([340., 350., 360., 370.])
    """
    continued = np.unwrap(angles_deg, period=360)
    steps = np.diff(continued)
    return continued if ((steps >= 0).all() or (steps <= 0).all()) and (np.abs(steps) < 90).all() else angles_deg


def span_of(angles_deg: np.ndarray) -> float:
    """Return the degrees through which a scan turns, counting one step for the last view."""
    return float(np.ptp(unwrapped(angles_deg))) * len(angles_deg) / max(len(angles_deg) - 1, 1)


def stretched(angles_deg: np.ndarray, factor: float) -> np.ndarray:
    """Return the angles stretched about their mean, so that the image is not turned."""
    angles = unwrapped(angles_deg)
    return angles.mean() + factor * (angles - angles.mean())
