"""Less smoothing, by mixing plain FBP into the result of a TV method.

A TV weight below the automatic one does not give finer texture. It flattens most of the noise and leaves its peaks, as
specks that segment as pores. A mixture keeps the noise Gaussian, and ends in FBP itself.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ctrecon.methods.block import Block, Slab
from ctrecon.methods.direct.fdk import Reader
from ctrecon.methods.direct.method import lack_of_views
from ctrecon.methods.fbp import Fbp
from ctrecon.methods.method import Plan
from ctrecon.methods.supervisor import Supervisor


def with_weight(plan: Plan, wanted: float) -> Plan:
    """Return the plan that smooths as the `wanted` TV weight asks, given one that holds the automatic weight."""
    task, automatic = plan.task, plan.tv_weight or 0
    has_fbp = not plan.method.is_iterative or not (lack_of_views(task) or task.ceiling < np.inf)
    if wanted >= automatic or not has_fbp:
        return replace(plan, tv_weight=wanted)
    return replace(plan, tv_shortfall=1 - wanted / automatic)


def _plain_volume(plan: Plan, block: Block, slices: range, read: Reader) -> np.ndarray:
    return Fbp().inverter(plan).slab(plan.task.grid.in_volume(slices), read, Supervisor(threads=block.threads)).images


def _mixed(plan: Plan, block: Block, slab: Slab, volume: np.ndarray | None) -> Slab:
    source, share = block.source, np.float32(plan.fbp_share)

    def image(number: int) -> np.ndarray:
        smooth = slab.image(number)
        if volume is None:
            plain = Fbp().image(source.task_of(plan.task, number), source.sinograms(range(number, number + 1))[0])
        else:
            plain = volume[number - slab.slices.start]
        bounds = plan.method.bounds or (0 if smooth.min() >= 0 else -np.inf, np.inf)
        return np.clip(smooth + share * (plain - smooth), *np.array(bounds, np.float32))

    return slab._replace(images=image)


def mixed_with_fbp(plan: Plan, block: Block, slabs: Iterator[Slab]) -> Iterator[Slab]:
    """Yield the slabs of a block, each with the plan's share of FBP mixed in."""
    if not plan.fbp_share:
        yield from slabs
    elif not plan.task.is_volume:
        yield from (_mixed(plan, block, slab, None) for slab in slabs)
    elif plan.method.is_iterative:  # The solver gives one slab, and overwrites the rays.
        beam = plan.task.beam
        rays = block.source.rays().data.reshape(beam.views, -1, beam.cells)
        volume = _plain_volume(plan, block, block.slices, lambda views, rows: rays[views, rows.start : rows.stop])
        yield _mixed(plan, block, next(slabs), volume)
    else:
        yield from (
            _mixed(plan, block, slab, _plain_volume(plan, block, slab.slices, block.source.views)) for slab in slabs
        )
