"""The direction of the axis and the shift of each view: several beginnings are tried, and the best is refined."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrecon.prepare.estimate.first_shifts import first_shifts
from ctrecon.prepare.estimate.matching import lowest_point
from ctrecon.prepare.estimate.moments import Moments, has_vacuum
from ctrecon.prepare.estimate.reprojections import Matched, Matcher, without_translation
from ctrecon.prepare.estimate.series import Alignment, Series
from ctrecon.prepare.estimate.tilt_axis import likely_axes
from geometry.beams import FanBeam

STEEPEST = 50  # degrees
_COARSEST = 32  # cells
_TRIAL_STEPS, _COARSE_STEPS, _FINE_STEPS = 4, 20, 8
_CANDIDATES, _NEARLY_UPRIGHT = 3, 2.0  # the latter in degrees
_FEWEST_ROWS_FOR_AXIS, _STRIDES = 24, 6
_PLAINLY_BETTER = 0.9  # of the misfit, to go against the upright axis or the stated sense


class Freedom(NamedTuple):
    """`degrees` is the axis if it is stated, which `turns` lets be refined. `heights` are those of usable rows."""

    degrees: float | None
    turns: bool
    heights: tuple[float, float] = (-np.inf, np.inf)


def _turned(alignment: Alignment, misfit: Callable[[Alignment], float], stride: float) -> Alignment:
    """A volume takes up most of a wrong turn, so the turn is searched for and not stepped toward."""
    misfits = {k: misfit(alignment.turned(k * stride)) for k in (-1, 0, 1)}
    while (best := min(misfits, key=misfits.__getitem__)) in (min(misfits), max(misfits)) and abs(best) < _STRIDES:
        further = best + int(np.sign(best))
        misfits[further] = misfit(alignment.turned(further * stride))
    places = np.array(sorted(misfits))
    return alignment.turned(stride * lowest_point(places, np.array([misfits[k] for k in places])))


def _matcher(series: Series, vacuum: bool, freedom: Freedom) -> Matcher:
    distances = np.maximum(freedom.heights[0] - series.heights, series.heights - freedom.heights[1])
    return Matcher(series, vacuum, distances <= max(distances.min(), 0))


def _begun(matcher: Matcher, series: Series, degrees: float, vacuum: bool) -> Matched:
    starts = (without_translation(shifts, series.beam.angles_deg) for shifts in first_shifts(series, degrees, vacuum))
    return min((matcher.shifted(Alignment(degrees, one), _TRIAL_STEPS) for one in starts), key=lambda one: one.misfit)


def _axes(series: Series, freedom: Freedom) -> list[float]:
    """The first stands unless another is plainly better."""
    if freedom.degrees is not None or not freedom.turns:
        return [freedom.degrees or 0.0]
    return [0.0, *(degrees for degrees in likely_axes(series, _CANDIDATES) if abs(degrees) > _NEARLY_UPRIGHT)]


def _turning_back(series: Series) -> Series:
    return replace(series, beam=replace(series.beam, angles_deg=-series.beam.angles_deg))


def find_alignment(series: Series, freedom: Freedom) -> Matched:
    """An axis that is found to lie beyond `STEEPEST` is not refined, since the views are to be read the other way."""
    levels = [series]
    while levels[0].beam.cells >= 2 * _COARSEST:
        levels.insert(0, levels[0].coarser(2))
    middling = levels[min(1, len(levels) - 1)]
    freedom = freedom._replace(turns=freedom.turns and series.values.shape[1] >= _FEWEST_ROWS_FOR_AXIS)
    axes = _axes(middling, freedom)
    vacuum = any(has_vacuum(levels[0], degrees) for degrees in axes)
    matcher = _matcher(levels[0], vacuum, freedom)
    tried = [(_begun(matcher, middling, degrees, vacuum), levels) for degrees in axes]
    if isinstance(series.beam, FanBeam):  # a later step settles the sense, from the aligned views
        others = [_turning_back(level) for level in levels]
        tried.append((_begun(_matcher(others[0], vacuum, freedom), _turning_back(middling), axes[0], vacuum), others))
    misfits = np.array([one.misfit for one, _ in tried])
    misfits[0] *= _PLAINLY_BETTER
    best, levels = tried[int(misfits.argmin())]
    if abs(best.alignment.degrees) > STEEPEST and freedom.degrees is None:
        return best
    for level in levels[:1] + levels:
        matcher = _matcher(level, vacuum, freedom)
        alignment = best.alignment
        if freedom.turns:
            exact = Moments(level, alignment) if vacuum and not isinstance(series.beam, FanBeam) else None
            judge = exact if exact is not None and exact.is_usable else matcher
            alignment = _turned(alignment, judge.misfit, math.degrees(1.5 / level.beam.cells))
        best = matcher.shifted(alignment, _FINE_STEPS if level.beam.cells >= 3 * _COARSEST else _COARSE_STEPS)
    return best
