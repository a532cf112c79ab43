"""Choose the binning, the planes and the views of each level, within what a fit may spend."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ctrecon.calibrate.refine.levels import (
    FEWEST_ROWS,
    Level,
    Views,
    read_level,
    rows_around,
    views_needed,
)
from ctrecon.calibrate.refine.parameters import is_full_turn
from ctrecon.prepare.estimate.slices import FLATTEST_CONE
from geometry.pose import Pose

COARSEST = 40  # The first level has from so many columns to twice as many.
_MOST_VALUES = 1.2e7  # A level holds no more, which bounds the memory.


class Effort(NamedTuple):
    """What a fit may spend on each level: the detector pixels that it reads, and the samples that it backprojects.

    Trials have about `trial_rays` rays in all their planes, and take the finest `trial_levels` levels. There are at
    most `planes` planes, and on each level the terms are chosen at most `rounds` times. Steps under `tolerance`
    pixels of the level end it. If the fit `verifies`, the errors of terms without a correction are put to a test.
    """

    pixels: float
    samples: float
    trial_rays: float
    planes: int
    trial_levels: int
    rounds: int
    tolerance: float
    verifies: bool = False


def level_widths(views: Views, pose: Pose, effort: Effort) -> list[int]:
    """Return the columns in a pixel of each level. Views that lie far apart cannot support the finest ones."""
    most = max(2.5 * len(pose.angles_deg) * min(180 / max(np.ptp(pose.angles_deg), 1), 1), 2 * COARSEST)
    widths = [1 << max(int(math.log2(views.columns / COARSEST)), 0)]
    while widths[-1] > 1 and (columns := views.columns // (widths[-1] // 2)) <= most:
        rays = (
            columns
            * views_needed(pose.angles_deg, columns)
            * (plane_count(pose, effort) if views.rows >= FEWEST_ROWS else 1)
        )
        if not is_full_turn(pose.angles_deg) and rays > effort.trial_rays:
            break
        widths.append(widths[-1] // 2)
    return widths


def plane_count(pose: Pose, effort: Effort) -> int:
    return effort.planes + 2 if is_full_turn(pose.angles_deg) else min(effort.planes, 3)


def _heights(detail: np.ndarray, pose: Pose, count: int, down: int, as_fans: bool) -> list[float]:
    """Return the heights of up to `count` planes that share the rows' detail evenly, and lie two bins apart or more."""
    rows = np.arange(len(detail))
    heights = (rows - pose.center_row) * pose.aspect / math.cos(math.radians(pose.out_of_plane_deg))
    inset = np.minimum(rows, rows[::-1])
    usable = inset >= min(3.5 * down, inset.max())
    if pose.beam == "cone" and as_fans:  # Only planes near the source's can be taken for fans.
        usable &= np.abs(heights) <= max(FLATTEST_CONE / pose.nearness, 1)
    if not usable.any():
        return []
    shares = np.cumsum(detail * usable) / (detail * usable).sum()
    even = np.searchsorted(shares, (np.arange(count) + 0.5) / count)
    # Climbing rays spread even a thin plate over many rows. That part of the spread is not one of height.
    climbing = pose.center * math.sin(math.radians(pose.out_of_plane_deg)) / pose.aspect / 2
    share = math.sqrt(max(1 - climbing**2 / (even.var() + 1e-9), 0.1))
    chosen: list[int] = []
    for row in np.rint(even.mean() + share * (even - even.mean())).astype(int).tolist():
        chosen += [row] * (not chosen or row - chosen[-1] >= 2 * down)
    return heights[chosen].tolist()


def _layouts(
    views: Views, detail: np.ndarray | None, pose: Pose, width: int, planes: int, as_fans: bool
) -> Iterator[tuple]:
    """Yield the rows in a bin and each plane's rows, from the layout that shows most to the one that reads least."""
    if detail is None:
        yield views.rows, {0.0: range(views.rows)}
        return
    down, radius = max(min(round(width / pose.aspect), views.rows // 12), 1), max(pose.center, views.columns / 2)
    while down:
        heights = _heights(detail, pose, planes, down, as_fans)
        if heights:
            yield down, {height: rows_around(pose, height, 0.8 * radius, down, views.rows) for height in heights}
        planes, down = (planes - 2, down) if planes > 2 else (planes, down // 2)


def affordable_level(
    views: Views, detail: np.ndarray | None, pose: Pose, width: int, effort: Effort, planes: int, as_fans: bool
) -> Level | None:
    """Read the first layout that the effort allows, with as many views as it allows. Return None if there is none."""
    count, needed = len(pose.angles_deg), views_needed(pose.angles_deg, views.columns // width)
    for down, bands in _layouts(views, detail, pose, width, planes, as_fans):
        rows = min(sum(max(len(one), views.rows_at_once) for one in bands.values()), views.rows)
        kept = min(sum(map(len, bands.values())), views.rows) / down * views.columns / width
        affordable = min(effort.pixels / (rows * views.columns * views.binned_pixels), _MOST_VALUES / kept)
        if affordable >= 0.7 * needed:
            stride = min(math.ceil(count / affordable), max(round(count / needed), 1))
            return read_level(views, pose.angles_deg, (down, width), bands, stride)
    return None
