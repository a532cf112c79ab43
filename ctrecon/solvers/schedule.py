"""The step sizes, block counts and stopping points that a method takes when it is not told."""

from typing import NamedTuple

import numpy as np

from ctrecon.solvers.signal import Signal
from ctrecon.solvers.task import Margins, Task

PAPER_SIGMA = 0.376  # the paper's 5 per cm, in its pixels of 0.0752 cm
_QUIET = 0.11  # TV weight over density and √views, for a scan of 10⁶ photons a ray
_PAPER_VISITS = 36  # the paper's relaxation of 0.05, times its 720 views


class Schedule(NamedTuple):
    """A cycle is `blocks` groups of views. A run has converged when its gauge falls below `tolerance`."""

    relaxation: float
    blocks: int
    tolerance: float
    cycle_cap: int
    usual_cycles: int
    drift: float = 0.0
    momentum: float = 0.0


def _shortfall(task: Task) -> float:
    """From 0 for a half turn or more, to 1 once a fifth of it is missing."""
    return min(5 * task.missing_arc, 1.0)


def _steered_schedule(task: Task, views: int) -> Schedule:
    blocks, shortfall = min(views, max(12, min(views // 10, 24))), _shortfall(task)
    # The anchor may outrun the rays only in a fresh order each cycle: a fixed one makes that resonate.
    drift = 2.2 if task.method.order in (None, "random") else 0.5
    relaxation = min(1.0, 100 / task.effective_views) if task.method.order == "sequential" else 1.0
    usual = 25 if shortfall > 0.5 else 8 if task.effective_views > 200 else 14
    momentum = 0.6 * shortfall * (drift > 1 and task.strings == 1)
    return Schedule(relaxation, blocks, 0.002 + 0.001 * shortfall, 100, usual, min(drift / blocks, 0.3), momentum)


def choose_schedule(task: Task) -> Schedule:
    method, views = task.method, task.beam.views // task.strings
    gentle = _PAPER_VISITS * task.strings / task.effective_views
    if method.name == "art-tv":
        schedule = _steered_schedule(task, views)
    elif method.name == "sirt":
        schedule = Schedule(1.8, 1, 0.005, 500, 200)
    elif method.name == "sart":
        schedule = Schedule(min(2 * gentle, 1.0), views, 0.04, 100, 12)
    else:
        schedule = Schedule(min(gentle, 1.0), min(views, 16) if method.bounds or task.is_volume else 1, 0.04, 100, 12)
    return schedule._replace(relaxation=method.relaxation or schedule.relaxation)


def choose_confidence(task: Task, margins: Margins, cell_area: float, signal: Signal, tv_weight: float) -> float:
    """Sigma squared, in the system's unit of length."""
    if task.method.sigma is not None:
        return float(np.clip((task.method.sigma * task.unit) ** 2, 1e-20, 1e20))
    if task.method.name != "art-tv":
        return PAPER_SIGMA**2
    width = (task.field.size + 2 * margins[0]) * task.field.pixel_size / task.unit
    # Few views and short arcs want bold steps, and noisy rays cautious ones.
    noisiness = tv_weight / (signal.density or 1) / np.sqrt(task.effective_views) / _QUIET
    boldness = 0.7 * np.sqrt(720 / task.effective_views) * (1 + _shortfall(task)) / max(noisiness, 1) ** 0.45
    return float(min(boldness, 5) / (cell_area * width))
