"""An iterative method on a scan whose rays cross slices: the whole volume at once, or one section of it."""

import functools
import math
from dataclasses import replace

import numpy as np

from ctrecon.methods.block import Block, Slab
from ctrecon.methods.iterative.core import IterativeCore, SolverHooks
from ctrecon.methods.iterative.remote_strings import StringWork, strings_on_workers
from ctrecon.methods.iterative.saved_state import SavedCycles
from ctrecon.methods.iterative.sections import Sections
from ctrecon.methods.iterative.solver import Solver
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import SampleSlice
from ctrecon.methods.rays import RayStore
from ctrecon.methods.slice_statistics import SliceStatistics
from ctrecon.methods.source import Source
from geometry.trajectories import ConeBeam, Geometry


def _central_plane(beam: Geometry, rays: RayStore) -> SampleSlice | None:
    """Return the rays in the plane of a cone beam's source, if the detector has them."""
    if not isinstance(beam, ConeBeam) or not 0 <= beam.center_row <= beam.rows - 1:
        return None
    if beam.out_of_plane_deg or beam.slant_deg:  # No line of this detector is a plain fan.
        return None
    cols, tilt = np.arange(beam.cells), math.radians(beam.tilt_deg)
    rows = beam.center_row - (cols - beam.center) * math.tan(tilt) * beam.pitch / beam.row_pitch
    rows = np.clip(rows, 0, beam.rows - 1)
    images, above = rays.data.reshape(beam.views, beam.rows, beam.cells), (rows % 1).astype(np.float32)
    lower, upper = np.floor(rows).astype(int), np.ceil(rows).astype(int)
    lines = [
        images[views, lower, cols] * (1 - above) + images[views, upper, cols] * above for views in rays.view_groups()
    ]
    plane = beam.middle_plane()
    return SampleSlice(np.concatenate(lines), replace(plane, pitch=plane.pitch / math.cos(tilt)))


def measure_volume(method: IterativeCore, plan: Plan, source: Source) -> Plan:
    """Read all the rays, mask their outliers, and measure the noise and the extent of the object."""
    rays = source.rays()
    outliers, central_plane = method.screen(plan.task, rays), _central_plane(plan.task.beam, rays)
    statistics = method.statistics(plan.task, functools.partial(rays.read, 0))
    measured = replace(plan, statistics={0: statistics}, central_plane=central_plane, outliers=outliers)
    return replace(measured, is_plate=statistics.extent.is_plate)


def _hooks(block: Block) -> SolverHooks:
    truth = block.source.truth(block.slices)
    return SolverHooks(threads=block.threads, advance=block.advance, truth=None if truth is None else truth[None])


def solve_whole(method: IterativeCore, plan: Plan, block: Block) -> Slab:
    """Solve the whole volume. Its state is saved after each cycle, and workers may each sweep a string of views."""

    def begin(solver: Solver, _: list[int]) -> None:
        if block.on_workers is not None:
            work = StringWork(method, plan, solver.measured.rays.opener(), block.store)
            solver.run_strings = functools.partial(strings_on_workers, solver, work, block.on_workers)

    hooks = replace(_hooks(block), begin=begin, after_cycle=SavedCycles(block.store, block.say))
    images, outcome = method.solve_rays(plan, block.source.rays(), [plan.statistics[0]], hooks)
    return Slab(block.slices, images, outcome._replace(outliers=plan.outliers))


def solve_section(method: IterativeCore, plan: Plan, block: Block) -> Slab:
    """Solve the block's slices as a scan of their own, which has only the rays that come near them."""
    statistics, all_rays = plan.statistics[0], block.source.rays()
    section = Sections(plan.task, statistics.extent).of(plan.task.grid.in_volume(block.slices))
    with block.source.scratch(section.ray_shape) as rays:
        section.fill(rays, all_rays)
        own = SliceStatistics(statistics.noise_model, section.extent)
        images, outcome = method.solve_rays(replace(plan, task=section.task), rays, [own], _hooks(block))
    # Sections share rays, so the first section reports the counts of the whole scan and the others report none.
    is_first = block.slices.start == 0
    outcome = outcome._replace(
        masked_rays=all_rays.count_masked() if is_first else 0,
        outliers=plan.outliers * is_first,
        signed_slices=outcome.signed_slices * is_first,
        padding=max(statistics.extent.margins),
    )
    return Slab(block.slices, images, outcome)
