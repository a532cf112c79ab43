"""Scans whose rays cross slices: the volume stays in memory, and the views do if they fit."""

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np

from ctrecon.methods.iterative.solver import Solver
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import Cycle
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins
from ctrecon.prepare.findings import Findings
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.run.assignment import Assignment, Resources, SampleSlice, Solved
from ctrecon.run.checkpoint import load_checkpoint, save_checkpoint
from ctrecon.run.cluster import cluster
from ctrecon.run.memory import PROCESS_BYTES, RAY_ARRAYS, WORKER_BYTES, refuse_over
from ctrecon.run.paging import PagedRays
from ctrecon.run.partial import Partial
from ctrecon.run.remote_strings import StringWork, strings_on_workers
from geometry.trajectories import ConeBeam, Geometry

_STREAMING_BYTES = 90e6  # the sample of views, and the views in use
_ROOM_FOR_MARGINS = 1.5  # the lattice may yet grow when the data show a wide object


def _local_workers(plan: Plan, resources: Resources) -> int:
    return min(resources.threads, plan.strings)


def _needed(plan: Plan, margins: Margins, resources: Resources) -> float:
    """Bytes, with the views on disk."""
    needed = PROCESS_BYTES + _STREAMING_BYTES + plan.method.needs(plan, margins, resources.threads).each
    if resources.scheduler == "local":
        needed += _local_workers(plan, resources) * (WORKER_BYTES + plan.method.needs(plan, margins, 0).each)
    grid = plan.task.grid
    size, depth = grid.size + 2 * margins[0], (grid.depth or 1) + 2 * margins[1]
    refuse_over(needed, resources.memory, f"A volume of {depth} x {size} x {size}", dimensions=3)
    return needed


def _fill(pipeline: Pipeline, rays: RayStore, findings: Findings) -> None:
    """Stream the views into the store as they are read. Steps that need sinograms then work on them there."""
    images = rays.data.reshape(pipeline.views, -1, pipeline.cells)
    for block in rays.each(pipeline.through_views().blocks(np.array(pipeline.rows), findings)):
        images[block.views] = block.values
    if pipeline.has_finish:
        for row, sinogram in rays.sinograms(pipeline.cells):
            pipeline.finish(sinogram, row, findings)


def _middle_plane(beam: Geometry, rays: RayStore) -> SampleSlice | None:
    """The rays in the plane of the source, where the detector has them."""
    if not isinstance(beam, ConeBeam) or not 0 <= beam.center_row <= beam.rows - 1:
        return None
    cols, roll = np.arange(beam.cells), math.radians(beam.tilt_deg)
    rows = beam.center_row - (cols - beam.center) * math.tan(roll) * beam.pitch / beam.row_pitch
    rows = np.clip(rows, 0, beam.rows - 1)
    images, above = rays.data.reshape(beam.views, beam.rows, beam.cells), (rows % 1).astype(np.float32)
    lower, upper = np.floor(rows).astype(int), np.ceil(rows).astype(int)
    lines = [
        images[views, lower, cols] * (1 - above) + images[views, upper, cols] * above for views in rays.view_groups()
    ]
    plane = beam.middle_plane()
    return SampleSlice(np.concatenate(lines), replace(plane, pitch=plane.pitch / math.cos(roll)), None)


def solve_volume(assignment: Assignment, resources: Resources, partial: Partial) -> tuple[np.ndarray, Solved]:
    plan, pipeline = assignment.plan, assignment.pipeline
    task, method, spread = plan.task, plan.method, None
    needed, all_rays = _needed(plan, (0, 0), resources), RAY_ARRAYS * task.ray_bytes
    on_disk = resources.scheduler is not None or _ROOM_FOR_MARGINS * needed + all_rays > resources.memory
    with contextlib.ExitStack() as stack:
        if resources.scheduler is not None:
            spread = stack.enter_context(cluster(resources.scheduler, _local_workers(plan, resources), resources.say))
        resources.forecast.bytes = needed + (0 if on_disk else all_rays)
        for reason in plan.reasons:
            resources.guess(reason)
        shape = (1, pipeline.views, len(pipeline.rows) * pipeline.cells)
        rays = PagedRays(partial.folder, shape) if on_disk else RayStore(np.empty(shape, np.float32))
        findings: Findings = {}
        _fill(pipeline, rays, findings)
        partial.save("found-volume", findings)
        wild = method.screen(task, rays)
        sample = _middle_plane(task.beam, rays)
        profile = method.profile(task, functools.partial(rays.read, 0))
        _needed(plan, profile.extent.margins, resources)
        plan = method.settle(plan, [profile])

        def begin(solver: Solver, _: list[int]) -> list[Cycle]:
            if spread is not None:
                work = StringWork(plan, profile, partial)
                solver.run_strings = functools.partial(strings_on_workers, solver, work, spread)
            if not partial.has("checkpoint"):
                return []
            cycles = load_checkpoint(solver, partial)
            resources.say(f"Resuming after cycle {len(cycles)}.")
            return cycles

        def after_cycle(solver: Solver, cycles: list[Cycle]) -> None:
            if not partial.is_temporary:
                save_checkpoint(solver, cycles, partial)

        truth = None if assignment.truth is None else assignment.truth.read()[None]
        supervisor = Supervisor(
            threads=resources.threads, truth=truth, begin=begin, after_cycle=after_cycle, advance=resources.advance
        )
        resources.forecast.watch()
        pictures, outcome = method.solve(plan, rays, [profile], supervisor)
    resources.forecast.expect(0)
    depth, kept = task.grid.depth or 1, task.grid.kept
    if sample is not None and (depth - 1) // 2 in kept and depth // 2 in kept:
        sample = sample._replace(
            picture=pictures[[(depth - 1) // 2 - kept.start, depth // 2 - kept.start]].mean(axis=0)
        )
    return pictures, Solved(plan, outcome._replace(wild_rays=wild), sample)
