"""Projections as the kernels take them: scaled, with a weight for each ray and zero weight for masked ones."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ctrecon.solvers.appraisal import Appraisal
from ctrecon.solvers.signal import Signal, smoothed
from ctrecon.solvers.task import Margins, Task

_RAYS_AT_ONCE = 1 << 16


@dataclass
class Measurements:
    """The arrays are `[slice, view, ray]`. `release` is called after each use of some of their views."""

    data: np.ndarray
    weights: np.ndarray
    duals: np.ndarray
    appraisals: list[Appraisal]
    release: Callable[[], None] = field(default=lambda: None)

    @property
    def signals(self) -> list[Signal]:
        return [appraisal.signal for appraisal in self.appraisals]

    @property
    def margins(self) -> Margins:
        """Those of the lattice that all the slices share."""
        return self.appraisals[0].extent.margins

    def view_groups(self, rays: int = _RAYS_AT_ONCE) -> list[slice]:
        step = max(1, rays // self.data.shape[2])
        return [slice(first, first + step) for first in range(0, self.data.shape[1], step)]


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
