"""Filtered backprojection (FBP), which is FDK for a circular cone scan."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrecon.methods.block import Block, Slab
from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.direct.filters import FILTERS, USUAL_FILTER, named_window
from ctrecon.methods.direct.inversion import inverted, working_bytes
from ctrecon.methods.direct.method import DirectMethod
from ctrecon.methods.layout import Needs
from ctrecon.methods.method import Plan, bounds_statement
from ctrecon.methods.options import option
from ctrecon.methods.outcome import DIRECT, Outcome
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins, Task
from ctrecon.references import Statement
from geometry.checks import one_of


@dataclass(frozen=True, kw_only=True)
class Fbp(DirectMethod):
    """The plain direct inversion, with no prior. Each slice is independent of the others."""

    name = "fbp"

    filter: str | None = option(one_of, choices=tuple(FILTERS))

    def inverter(self, plan: Plan) -> Fdk:
        return Fdk(
            plan.task, plan.task.grid.shown, named_window(self.filter or USUAL_FILTER, plan.task), plan.seen_views
        )

    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs:
        return Needs(working_bytes(plan.task))

    def _slab(self, slices: range, images: np.ndarray, masked_rays: int) -> Slab:
        if self.bounds is not None:
            np.clip(images, *self.bounds, out=images)
        return Slab(slices, images, Outcome([], DIRECT, masked_rays))

    def _cone_slab(self, plan: Plan, block: Block, slices: range) -> Slab:
        def advance(fraction: float) -> None:
            if block.pace is not None:
                block.pace((slices.start - block.slices.start + fraction * len(slices)) / len(block.slices), 0.0)

        supervisor = Supervisor(threads=block.threads, advance=advance)
        images, _, masked = self.inverter(plan).slab(plan.task.grid.in_volume(slices), block.source.views, supervisor)
        return self._slab(slices, images, int(masked.sum()))

    def image(self, task: Task, sinogram: np.ndarray, supervisor: Supervisor | None = None) -> np.ndarray:
        """Return the image of one slice of a stack, before any bounds are applied."""
        window = named_window(self.filter or USUAL_FILTER, task)
        return task.shown(inverted(task, sinogram, window, supervisor or Supervisor()))

    def _slice(self, plan: Plan, block: Block, number: int, sinogram: np.ndarray) -> Slab:
        image = self.image(block.source.task_of(plan.task, number), sinogram, block)
        return self._slab(range(number, number + 1), image[None], RayStore(sinogram[None]).count_masked())

    def solve(self, plan: Plan, block: Block) -> Iterator[Slab]:
        if plan.task.is_volume:
            for first in range(0, len(block.slices), block.layout.slab):
                yield self._cone_slab(plan, block, block.slices[first : first + block.layout.slab])
        else:
            for number, sinogram in zip(block.slices, block.sinograms(), strict=True):
                yield self._slice(plan, block, number, sinogram)

    def settings(self, plan: Plan, outcome: Outcome) -> dict[str, Any]:
        return {"filter": USUAL_FILTER}

    @classmethod
    def statements(cls, settings: dict[str, Any]) -> Iterator[Statement]:
        yield from super().statements(settings)
        yield from bounds_statement(settings, None)
