"""Scans whose rays cross slices: the volume stays in memory, and the views do if they fit."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ctrecon.io.arrays import LazyArray, whole_array
from ctrecon.io.outputs import remove
from ctrecon.solvers.fbp import filtered_backprojection
from ctrecon.solvers.iteration import DIRECT, Tally, iterate
from ctrecon.solvers.measurements import Appraisal, Measurements, appraise, weigh
from ctrecon.solvers.slices import Outcome, outcome_of
from ctrecon.solvers.solver import Solver, StringEnd
from ctrecon.solvers.task import Margins, Task
from ctrecon.volumes.budget import PROCESS_BYTES, WORKER_BYTES, estimate, lattice_bytes, ray_bytes, refuse_over
from ctrecon.volumes.cluster import Mapper, cluster
from ctrecon.volumes.job import Job, Means
from ctrecon.volumes.partial import Partial
from ctrecon.volumes.staging import MappedArrays, is_read_by_view, staged

_STREAMING_BYTES = 90e6  # the sample of views, and the views in use
_BYTES_AT_ONCE = 1 << 24
_RAY_ARRAYS = ("data", "weights", "duals")


class StringWork(NamedTuple):
    task: Task
    appraisal: Appraisal
    partial: Partial


def _needed(task: Task, margins: Margins, means: Means) -> float:
    """Bytes, with the views on disk."""
    per_ray = 8 if task.method.name in ("sart", "sirt") else 2 if task.strings > 1 else task.wants_objective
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


def _restore(solver: Solver, arrays: dict[str, LazyArray]) -> None:
    for name, array in solver.state.items():
        array[:] = whole_array(arrays[name])


def _view_parts(measured: Measurements) -> dict[str, slice]:
    step = max(1, _BYTES_AT_ONCE // measured.duals[:, 0].nbytes)
    return {f"duals-{first}": slice(first, first + step) for first in range(0, measured.duals.shape[1], step)}


class _Released:
    """Some views of the duals, read only when they are saved, so that one part is in memory at a time."""

    def __init__(self, measured: Measurements, views: slice) -> None:
        self.measured, self.views = measured, views

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        self.measured.release()
        return self.measured.duals[:, self.views]


def _save_checkpoint(solver: Solver, tally: Tally, partial: Partial) -> None:
    duals = {name: _Released(solver.measured, views) for name, views in _view_parts(solver.measured).items()}
    partial.save("checkpoint", tally, **solver.state, **duals)


def _load_checkpoint(solver: Solver, partial: Partial) -> Tally:
    tally, arrays = partial.load("checkpoint")
    _restore(solver, arrays)
    for name in (name for name in arrays if name.startswith("duals-")):
        first, part = int(name.removeprefix("duals-")), whole_array(arrays[name])
        solver.measured.duals[:, first : first + part.shape[1]] = part
        solver.measured.release()
    return list(tally)


def follow_string(work: StringWork, string: tuple[int, np.ndarray]) -> list[float]:
    """On a worker: sweep one string of views from the shared state, and save where it leads."""
    (task, (signal, margins), partial), (number, views) = work, string
    state = partial.load("state")[1]
    maps = MappedArrays(partial.folder, (1, task.beam.views, -1))
    data, weights, duals = (maps.open(name) for name in _RAY_ARRAYS)
    solver = Solver(task, Measurements(data, weights, duals, [signal], margins, maps.release), 1)
    _restore(solver, state)
    end = solver.follow_string(views, 1)
    partial.save(f"string-{number}", None, duals=end.duals, **end.state)
    return end.misfit.tolist()


def _strings_on_workers(
    solver: Solver, work: StringWork, spread: Mapper, maps: MappedArrays, strings: list[np.ndarray]
) -> Iterator[StringEnd]:
    maps.flush()
    work.partial.save("state", None, **solver.state)
    misfits = {number: misfit for (number, _), misfit in spread(follow_string, work, list(enumerate(strings)))}
    for number in range(len(strings)):
        arrays = {name: whole_array(array) for name, array in work.partial.load(f"string-{number}")[1].items()}
        yield StringEnd(arrays, arrays.pop("duals"), np.array(misfits[number]))


def solve_whole(job: Job, means: Means, partial: Partial, keeps_checkpoints: bool) -> tuple[Job, np.ndarray, Outcome]:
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
        _needed(task, appraisal.margins, means)
        job = job.weighted([appraisal])
        measured = Measurements(
            data, allocate("weights"), allocate("duals"), [appraisal.signal], appraisal.margins, maps.release
        )
        weigh(job.task, measured)
        solver = Solver(job.task, measured, means.threads)
        if means.scheduler is not None:
            work = StringWork(job.task, appraisal, partial)
            solver.run_strings = lambda strings: _strings_on_workers(solver, work, spread, maps, strings)
        tally = _load_checkpoint(solver, partial) if partial.has("checkpoint") else []
        if tally:
            means.progress(0, f"Resuming after cycle {len(tally)}.")
        report = means.report_cycles(task)

        def after_cycle(tally: Tally) -> None:
            if keeps_checkpoints:
                _save_checkpoint(solver, tally, partial)
            report(tally)

        reason = iterate(solver, tally, None if job.truth is None else job.truth.read(), after_cycle)
    return job, solver.pictures(), outcome_of(solver, tally, reason, masked)
