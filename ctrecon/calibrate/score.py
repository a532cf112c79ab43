"""The one score by which corrections and geometries are judged, on any beam. Lower is better.

Some rays are reconstructed by `art-tv`. Their score is the objective of that reconstruction, in units of the noise: a
Huber misfit, plus the total variation of the image, plus a price for each masked ray.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctrecon.methods.art_tv import ArtTv
from ctrecon.methods.iterative.measurements import weighted_measurements
from ctrecon.methods.noise_model import WEIGHT_PER_NOISE, NoiseModel
from ctrecon.methods.rays import RayStore
from ctrecon.methods.slice_statistics import SliceStatistics
from ctrecon.methods.task import Task

# A change to the data must lower the score by this share. Smoothing away a part of the object gains a little too.
MARGIN = 0.03
_CYCLES = 4  # Trials are only compared with each other. More cycles move the best centre by a hundredth of a column.
_CHANCE = 8.0  # Noise alone rarely moves a score by more than the misfit of so many rays: that is three deviations.
_HUBER = 2.0  # A residual of more than so many standard deviations counts linearly, so that outliers do not dominate.
_MASKED_RAY = 2.0  # A masked ray costs this more than a usual one, which is the misfit of two standard deviations.


class Score(NamedTuple):
    """The parts of a trial's score, and the number of its rays."""

    misfit: float
    variation: float
    masking: float
    rays: float

    @classmethod
    def summed(cls, scores: Iterable["Score"]) -> "Score":
        return cls(*np.sum(list(scores), axis=0).tolist())

    @property
    def total(self) -> float:
        return self.misfit + self.variation + self.masking

    @property
    def misfit_per_ray(self) -> float:
        return self.misfit / self.rays

    @property
    def chance(self) -> float:
        """The difference from another score that noise, and whatever else the image leaves unexplained, can make."""
        return _CHANCE * max(self.misfit_per_ray, 0.5)


class Tried(NamedTuple):
    """The `scores` of some trials, and two arrays `[trial, view, ray]`.

    `residuals` are what the images leave unexplained, in standard deviations of the noise. `reprojections` are their
    line integrals.
    """

    scores: list[Score]
    residuals: np.ndarray
    reprojections: np.ndarray


@dataclass(frozen=True, kw_only=True)
class _TrialMethod(ArtTv):
    """`art-tv` on the rays as they were measured. Rebinning a fan would smooth its noise, by more at some centres."""

    def rebinning(self, task: Task) -> None:
        return None


def _score(deviations: np.ndarray, image: np.ndarray, rays: int) -> Score:
    """Return the score of the unmasked rays' residuals, and of an image that is scaled by its weight."""
    misfits = np.where(deviations < _HUBER, deviations**2 / 2, _HUBER * (deviations - _HUBER / 2))
    image = np.pad(image, 1)
    steepness = np.sqrt(sum((np.roll(image, 1, axis) - image) ** 2 for axis in range(image.ndim)))
    misfit = float(misfits.mean(dtype=float)) if misfits.size else 0.0
    return Score(misfit * rays, float(steepness.sum(dtype=float)), 0.0, rays)


def tried(task: Task, versions: np.ndarray, noise_model: NoiseModel) -> Tried:
    """Reconstruct and score `versions[trial, view, ...]` of some rays, which differ so little that they share weights.

    Scores can be compared only if they have the same noise model, which also sets the weight of the total variation.
    """
    method, statistics = _TrialMethod(correlated_noise=False), [SliceStatistics(noise_model)] * len(versions)
    plan = method.settle(method.plan(task), statistics)
    rays = RayStore(versions.reshape(*versions.shape[:2], -1).copy())
    measured = weighted_measurements(rays, statistics, task, True)
    measured.weights[1:] = measured.weights[0]
    solver = method.solver(plan, measured, 1)
    for cycle in range(_CYCLES):
        solver.cycle(cycle)
    weight = WEIGHT_PER_NOISE * math.sqrt(task.effective_views)
    noise = (plan.tv_weight or 0) / weight / noise_model.scale
    reprojections = solver.system.project(solver.state["anchor"])
    residuals = (measured.data - reprojections) * np.sqrt(measured.weights) / noise
    images = (solver.images()[None] if task.is_volume else solver.images()) * (
        weight * task.unit / noise_model.scale / noise
    )
    known = measured.weights[0] > 0
    scores = [_score(np.abs(left[known]), image, known.size) for left, image in zip(residuals, images, strict=True)]
    return Tried(scores, residuals, reprojections * noise_model.scale)


def score_of(task: Task, rays: np.ndarray, noise_model: NoiseModel, masked: float) -> Score:
    """Return the score of a trial of `rays[view, ...]`. `masked` is the share of the scan's rays that are masked."""
    return tried(task, rays[None], noise_model).scores[0]._replace(masking=_MASKED_RAY * masked * rays.size)
