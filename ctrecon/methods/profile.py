"""What a sample of the views tells about one slice, or about a whole volume."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctrecon.methods.extent import Extent, measure_extent
from ctrecon.methods.levels import Levels, measure_levels, sample_views
from ctrecon.methods.task import Task


class Profile(NamedTuple):
    levels: Levels = Levels()
    extent: Extent = Extent()

    @property
    def strength(self) -> float:
        """A high ray sum, in the unit of the data."""
        return self.levels.peak * self.levels.scale


def measure_profile(task: Task, read: Callable[[np.ndarray], np.ndarray]) -> Profile:
    """`read(views)` gives these views."""
    views = sample_views(task)
    values = read(views).reshape(len(views), -1, task.beam.cells)
    # Bounds are no measure of the object's density or noise, and yet they show where it is.
    levels = measure_levels(task, values if task.ceiling == np.inf else np.where(values < task.ceiling, values, np.nan))
    return Profile(levels, measure_extent(task, levels, views, values))
