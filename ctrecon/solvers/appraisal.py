"""What a sample of the views tells the solver about one slice, or about a whole volume."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctrecon.solvers.margins import Extent, measure_extent
from ctrecon.solvers.signal import Signal, assess, sample_views
from ctrecon.solvers.task import Task


class Appraisal(NamedTuple):
    signal: Signal
    extent: Extent


def _as_asked(task: Task, extent: Extent) -> Extent:
    padding = task.method.padding
    return extent if padding is None else extent._replace(margins=(padding, padding * task.is_volume))


def appraise(task: Task, read: Callable[[np.ndarray], np.ndarray]) -> Appraisal:
    """`read(views)` gives these views. The radius is kept only where a short arc needs that hint."""
    views = sample_views(task)
    values = read(views).reshape(len(views), -1, task.beam.cells)
    signal = assess(task, values)
    extent = measure_extent(task, signal, views, values)
    if not task.missing_arc or signal.is_signed or (task.method.bounds or (0,))[0] < 0:
        extent = extent._replace(radius=math.inf)
    return Appraisal(signal, _as_asked(task, extent))


def as_air_below(task: Task, appraisal: Appraisal, level: float) -> Appraisal:
    """The faint offsets in a volume's slice of air are neither a signed nor a wide object."""
    signal = appraisal.signal
    if signal.peak * signal.scale >= level:
        return appraisal
    return Appraisal(signal._replace(is_signed=False), _as_asked(task, Extent()))
