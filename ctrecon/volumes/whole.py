"""Scans whose rays cross slices: the volume stays in memory, and the views do if they fit."""

import contextlib

import numpy as np

from ctrecon.io.outputs import remove
from ctrecon.solvers.appraisal import appraise
from ctrecon.solvers.fbp import filtered_backprojection
from ctrecon.solvers.iteration import DIRECT, Tally, iterate
from ctrecon.solvers.measurements import Measurements, weigh
from ctrecon.solvers.slices import Outcome, outcome_of
from ctrecon.solvers.solver import Solver
from ctrecon.solvers.task import Margins, Task
from ctrecon.volumes.budget import PROCESS_BYTES, WORKER_BYTES, estimate, lattice_bytes, ray_bytes, refuse_over
from ctrecon.volumes.checkpoint import load_checkpoint, save_checkpoint
from ctrecon.volumes.cluster import cluster
from ctrecon.volumes.job import Job, Means
from ctrecon.volumes.partial import Partial
from ctrecon.volumes.remote_strings import StringWork, strings_on_workers
from ctrecon.volumes.staging import MappedArrays, is_read_by_view, staged

_STREAMING_BYTES = 90e6  # the sample of views, and the views in use
_BYTES_AT_ONCE = 1 << 24


def _needed(task: Task, margins: Margins, means: Means) -> float:
    """Bytes, with the views on disk."""
    per_ray = 8 if task.method.is_simultaneous else 2 if task.strings > 1 else task.wants_objective
    needed = PROCESS_BYTES + _STREAMING_BYTES + lattice_bytes(task, margins, means.threads) + per_ray * ray_bytes(task)
    needed += (
        (means.scheduler == "local") * _local_workers(task, means) * (WORKER_BYTES + lattice_bytes(task, margins, 0))
    )
    size, depth = task.field.size + 2 * margins[0], (task.field.depth or 1) + 2 * margins[1]
    refuse_over(needed, means.memory, f"A volume of {depth} x {size} x {size}", dimensions=3)
    return needed


def _local_workers(task: Task, means: Means) -> int:
    return min(means.threads, task.strings)


def _fill(job: Job, data: np.ndarray, maps: MappedArrays, partial: Partial) -> int:
    """Read the scan into `data[view, row, col]`, and count its masked rays."""
    source, masked = job.source, 0
    step = max(1, _BYTES_AT_ONCE // data[:, 0].nbytes)
    if is_read_by_view(source, step):
        source = staged(source, partial.folder / "projections.raw")
    for first in range(0, source.rows, step):
        sinograms = source.read(np.arange(first, min(first + step, source.rows)))
        masked += int(np.count_nonzero(~np.isfinite(sinograms)))
        for views in np.array_split(np.arange(len(data)), 1 + len(data) // 64):
            data[views, first : first + step] = sinograms[:, views].transpose(1, 0, 2)
            maps.release()
    remove(partial.folder / "projections.raw")
    return masked


def solve_whole(job: Job, means: Means, partial: Partial) -> tuple[Job, np.ndarray, Outcome]:
    task, views = job.task, job.task.beam.views
    needed = _needed(task, (0, 0), means)
    on_disk = means.scheduler is not None or 1.5 * needed + 3 * ray_bytes(task) > means.memory
    maps = MappedArrays(partial.folder, (1, views, job.source.rows * job.source.cells))
    allocate = maps.zeros if on_disk else lambda _: np.zeros(maps.shape, np.float32)
    with contextlib.ExitStack() as stack:
        if means.scheduler is not None:
            workers = _local_workers(task, means)
            spread = stack.enter_context(cluster(means.scheduler, workers, lambda note: means.progress(0, note)))
        means.progress(0, estimate(task, (0, 0), 1, means.threads, needed + 3 * ray_bytes(task) * (not on_disk)))
        data = allocate("data")
        images = data.reshape(views, job.source.rows, -1)
        masked = _fill(job, images, maps, partial)

        def read(chosen: slice | np.ndarray) -> np.ndarray:
            maps.release()
            return images[chosen]

        if task.method.name == "fbp":
            volume = filtered_backprojection(task, read, means.threads, lambda done: means.progress(done, ""))
            return job, volume, Outcome([], DIRECT, masked)
        appraisal = appraise(task, read)
        _needed(task, appraisal.extent.margins, means)
        job = job.weighted([appraisal])
        measured = Measurements(data, allocate("weights"), allocate("duals"), [appraisal], maps.release)
        weigh(job.task, measured)
        solver = Solver(job.task, measured, means.threads)
        if means.scheduler is not None:
            work = StringWork(job.task, appraisal, partial)
            solver.run_strings = lambda strings: strings_on_workers(solver, work, spread, maps, strings)
        tally = load_checkpoint(solver, partial) if partial.has("checkpoint") else []
        if tally:
            means.progress(0, f"Resuming after cycle {len(tally)}.")
        report = means.report_cycles(task)

        def after_cycle(tally: Tally) -> None:
            if not partial.is_temporary:
                save_checkpoint(solver, tally, partial)
            report(tally)

        reason = iterate(solver, tally, None if job.truth is None else job.truth.read(), after_cycle)
    return job, solver.pictures(), outcome_of(solver, tally, reason, masked)
