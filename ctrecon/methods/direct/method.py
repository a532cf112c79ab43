"""What the direct methods share. They invert a stack slice by slice, and a circular cone scan slab by slab."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctrecon.methods.direct.cone import central_sinogram
from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.direct.window_layout import cone_layouts
from ctrecon.methods.layout import Budget, Layout
from ctrecon.methods.method import Method, Plan
from ctrecon.methods.outcome import SampleSlice
from ctrecon.methods.source import Source
from ctrecon.methods.task import Task
from ctrecon.references import FELDKAMP, OSULLIVAN, Statement
from geometry.beams import FanBeam
from geometry.checks import InputError
from geometry.coverage import arc_of

_FEW_VIEWS = 0.3  # With fewer directions of view for each pixel across the field, streaks outlast the restoration.
_SHORT_ARC = 0.03  # If more than this share of a half turn is missing, the scan has a limited angle.


def lack_of_views(task: Task) -> str | None:
    """Return the reason why the views do not suffice for a direct inversion, or None if they do."""
    if task.is_volume and task.orbit is None:
        return "the views lie on no circle"
    task = task.in_plane
    if task.missing_arc > _SHORT_ARC:
        return "the views cover less than a half turn"
    if isinstance(task.beam, FanBeam) and not (arc := arc_of(task.beam.angles_deg)).is_full:
        needed = 180 + 2 * np.rad2deg(np.abs(task.beam.cell_lines()[0]).max())
        if arc.degrees < (1 - _SHORT_ARC) * needed:
            return "the views cover less than a half turn plus the fan angle"
    return "the views are few for the width of the detector" if task.view_density < _FEW_VIEWS else None


@dataclass(frozen=True, kw_only=True)
class DirectMethod(Method):
    """A method that inverts the data once, and never projects its image."""

    treats_masked_rays = "interpolated"

    @abstractmethod
    def inverter(self, plan: Plan) -> Fdk:
        """Return the FDK inversion of a cone scan, with the method's filter."""

    def plan(self, task: Task, has_workers: bool = False) -> Plan:
        if task.is_volume and task.orbit is None:
            raise InputError(
                f"--method {self.name} needs a circular scan about the z axis, and these vectors give none. Use art-tv."
            )
        return super().plan(task, has_workers)

    def rows_needed(self, plan: Plan, slices: range) -> range:
        return self.inverter(plan).rows_needed(plan.task.grid.in_volume(slices))

    def measure(self, plan: Plan, source: Source) -> Plan:
        """For a cone scan, find the views that hold any ray, and take the source's plane as the sample slice."""
        if (orbit := plan.task.orbit) is None:
            return plan
        # The sample slice may lie half a voxel from the source's plane, and fine detail differs even there.
        inverter = self.inverter(plan)
        sinogram, is_central = central_sinogram(orbit, source, inverter.level_offset * plan.task.grid.pixel_size)
        is_seen = np.isfinite(sinogram).any(axis=1)
        plan = replace(plan, seen_views=np.flatnonzero(is_seen | ~is_seen.any()))
        if not is_central:
            return plan
        number = inverter.level_slice - plan.task.grid.kept.start
        return replace(plan, sample_slice=number, central_plane=SampleSlice(sinogram, orbit.beam.middle_plane()))

    def layouts(self, plan: Plan, budget: Budget) -> Iterator[Layout]:
        if plan.task.is_volume:
            return cone_layouts(plan.task, self.inverter(plan), self.halo(plan.task), budget)
        return super().layouts(plan, budget)

    @classmethod
    def statements(cls, settings: dict[str, Any]) -> Iterator[Statement]:
        window = f" with the {settings['filter']} filter" if settings.get("filter") else ""
        if settings.get("depth"):
            yield Statement(f"The volume was reconstructed by the FDK algorithm{window}", (FELDKAMP,))
        elif settings["beam"] == "parallel":
            yield Statement(
                f"Slices were reconstructed by filtered backprojection (FBP){window}, by Fourier gridding", (OSULLIVAN,)
            )
        else:
            yield Statement(f"Slices were reconstructed by fan-beam filtered backprojection (FBP){window}")
