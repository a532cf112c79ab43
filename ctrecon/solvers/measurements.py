"""Projections as the kernels take them: scaled, with a weight for each ray and zero weight for masked ones."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ctrecon.solvers.margins import measure_extent
from ctrecon.solvers.signal import Signal, assess, sample_views, smoothed
from ctrecon.solvers.steering import implied_noise
from ctrecon.solvers.task import Margins, Task

_RAYS_AT_ONCE = 1 << 16
_RAYS_IN_A_PART = 1 << 20


class Appraisal(NamedTuple):
    signal: Signal
    margins: Margins


@dataclass
class Measurements:
    """The arrays are `[slice, view, ray]`. `release` is called after each use of some of their views."""

    data: np.ndarray
    weights: np.ndarray
    duals: np.ndarray
    signals: list[Signal]
    margins: Margins
    release: Callable[[], None] = field(default=lambda: None)

    def view_groups(self) -> list[slice]:
        step = max(1, _RAYS_AT_ONCE // self.data.shape[2])
        return [slice(first, first + step) for first in range(0, self.data.shape[1], step)]

    def parts_of(self, views: np.ndarray) -> list[np.ndarray]:
        """The views in parts that are short enough to interrupt, and small enough to hold if they are on disk."""
        return np.array_split(views, min(len(views), 1 + len(views) * self.data.shape[2] // _RAYS_IN_A_PART))


def appraise(task: Task, read: Callable[[np.ndarray], np.ndarray]) -> Appraisal:
    """`read(views)` gives these views of one slice, or of a whole volume's scan."""
    views = sample_views(task)
    values = read(views).reshape(len(views), -1, task.beam.cells)
    signal = assess(task, values)
    margins, reach, seen = measure_extent(task, signal, views, values)
    signal = signal._replace(seen=seen)
    if signal.peak * signal.scale < 2 * implied_noise(task):
        # A slice of air in a volume: its faint offsets are neither a signed nor a wide object.
        signal, margins = signal._replace(is_signed=False), (0, 0)
    elif task.missing_arc > 0 and not signal.is_signed and (task.method.bounds or (0,))[0] >= 0:
        signal = signal._replace(reach=reach)
    padding = task.method.padding
    return Appraisal(signal, margins if padding is None else (padding, padding * task.is_volume))


def weigh(task: Task, measured: Measurements) -> None:
    """Scale the data in place, and fill in the weights."""
    for data, weights, signal in zip(measured.data, measured.weights, measured.signals, strict=True):
        for views in measured.view_groups():
            part = data[views]
            known = np.isfinite(part)
            part *= np.float32(1 / signal.scale)
            part[~known] = 0
            weights[views] = known
            if task.method.name == "art-tv" and signal.falloff:
                # A weight that followed the ray's own noise would favour rays that happen to read low.
                guide = part if known.all() else np.where(known, part, np.float32(signal.pivot))
                weights[views] *= signal.weights(smoothed(guide.reshape(-1, task.beam.cells))).reshape(part.shape)
            measured.release()
