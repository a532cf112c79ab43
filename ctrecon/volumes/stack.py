"""Scans whose detector rows are independent slices: settle the settings once, then solve slab by slab."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.arrays import whole_array
from ctrecon.prepare.samples import sample_rows
from ctrecon.solvers.appraisal import Appraisal
from ctrecon.solvers.iteration import Tally
from ctrecon.solvers.slices import Outcome, appraise_slice, combined, solve_slices
from ctrecon.solvers.task import Margins
from ctrecon.volumes.budget import SlabPlan, estimate, plan_slabs
from ctrecon.volumes.cluster import cluster
from ctrecon.volumes.job import Job, Means
from ctrecon.volumes.partial import Partial, slab_name
from ctrecon.volumes.staging import is_read_by_view, staged

_TRIAL_SLICES = 2


class SlabWork(NamedTuple):
    job: Job
    partial: Partial
    batch: int


def _solved(
    job: Job,
    rows: range,
    sinograms: np.ndarray,
    threads: int,
    after_cycle: Callable[[Tally], None],
    appraisals: list[Appraisal] | None = None,
) -> tuple[np.ndarray, Outcome]:
    truth, start = (None if picture is None else picture.read(rows) for picture in (job.truth, job.start))
    return solve_slices(job.task, sinograms, threads, truth, start, after_cycle, appraisals)


def solve_slab(
    work: SlabWork,
    rows: range,
    threads: int = 1,
    core: Any = None,
    after_cycle: Callable[[Tally], None] = lambda _: None,
) -> None:
    """Read, solve and save these rows. `core` is held only while solving, so that other slabs can use the disk."""
    job, partial, batch = work
    partial.require_visible()
    sinograms = job.source.read(np.array(rows))
    pictures, outcomes = np.empty((len(rows), job.task.field.size, job.task.field.size), np.float32), []
    with core or contextlib.nullcontext():
        for first in range(0, len(rows), batch):
            part = slice(first, first + batch)
            pictures[part], outcome = _solved(job, rows[part], sinograms[part], threads, after_cycle)
            outcomes.append(outcome)
    partial.save(slab_name(rows), combined(outcomes), pictures=pictures)


def _widest(appraisals: Iterable[Appraisal]) -> Margins:
    return max((appraisal.extent.margins for appraisal in appraisals), default=(0, 0))


def solve_single(job: Job, means: Means) -> tuple[Job, np.ndarray, Outcome]:
    """A scan of one row, with all threads on it."""
    plan_slabs(job.task, (0, 0), 1, 1, means.memory, False)
    sinograms = job.source.read(np.arange(1))
    appraisals = [] if job.task.method.name == "fbp" else [appraise_slice(job.task, sinograms[0])]
    plan = plan_slabs(job.task, _widest(appraisals), 1, 1, means.memory, False)
    means.progress(0, estimate(job.task, _widest(appraisals), 1, 1, plan.bytes))
    job = job.weighted(appraisals)
    return job, *_solved(job, range(1), sinograms, means.threads, means.report_cycles(job.task), appraisals)


def _samples(job: Job) -> dict[int, Appraisal]:
    """Some rows that show the object, weakest first. If the first choice shows none, others are tried."""
    rows = job.source.rows
    found: dict[int, Appraisal] = {}
    first_choice = sample_rows(rows, 1).tolist()
    for turn, row in enumerate([*first_choice, *np.argsort(np.arange(rows) * 0.618034 % 1).tolist()]):
        if turn >= len(first_choice) and any(sample.signal.peak for sample in found.values()):
            break
        found[row] = appraise_slice(job.task, job.source.read(np.array([row]))[0])
    strengths = {row: sample.signal.peak * sample.signal.scale for row, sample in found.items()}
    least = 0.1 * max(strengths.values())
    return {row: found[row] for row in sorted(found, key=strengths.__getitem__) if strengths[row] >= least}


@contextlib.contextmanager
def _interruptible(workers: int) -> Iterator[tuple[ThreadPoolExecutor, Callable[[Tally], None]]]:
    """A pool, and a check for its solvers to call, which ends them once the block is left."""
    pool, left = ThreadPoolExecutor(workers), threading.Event()

    def check(_: Tally) -> None:
        if left.is_set():
            raise CancelledError

    try:
        yield pool, check
    finally:
        left.set()
        pool.shutdown(cancel_futures=True)


def _settle(job: Job, samples: dict[int, Appraisal], plan: SlabPlan, means: Means, partial: Partial) -> None:
    """Choose the weight and the cycles for all slices, so that no bands appear between them."""
    job = job.weighted(list(samples.values()))
    chosen: dict[str, Any] = {"tv_weight": job.task.method.tv_weight, "cycles": job.task.method.cycles}
    trials: dict[int, tuple[np.ndarray, Outcome]] = {}
    reason = None
    if job.task.method.cycles is None and samples:
        rows = list(samples)[::-1][:: max(1, len(samples) // 2)][:_TRIAL_SLICES]
        threads = max(1, means.threads // len(rows))
        with _interruptible(plan.solvers) as (pool, check):
            ends = pool.map(
                lambda k: _solved(job, range(k, k + 1), job.source.read(np.array([k])), threads, check), rows
            )
            trials = dict(zip(rows, ends, strict=True))
        chosen["cycles"], reason = max((len(outcome.tally), outcome.stop_reason) for _, outcome in trials.values())
    partial.save("chosen", {"settings": chosen, "stop_reason": reason})
    for row, (pictures, outcome) in trials.items():
        if len(outcome.tally) == chosen["cycles"]:
            partial.save(slab_name(range(row, row + 1)), outcome, pictures=pictures)


def _missing(partial: Partial, rows: int, step: int) -> list[range]:
    finished = [range(0), *partial.slabs(), range(rows, rows)]
    gaps = [range(before.stop, after.start) for before, after in itertools.pairwise(finished)]
    return [gap[first : first + step] for gap in gaps for first in range(0, len(gap), step)]


def _on_threads(work: SlabWork, slabs: list[range], plan: SlabPlan, threads: int) -> Iterator[tuple[range, None]]:
    core, each = threading.Semaphore(plan.solvers), max(1, threads // min(plan.solvers, len(slabs) or 1))
    with _interruptible(plan.solvers + plan.spare) as (pool, check):
        futures = {pool.submit(solve_slab, work, rows, each, core, check): rows for rows in slabs}
        for future in as_completed(futures):
            yield futures[future], future.result()


def solve_stack(job: Job, means: Means, partial: Partial) -> tuple[Job, Iterator[np.ndarray], Outcome]:
    """Solve every slab that `partial` lacks. Returns the settled job, the pictures in order, and their outcome."""
    rows, is_local = job.source.rows, means.scheduler == "local"
    plan = plan_slabs(job.task, (0, 0), rows, means.threads, means.memory, is_local)
    with contextlib.ExitStack() as stack:
        if means.scheduler is not None:
            spread = stack.enter_context(cluster(means.scheduler, plan.solvers, lambda note: means.progress(0, note)))
        done = sum(len(slab) for slab in partial.slabs())
        if done:
            means.progress(done / rows, f"Resuming: {done} of {rows} slices are finished.")
        means.progress(done / rows, estimate(job.task, (0, 0), rows - done, plan.solvers, plan.bytes))
        is_held_here = means.scheduler is not None and isinstance(job.source.frames.array, np.ndarray)
        if done < rows and (is_held_here or is_read_by_view(job.source, plan.rows)):
            job = replace(job, source=staged(job.source, partial.folder / "projections.raw"))
        samples = {} if job.task.method.name == "fbp" else _samples(job)
        plan = plan_slabs(job.task, _widest(samples.values()), rows, means.threads, means.memory, is_local)
        if not partial.has("chosen"):
            _settle(job, samples, plan, means, partial)
        chosen = partial.load("chosen")[0]
        job = job.fixing(**chosen["settings"])
        work, slabs = SlabWork(job, partial, plan.batch), _missing(partial, rows, plan.rows)
        done = rows - sum(len(slab) for slab in slabs)
        ends = spread(solve_slab, work, slabs) if means.scheduler else _on_threads(work, slabs, plan, means.threads)
        for slab, _ in stack.enter_context(contextlib.closing(ends)):  # type: ignore[type-var]
            done += len(slab)
            means.progress(done / rows, "")
    names = [slab_name(slab) for slab in partial.slabs()]
    outcome = combined([Outcome(*partial.load(name)[0]) for name in names])
    pictures = (picture for name in names for picture in whole_array(partial.load(name)[1]["pictures"]))
    return job, pictures, outcome._replace(stop_reason=chosen["stop_reason"] or outcome.stop_reason)
