"""Projections as the kernels take them: scaled, with a weight for each ray and zero weight for masked ones."""

from dataclasses import dataclass

import numpy as np

from ctrecon.methods.levels import Levels, mean_of_three
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.task import Margins


@dataclass
class Measurements:
    """The arrays are `[slice, view, ray]`, and there is a profile for each slice."""

    rays: RayStore
    weights: np.ndarray
    duals: np.ndarray
    profiles: list[Profile]

    @property
    def data(self) -> np.ndarray:
        return self.rays.data

    @property
    def levels(self) -> list[Levels]:
        return [profile.levels for profile in self.profiles]

    @property
    def margins(self) -> Margins:
        """Those of the lattice that all the slices share."""
        return self.profiles[0].extent.margins


def weighed(rays: RayStore, profiles: list[Profile], cells: int, by_counts: bool) -> Measurements:
    """The rays are scaled in place. Unless `by_counts`, all that are not masked weigh the same."""
    measured = Measurements(rays, rays.zeros("weights"), rays.zeros("duals"), profiles)
    for data, weights, levels in zip(measured.data, measured.weights, measured.levels, strict=True):
        for views in rays.view_groups():
            part = data[views]
            known = np.isfinite(part)
            part *= np.float32(1 / levels.scale)
            part[~known] = 0
            weights[views] = known
            if by_counts and levels.falloff:
                # A weight that followed the ray's own noise would favour rays that happen to read low.
                guide = part if known.all() else np.where(known, part, np.float32(levels.pivot))
                weights[views] *= levels.weights(mean_of_three(guide.reshape(-1, cells))).reshape(part.shape)
    return measured
