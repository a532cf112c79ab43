"""The few rows of a stack from which the choices for all its slices are made."""

from dataclasses import replace

import numpy as np

from ctrecon.methods.evidence import WEAKEST_SAMPLE, RowSample, sample_of
from ctrecon.methods.method import Plan
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.prepare.estimate.samples import sample_rows
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.steps.lean import TurnViews
from ctrecon.run.assignment import Assignment
from ctrecon.run.threads import on_threads

_GOLDEN = 0.618034
_FEWEST_PAIRS, _MOST_PAIRS = 3, 24  # the second, while all show nothing but noise


def _in_turn(first_choice: list[int], count: int) -> list[int]:
    """All numbers below `count`, so that any first few are spread evenly."""
    return list(dict.fromkeys(first_choice + np.argsort(np.arange(count) * _GOLDEN % 1).tolist()))


def wanted_profiles(assignment: Assignment) -> dict[int, Profile]:
    """Some wanted slices that show the object, weakest first. If the first choice shows none, others are tried."""
    plan, count = assignment.plan, len(assignment.rows)
    found: dict[int, Profile] = {}
    first_choice = sample_rows(count, 1).tolist()
    for number in _in_turn(first_choice, count):
        if len(found) >= len(first_choice) and any(profile.strength for profile in found.values()):
            break
        rays = RayStore(assignment.read(range(number, number + 1)))
        plan.method.screen(plan.task, rays)
        found[number] = plan.method.profile(plan.task, rays.data[0].__getitem__)
    ranked = sorted(found.items(), key=lambda item: item[1].strength)
    least = WEAKEST_SAMPLE * max(profile.strength for profile in found.values())
    return {number: profile for number, profile in ranked if profile.strength >= least}


def _pairs(pipeline: Pipeline, firsts: list[int]) -> list[np.ndarray]:
    """The sinograms of each of these rows and the next, in one pass over the frames if the steps allow."""
    pairs = [np.arange(first, min(first + 2, pipeline.rows.stop)) for first in firsts]
    if pipeline.halo:
        return [pipeline.read(pair) for pair in pairs]
    rows = np.unique(np.concatenate(pairs))
    sinograms = pipeline.read(rows)
    return [sinograms[at : at + 2] for at in np.searchsorted(rows, firsts)]


def detector_samples(plan: Plan, whole: Pipeline, staged: Pipeline, threads: int) -> dict[int, RowSample]:
    """Pairs of rows from all over the detector, whichever rows are wanted. More are tried until one shows an object.

    They are taken as the detector has them: to turn a leaning view would need many more rows.
    """
    task, wants_texture = plan.task, plan.method.wants_texture(plan.task)
    upright = replace(whole, steps=tuple(step for step in whole.steps if not isinstance(step, TurnViews))).for_samples()
    pipeline = staged if staged.rows == whole.rows and upright.steps == whole.steps else upright
    count = max(len(whole.rows) - 1, 1)
    first_choice = sample_rows(count, min(int(2 * task.ray_bytes), (16 << 20) // _FEWEST_PAIRS)).tolist()
    order = [whole.rows[number] for number in _in_turn(first_choice, count)]
    found: dict[int, RowSample] = {}
    for first in range(0, count, len(first_choice)):
        rows = order[first : first + len(first_choice)]
        pairs = list(zip(rows, _pairs(pipeline, rows), strict=True))
        ends = on_threads(lambda pair, _: sample_of(task, pair[1], wants_texture), pairs, threads)
        found |= {row: sample for (row, _), sample in ends}
        if any(sample.shows_object for sample in found.values()):
            break
        if len(found) >= _MOST_PAIRS and any(sample.profile.strength for sample in found.values()):
            break
    return dict(sorted(found.items()))
