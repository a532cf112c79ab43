"""Iterating on a scan whose rays cross slices: the whole volume if it fits in memory, and else section by section."""

import contextlib
import functools
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctrecon.methods.extent import Extent
from ctrecon.methods.iterative.solver import Solver
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import Cycle, Outcome
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins
from ctrecon.prepare.findings import Findings
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.run.assignment import Assignment, Resources, SampleSlice, Solved
from ctrecon.run.checkpoint import load_checkpoint, save_checkpoint
from ctrecon.run.cluster import Mapper, cluster
from ctrecon.run.memory import PROCESS_BYTES, RAY_ARRAYS, WORKER_BYTES, refuse_over
from ctrecon.run.paging import PagedRays
from ctrecon.run.partial import Partial
from ctrecon.run.remote_strings import StringWork, strings_on_workers
from ctrecon.run.sections import Sections
from ctrecon.run.shelf import Shelf
from ctrecon.run.staging import staged, stages
from geometry.trajectories import ConeBeam, Geometry

_STREAMING_BYTES = 90e6  # the sample of views, and the views in use
_ROOM_FOR_MARGINS = 1.5  # the lattice may yet grow when the data show a wide object
_LONG_RUN = 2e7  # voxels times views
_THINNEST, _FAR_LESS = 8, 0.6  # slices of a section, and its share of the rays


def _local_workers(plan: Plan, resources: Resources) -> int:
    return min(resources.threads, plan.strings)


def _needed(plan: Plan, margins: Margins, resources: Resources) -> float:
    """Bytes, with the views on disk."""
    needed = PROCESS_BYTES + _STREAMING_BYTES + plan.method.needs(plan, margins, resources.threads).each
    if resources.scheduler == "local":
        needed += _local_workers(plan, resources) * (WORKER_BYTES + plan.method.needs(plan, margins, 0).each)
    return needed


def _refuse_over(plan: Plan, margins: Margins, resources: Resources) -> None:
    grid = plan.task.grid
    size, depth = grid.size + 2 * margins[0], (grid.depth or 1) + 2 * margins[1]
    refuse_over(_needed(plan, margins, resources), resources.memory, f"A volume of {depth} x {size} x {size}", 3)


def _thickness(plan: Plan, extent: Extent, resources: Resources) -> int | None:
    """Of the sections, in slices. None is the whole volume, unless sections of the wanted slices are far less work."""
    sections, kept, whole = Sections(plan.task, extent), plan.task.grid.kept, _needed(plan, extent.margins, resources)
    if (
        not sections.is_possible
        or resources.scheduler is not None
        or plan.task.edition == 1
        or plan.task.wants_objective
    ):
        _refuse_over(plan, extent.margins, resources)
        return None
    if whole <= resources.memory:
        # A small volume whose method was named stays whole, so that its slices equal those of the whole run.
        may_cut = bool(plan.reasons) or plan.task.pixels * plan.task.beam.views > _LONG_RUN
        return len(kept) if may_cut and sections.of(kept).task.ray_bytes < _FAR_LESS * plan.task.ray_bytes else None
    for count in range(1, len(kept) + 1):
        thickness = -(-len(kept) // count)
        ends = [sections.of(slices) for slices in (kept[:thickness], kept[-thickness:])]
        needed, largest = max(
            ((_needed(replace(plan, task=one.task), one.extent.margins, resources), one) for one in ends),
            key=lambda pair: pair[0],
        )
        if needed <= resources.memory or thickness <= _THINNEST:
            break
    _refuse_over(replace(plan, task=largest.task), largest.extent.margins, resources)
    return thickness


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


def _whole(
    assignment: Assignment,
    rays: RayStore,
    profile: Profile,
    resources: Resources,
    partial: Partial,
    spread: Mapper | None,
) -> tuple[np.ndarray, Outcome]:
    plan = assignment.plan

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
    return plan.method.solve(plan, rays, [profile], supervisor)


def _by_sections(
    assignment: Assignment, rays: RayStore, profile: Profile, thickness: int, resources: Resources, shelf: Shelf
) -> tuple[Plan, Outcome]:
    """The middle one goes first, and its cycles are those of all."""
    plan, partial, kept = assignment.plan, shelf.partial, assignment.plan.task.grid.kept
    sections, truth = Sections(plan.task, profile.extent), assignment.truth
    pieces = [gap[k : k + thickness] for gap in partial.gaps(len(kept)) for k in range(0, len(gap), thickness)]
    resources.resuming(partial, len(kept))
    resources.forecast.watch(1 - sum(map(len, pieces)) / len(kept))
    for slices in sorted(pieces, key=lambda slices: abs(slices.start + slices.stop - len(kept))):
        if partial.has("chosen"):
            plan = plan.with_choices(partial.load("chosen")[0]["settings"])
        section, done = sections.of(kept[slices.start : slices.stop]), sum(map(len, partial.slabs()))
        own, shape = (
            replace(plan, task=section.task),
            (1, len(section.views), int(section.task.ray_bytes) // 4 // len(section.views)),
        )
        resources.forecast.bytes = _needed(own, section.extent.margins, resources)

        def advance(fraction: float, done: int = done, count: int = len(slices)) -> None:
            resources.advance((done + fraction * count) / len(kept))

        supervisor = Supervisor(
            threads=resources.threads, truth=truth.read(slices)[None] if truth else None, advance=advance
        )
        with tempfile.TemporaryDirectory(dir=partial.folder, prefix=".draft-") as folder:
            section.fill(some := PagedRays(Path(folder), shape), rays)
            pictures, outcome = plan.method.solve(own, some, [Profile(profile.levels, section.extent)], supervisor)
            del some
        if not partial.has("chosen"):
            choices = replace(plan, cycles=len(outcome.cycles)).choices()
            partial.save("chosen", {"settings": choices, "stop_reason": outcome.stop_reason, "thickness": thickness})
        shelf.keep(slices, pictures, outcome)
        del pictures
    plan, outcome = shelf.result(plan)
    signed = min(outcome.signed_slices, 1)
    return plan, outcome._replace(
        masked_rays=rays.count_masked(), padding=max(profile.extent.margins), signed_slices=signed
    )


def volume_bytes(plan: Plan, margins: Margins, resources: Resources) -> float:
    """What does not fit is paged, or cut into sections."""
    return min(_needed(plan, margins, resources) + RAY_ARRAYS * plan.task.ray_bytes, resources.memory)


def solve_volume(assignment: Assignment, resources: Resources, shelf: Shelf) -> Solved:
    plan, pipeline, partial = assignment.plan, assignment.pipeline, shelf.partial
    task, method, spread = plan.task, plan.method, None
    _thickness(plan, Extent(), resources)
    needed, all_rays = _needed(plan, (0, 0), resources), RAY_ARRAYS * task.ray_bytes
    on_disk = resources.scheduler is not None or _ROOM_FOR_MARGINS * needed + all_rays > resources.memory
    with contextlib.ExitStack() as stack:
        if resources.scheduler is not None:
            spread = stack.enter_context(cluster(resources.scheduler, _local_workers(plan, resources), resources.say))
        for reason in plan.reasons:
            resources.guess(reason)
        shape = (1, pipeline.views, len(pipeline.rows) * pipeline.cells)
        rays = PagedRays(partial.folder, shape) if on_disk else RayStore(np.empty(shape, np.float32))
        findings: Findings = {}
        if (
            pipeline.through_views().halo > pipeline.streamed().halo
        ):  # rows are mixed after whole sinograms are repaired
            pipeline = staged(pipeline, pipeline.rows, stages(pipeline, pipeline.rows, 1, False), partial, resources)
        _fill(pipeline, rays, findings)
        partial.save("found-volume", findings)
        wild, sample = method.screen(task, rays), _middle_plane(task.beam, rays)
        profile = method.profile(task, functools.partial(rays.read, 0))
        plan = replace(method.settle(plan, [profile]), is_plate=profile.extent.is_plate)
        assignment, thickness = replace(assignment, plan=plan), _thickness(plan, profile.extent, resources)
        if partial.has("chosen"):
            thickness = min(thickness or len(task.grid.kept), partial.load("chosen")[0]["thickness"])
        if thickness is None or partial.has("checkpoint"):
            _refuse_over(plan, profile.extent.margins, resources)
            resources.forecast.bytes = _needed(plan, profile.extent.margins, resources) + (0 if on_disk else all_rays)
            pictures, outcome = _whole(assignment, rays, profile, resources, partial, spread)
            for number, picture in enumerate(pictures):
                shelf.put(number, picture)
        else:
            if thickness < len(task.grid.kept):
                resources.say(f"The volume does not fit in memory, so it is solved {thickness} slices at a time.")
            plan, outcome = _by_sections(assignment, rays, profile, thickness, resources, shelf)
    resources.forecast.expect(0)
    return Solved(plan, outcome._replace(wild_rays=wild), sample)
