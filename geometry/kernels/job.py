"""What a sweep over views is asked to do, and the step of ART that both tracers share."""

from typing import NamedTuple

import numpy as np

from geometry.kernels.compile import helper

PROJECT, BACKPROJECT, ART = range(3)


class Rays(NamedTuple):
    """Ray (view, cell) is the line `x cos φ + y sin φ = offset[cell]`, with φ = angle - tilt.

    `turns` and `tilts` hold (cos, sin). `sheared[view]` says that the shear tracer takes this view.
    """

    turns: np.ndarray
    tilts: np.ndarray
    offsets: np.ndarray
    sheared: np.ndarray


class Job(NamedTuple):
    """`coefficients` is `[slice, storage]`, `confidences` is `[slice]`, and the others are `[slice, view, cell]`.

    PROJECT writes `output`. BACKPROJECT adds the backprojection of `data` to the coefficients.
    ART updates the coefficients and `duals`, and adds to `output[slice, view]` the weighted squares of
    the residuals that the rays had when they were met.
    """

    mode: int
    coefficients: np.ndarray
    data: np.ndarray
    output: np.ndarray
    duals: np.ndarray
    weights: np.ndarray
    confidences: np.ndarray
    relaxation: np.float32


@helper
def art_gain(confidence: float, squared_norm: float, relaxation: np.float32) -> np.float32:
    """The factor that turns `confidence * residual - dual` into the multiple of the row to add.

    With confidence = sigma² and dual = sigma * u, that multiple is sigma * gamma of the paper.
    """
    return relaxation / (np.float32(1) + confidence * squared_norm)


@helper
def art_step(
    job: Job, s: int, view: int, ray: int, ray_sum: float, dual: float, squared_norm: float
) -> tuple[float, float]:
    """The multiple of its row that a ray adds, and its weighted squared residual."""
    residual, weight = job.data[s, view, ray] - ray_sum, job.weights[s, view, ray]
    confidence = job.confidences[s] * weight
    multiple = art_gain(confidence, squared_norm, job.relaxation) * (confidence * residual - dual)
    return multiple, weight * residual * residual
