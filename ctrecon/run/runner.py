"""The one loop from a source to a sink: stage, choose, find the missing blocks, execute them, and commit them.

A whole volume, a part of one, a preview and a trial are all this loop, with other slices and another sink.
"""

import contextlib
from dataclasses import replace

import numpy as np

from ctrecon.messages import logger
from ctrecon.methods.block import StaleWork
from ctrecon.methods.layout import Budget, first_within
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import SampleSlice, combined
from ctrecon.run.blocks import Work
from ctrecon.run.executors import Executor, executor_for
from ctrecon.run.job import Job, Solved
from ctrecon.run.progress import Progress
from ctrecon.run.resources import Resources
from ctrecon.run.sinks import Sink
from ctrecon.run.source import PipelineSource, open_source, stage
from geometry.beams import Beam

# A recomputed block may differ from the saved one by this share of its values. Another processor or other threads
# change it by a hundredth of that, and a smaller difference between two algorithms would not show in a volume.
_SAME_BLOCK = 1e-3


def budget_of(source: PipelineSource, resources: Resources) -> Budget:
    pipeline = source.job.pipeline
    return Budget(
        slices=len(source.slices),
        threads=resources.threads,
        bytes=resources.memory,
        has_workers=resources.scheduler is not None,
        workers_are_local=resources.scheduler == "local",
        beams_differ=source.row_tasks.varies_by_row,
        stored_rows=pipeline.frames.chunks[1] // pipeline.binning.rows,
        longest_finished=max(map(len, source.checkpoint.slabs()), default=0),
    )


def _run_pilots(work: Work, executor: Executor, progress: Progress) -> Work:
    """Choose the cycles of all slices from a few blocks that run until they converge, and record all the choices."""
    plan, checkpoint, pilots, reason = work.plan, work.sink.checkpoint, {}, None
    if plan.method.is_iterative and plan.cycles is None:
        pilots = executor.hold(work, work.layout.pilots(work.source.slices, list(plan.statistics)[::-1]), progress)
        cycles, reason = max((len(slab.outcome.cycles), slab.outcome.stop_reason) for (slab,) in pilots.values())
        plan = replace(plan, cycles=cycles)
    checkpoint.save_choices(plan.choices(), reason)
    for slices, (slab,) in pilots.items():
        if len(slab.outcome.cycles) == plan.cycles:
            work.sink.commit(slices, slab.outcome, work.sink.write(slab)[1])
            progress.finished(slices)
    return replace(work, plan=plan)


def _check_finished_work(work: Work, executor: Executor) -> None:
    """Recompute the finished block that is nearest to the sample slice. Raise `StaleWork` unless it agrees."""
    wanted = len(work.source.slices) // 2 if work.plan.sample_slice is None else work.plan.sample_slice
    slab = min(work.sink.checkpoint.slabs(), key=lambda slab: max(slab.start - wanted, wanted - slab[-1]))
    if not work.layout.has_seams:
        slab = range(nearest := min(max(wanted, slab[0]), slab[-1]), nearest + 1)
    difference = size = 0.0
    for again in executor.hold(work, [slab])[slab]:
        for number in again.slices:
            saved, image = work.sink.read(number), work.sink.masked(again.image(number)).ravel()
            difference += float(np.abs(saved - image).sum(dtype=float)) if saved.shape == image.shape else np.inf
            size += float(np.abs(image).sum(dtype=float))
    if not difference <= _SAME_BLOCK * size:
        raise StaleWork(f"slice {slab[len(slab) // 2]} now comes out differently")


def _sample(plan: Plan, source: PipelineSource, sink: Sink) -> SampleSlice | None:
    number = plan.sample_slice
    image = sink.checkpoint.sample_image(number)
    if plan.task.is_volume or number is None:
        return plan.central_plane and plan.central_plane._replace(image=image)
    beam = source.task_of(plan.task, number).beam
    assert isinstance(beam, Beam)
    return SampleSlice(source.sinograms(range(number, number + 1))[0], beam, image)


def run(job: Job, resources: Resources, sink: Sink) -> Solved:
    """Reconstruct every slice of the job that the sink lacks.

    Raise `StaleWork` if the sink holds finished work that this code would not reproduce.
    """
    checkpoint, plan, source = sink.checkpoint, job.plan, open_source(job, sink.checkpoint)
    progress, is_volume = Progress(resources, len(job.slices), checkpoint.slabs()), plan.task.is_volume
    # A job that cannot fit is refused now, before anything is read.
    layout = first_within(plan.method.layouts(plan, budget := budget_of(source, resources)), budget)
    with executor_for(resources, layout.concurrent) as executor:
        # A volume's method is known from its geometry. That of a stack may still depend on the data.
        source = stage(source.for_method(plan.method) if is_volume else source, layout, resources)
        budget, choices = budget_of(source, resources), job.choices or checkpoint.choices()
        plan = plan.with_choices(choices) if choices else plan.method.choose(plan, source, budget)
        source = source if is_volume else source.for_method(plan.method)
        plan = plan.method.measure(plan, source)
        plan = plan if choices else plan.method.confirm(plan, source, budget)
        if plan.sample_slice is None and not is_volume:
            plan = replace(plan, sample_slice=len(job.slices) // 2)
        layout = first_within(plan.method.layouts(plan, budget), budget)
        logger.debug("Solving by %s with %s", plan.method.name, layout)
        progress.announce(layout)
        outside = None if job.mask is None else plan.task.grid.outside(job.mask)
        work = Work(plan, source, layout, replace(sink, sample_slice=plan.sample_slice, outside=outside))
        if checkpoint.slabs() and checkpoint.gaps(len(job.slices)):
            _check_finished_work(work, executor)
        if checkpoint.choices() is None:
            work = _run_pilots(work, executor, progress)
        blocks = layout.blocks(checkpoint.gaps(len(job.slices)))
        with contextlib.closing(executor.commit(work, blocks, progress)) as committed:
            for slices in committed:
                logger.debug("Finished slices %d:%d", slices.start, slices.stop)
                progress.finished(slices)
    progress.end()
    plan, outcome = work.plan, combined(checkpoint.outcomes())
    outcome = outcome._replace(stop_reason=checkpoint.stop_reason() or outcome.stop_reason)
    sample = _sample(plan, source, sink) if job.choices is None else None
    if sample is not None:
        outcome = plan.method.review(plan, outcome, sample)
    return Solved(plan, outcome, sample, checkpoint.findings())
