"""Try each proposed correction of a scan: score the sample with it and without it."""

import math
from dataclasses import replace

import numpy as np

from ctrecon.calibrate.judge import Judge, Version
from ctrecon.calibrate.score import MARGIN, Score
from ctrecon.calibrate.trial_data import TrialData
from ctrecon.calibrate.volume_trial import volume_scores
from ctrecon.prepare.context import PreprocessingContext, Trial
from ctrecon.prepare.estimate.center import find_center
from ctrecon.prepare.step import GeometryStep, Step

COLUMNS = 96  # A change to whole views shows at this width, at which a trial takes a few hundredths of a second.
_LEAST_SHIFT = 0.5  # A binned trial cannot see an axis tilt that moves the detector's ends by fewer of its pixels.
_TILT_CHANCES = 4  # The tilt was fitted to the same noise that it is judged on, so it gains more than by chance.


def _data_scores(step: Step, data: TrialData) -> tuple[Score, Score] | None:
    """Return the scores with and without a step, or None if the sample cannot tell them apart."""
    is_per_pixel = step.shows_in == "pixels"
    with_step, without = (
        (data.mean(), data.mean(without=step)) if step.shows_in == "views" else data.most_changed_row(step)
    )
    if isinstance(step, GeometryStep):
        beam = step.undone(without.beam)
        center = find_center(without.sinogram, beam).column
        without = Version(without.sinogram, beam if center is None else replace(beam, center=center))
    elif np.array_equal(with_step.sinogram, without.sinogram, equal_nan=True):
        return None
    if not step.can_be_tried(without.sinogram):
        return None
    # A step that changes how far the object reaches must be tried on the images that a run would give it.
    more = {"picks_columns": is_per_pixel, "other": without, "is_roomy": step.object_radius is None}
    judge = Judge.within_size(with_step, data.is_counted, COLUMNS, **more)
    return (judge.score(with_step), judge.score(without)) if judge.can_judge else None


def _tilt_scores(step: Step, data: TrialData) -> tuple[Score, Score] | None:
    """Return the scores of two rows with the views rotated by an axis tilt, and rotated as far the other way.

    Rotated views have smoother noise than those that were measured, and would beat them for that reason alone.
    """
    pairs, views = [], np.arange(0, data.beam.views, math.ceil(data.beam.views / COLUMNS))
    is_binned = data.beam.cells > COLUMNS
    if is_binned and abs(math.radians(step.tilt_deg)) * COLUMNS / 2 < _LEAST_SHIFT:
        return None
    for tilted, opposite in data.rotated_both_ways(step.tilt_deg, views):
        if (judge := Judge.within_size(tilted, data.is_counted, COLUMNS)).can_judge:
            size = judge.size_for(tilted, opposite)
            pairs.append((judge.score(tilted, size), judge.score(opposite, size)))
    return (Score.summed(pair[0] for pair in pairs), Score.summed(pair[1] for pair in pairs)) if pairs else None


def try_step(step: Step, context: PreprocessingContext, data: TrialData | None) -> Trial | None:
    """Return the trial of a step, or None if it cannot be judged. Without `data`, it is tried on a coarse volume.

    A change to whole views must improve the score by `MARGIN`. An axis tilt changes only the geometry, so it need only
    improve it by more than noise could. Ring removal is tried on one row, which says little about the other rows, so it
    is dropped only if it worsens the score by `MARGIN`. A step that the user asked for is kept whatever its score.
    """
    if not step.shows_in:
        return None
    is_tilt = step.shows_in == "rows"
    scores = volume_scores(step, context) if data is None else (_tilt_scores if is_tilt else _data_scores)(step, data)
    if scores is None:
        return None
    keywords = ("tilt_deg",) if is_tilt else step.options
    is_requested = (
        context.tilt_is_stated if is_tilt else any(context.options[key] not in (None, "auto") for key in keywords)
    )
    # The price of masked rays keeps proposals from discarding data. The user is free to do so.
    with_step, without = (score._replace(masking=0.0) if is_requested else score for score in scores)
    gain = without.total / with_step.total - 1
    chance = with_step.chance / with_step.total
    least = {"views": MARGIN, "one row": MARGIN, "rows": _TILT_CHANCES * chance, "pixels": -MARGIN}[step.shows_in]
    return Trial(step.name, step.title, keywords[0], gain, gain > least or is_requested, is_requested)


def try_negative_values(data: TrialData) -> Trial | None:
    """Return the trial of an image without its lower bound of zero, if the data look signed."""
    if data.is_counted:
        return None
    judge = Judge.within_size(version := data.mean(), False, COLUMNS)
    if not judge.noise_model.is_signed:
        return None
    gain = judge.score(version, is_signed=False).total / judge.score(version).total - 1
    return Trial("signed", "negative values", "bounds", gain, gain > MARGIN, False)
