"""One slice that is inverted once, and can then be restored by `fbp-tv` with one TV weight after another."""

import functools
from dataclasses import replace

import numpy as np

from ctrecon.methods.direct.filters import Window
from ctrecon.methods.direct.inversion import inverted
from ctrecon.methods.direct.restorer import Restoration, Restorer, inverted_task
from ctrecon.methods.direct.tiles import MARGIN, Tiling
from ctrecon.methods.grid import Region
from ctrecon.methods.method import Plan
from ctrecon.methods.supervisor import Supervisor
from geometry.masked import fill_masked

WIDEST = 512  # A region of this many pixels across is sample enough of a larger slice.


def _densest_region(image: np.ndarray) -> Region:
    """Return the square of whole tiles that holds the most of the object."""
    size, core = len(image), Tiling(len(image)).core
    if size <= WIDEST:
        return range(size), range(size)
    starts, count = np.arange(0, size, core), WIDEST // core
    masses = np.abs(np.add.reduceat(np.add.reduceat(image, starts, axis=1), starts))
    sums = np.lib.stride_tricks.sliding_window_view(masses, (count, count)).sum(axis=(2, 3))
    top, left = starts[list(np.unravel_index(sums.argmax(), sums.shape))].tolist()
    return range(top, min(top + count * core, size)), range(left, min(left + count * core, size))


class TrialSlice:
    """The trials of `sinogram[view, col]`, under a plan for that slice alone whose TV weight is chosen.

    All its images show only `region`.
    """

    def __init__(self, plan: Plan, sinogram: np.ndarray, supervisor: Supervisor) -> None:
        self._sinogram, self._restoration = sinogram, Restoration(plan)
        self._wider = inverted(inverted_task(plan.task), sinogram, self._restoration.window, supervisor, False)
        self.region = _densest_region(self._wider[MARGIN:-MARGIN, MARGIN:-MARGIN])
        self._plan = replace(plan, task=replace(plan.task, grid=replace(plan.task.grid, region=self.region)))

    @property
    def window(self) -> Window:
        """The filter of the inversion, which gives attenuation per unit of length."""
        return lambda frequencies: self._restoration.window(frequencies) * self._restoration.scale

    @property
    def noise(self) -> float:
        """The noise of a pixel before it is restored, as the plan's TV weight assumes it."""
        return self._restoration.scale

    @functools.cached_property
    def unrestored(self) -> np.ndarray:
        """The inversion that every restoration starts from."""
        return self._plan.task.grid.cropped(self._wider[MARGIN:, MARGIN:]) * np.float32(self._restoration.scale)

    def restored(self, factor: float = 1.0) -> np.ndarray:
        """Return the slice as it is restored with `factor` times the plan's TV weight."""
        plan = replace(self._plan, tv_weight=factor * (self._plan.tv_weight or 0))
        restorer, rescaling = Restorer(plan, slots=1), np.float32(self._restoration.scale / Restoration(plan).scale)
        rows, cols = (slice(side.start + MARGIN, side.stop + MARGIN) for side in restorer.tiling.covered)
        restorer.hold(0, self._wider[rows, cols] * rescaling, fill_masked(self._sinogram[restorer.sample_views]))
        return restorer.restored_alone()
