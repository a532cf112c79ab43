"""The step sizes, block counts and stopping points that a method takes when it is not told."""

from typing import NamedTuple

import numpy as np

from ctrecon.solvers.signal import Signal
from ctrecon.solvers.task import Margins, Task

PAPER_SIGMA = 0.376  # the paper's 5 per cm, in its pixels of 0.0752 cm
_PAPER_VISITS = 36  # the paper's relaxation of 0.05, times its 720 views
K0, KP, KN, DRIFT, BLOCKS, TOL = 0.5, 0.5, 0.3, 2.2, 24, 0.003


class Schedule(NamedTuple):
    """A cycle is `blocks` groups of views. A run has converged when its gauge falls below `tolerance`."""

    relaxation: float
    blocks: int
    tolerance: float
    cycle_cap: int
    usual_cycles: int
    drift: float = 0.0


def choose_schedule(task: Task) -> Schedule:
    method, views = task.method, task.beam.views // task.strings
    gentle = _PAPER_VISITS * task.strings / task.effective_views
    if method.name == "art-tv":
        blocks = min(views, int(np.clip(views // 10, 12, BLOCKS)))
        schedule = Schedule(1.0, blocks, TOL, 100, 8 if task.effective_views > 200 else 25, min(DRIFT / blocks, 0.3))
    elif method.name == "sirt":
        schedule = Schedule(1.8, 1, 0.005, 500, 200)
    elif method.name == "sart":
        schedule = Schedule(min(2 * gentle, 1.0), views, 0.02, 100, 12)
    else:
        schedule = Schedule(min(gentle, 1.0), min(views, 16) if method.bounds or task.is_volume else 1, 0.02, 100, 12)
    return schedule._replace(relaxation=method.relaxation or schedule.relaxation)


def choose_confidence(task: Task, margins: Margins, cell_area: float, signal: Signal, tv_weight: float) -> float:
    """Sigma squared, in the system's unit of length."""
    if task.method.sigma is not None:
        return float(np.clip((task.method.sigma * task.unit) ** 2, 1e-20, 1e20))
    if task.method.name != "art-tv":
        return PAPER_SIGMA**2
    width = (task.field.size + 2 * margins[0]) * task.field.pixel_size / task.unit
    # Few views want bold steps, and noisy ones cautious steps.
    noisiness = tv_weight / (signal.density or 1) / np.sqrt(task.effective_views) / 0.13
    boldness = K0 * (720 / task.effective_views) ** KP / max(noisiness, 1) ** KN
    return float(min(boldness, 4) / (cell_area * width))
