"""Fit the corrections from coarse to fine. Each level starts from the last one's result, and adds to its evidence."""

import math

import numpy as np

from ctrecon.calibrate.refine.descent import DEVIATIONS, Criterion, Descent, Fitted
from ctrecon.calibrate.refine.effort import COARSEST, Effort, affordable_level, level_widths, plane_count
from ctrecon.calibrate.refine.levels import (
    FEWEST_ROWS,
    Views,
    detail_by_row,
)
from ctrecon.calibrate.refine.opposite_views import OppositeViews
from ctrecon.calibrate.refine.parameters import TERMS, Course, implausible_terms, is_full_turn
from ctrecon.calibrate.refine.trial_residual import TrialResidual, plane_of
from ctrecon.calibrate.trials import Trials
from geometry.pose import Pose

_WORTH_FOLLOWING = 3.0  # Coarse levels follow weaker evidence, since a finer one can still take it back.


def _detail(views: Views, pose: Pose) -> np.ndarray | None:
    """Return how much detail each detector row shows, or None if there are too few rows to choose among."""
    return detail_by_row(views, len(pose.angles_deg)) if views.rows >= FEWEST_ROWS else None


def _descended(views: Views, start: Pose, bars: dict[str, float], effort: Effort) -> Fitted:
    course, is_full = Course.of(start.angles_deg), is_full_turn(start.angles_deg)
    descent, widths = Descent(start, course, bars), level_widths(views, start, effort)
    detail = _detail(views, start)
    criterion: Criterion | None = None
    for width in widths if is_full else widths[-effort.trial_levels :]:
        level = affordable_level(
            views, detail, descent.pose, width, effort, plane_count(start, effort), as_fans=not is_full
        )
        if level is None:
            continue
        if is_full:
            criterion = OppositeViews(level, descent.pose, course, effort.samples)
        else:
            criterion = TrialResidual(level, course, views.is_counted)
        deviations, slack = (DEVIATIONS, 1) if width == widths[-1] else (_WORTH_FOLLOWING, 2)
        descent.settle(criterion, deviations, effort.rounds, slack * effort.tolerance)
        if implausible_terms(start, descent.result().corrections):
            break
    fitted = descent.result()
    if effort.verifies and criterion is not None:
        fitted.errors[descent.unanswered(criterion)] = math.inf
    is_made = fitted.corrections != 0
    needs_proof = effort.rounds > 1 and is_made.any() and not implausible_terms(start, fitted.corrections)
    if needs_proof and isinstance(criterion, TrialResidual) and not criterion.bears_out(start, descent.pose):
        fitted.errors[1:][is_made[1:]] = math.inf  # The centre only followed the others.
        fitted.corrections[:] = 0
    return fitted


def fit_pose(views: Views, start: Pose, bars: dict[str, float], effort: Effort) -> Fitted:
    """Return the corrections that the data call for. `bars` names the terms, each with a factor on `DEVIATIONS`.

    A term that runs away is left out, and the others are fitted again.
    """
    while bars:
        fitted = _descended(views, start, bars, effort)
        if not (runaways := implausible_terms(start, fitted.corrections)):
            return fitted
        bars = {term: bar for term, bar in bars.items() if term not in runaways}
    return Fitted(np.zeros(len(TERMS)), np.full(len(TERMS), math.inf), np.zeros((len(TERMS),) * 2), False)


def explains(views: Views, pose: Pose, effort: Effort) -> bool:
    """Return whether a small trial explains one plane of the scan under this pose."""
    width = max(round(views.columns / COARSEST / 2), 1)
    detail = _detail(views, pose)
    if (level := affordable_level(views, detail, pose, width, effort, planes=1, as_fans=True)) is None:
        return False
    sinogram, beam = plane_of(level, level.bands[0], level.reduced(pose, Course.of(pose.angles_deg))[0])[0]
    return Trials(sinogram, 1, views.is_counted).misfit(beam).is_small
