"""`reconstruct`: check the request, hand its job to the runner, and gather the result."""

import contextlib
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ctrecon.api.record import given_options, messages_of, placement_of, save_alignment, settings_of
from ctrecon.calibrate.fit import check_fit
from ctrecon.io.encoding import Encoding, Window
from ctrecon.io.result_record import check_sidecar
from ctrecon.io.stored_image import ImageLike, StoredImage, image_shape, open_stored_image
from ctrecon.io.writers.table import check_image_output, encoding_for
from ctrecon.messages import Messages
from ctrecon.methods.block import StaleWork
from ctrecon.methods.options import Bounds
from ctrecon.methods.table import requested_method
from ctrecon.options.python import documents, errors_in_keywords, with_main_keywords
from ctrecon.options.table import GRID, RECONSTRUCT_GROUPS
from ctrecon.prepare.loading import scan_of_array
from ctrecon.prepare.scan import Scan
from ctrecon.result import Result
from ctrecon.run.checkpoint import Checkpoint, MemoryCheckpoint
from ctrecon.run.delivery import Delivery
from ctrecon.run.identity import identity_of
from ctrecon.run.job import Job, Solved, task_of
from ctrecon.run.lock import locked
from ctrecon.run.migration import with_version_1_settings
from ctrecon.run.resources import Resources
from ctrecon.run.runner import run
from ctrecon.run.sinks import Sink
from ctrecon.run.unfinished import UnfinishedRun, folder_for, read_manifest, unfinished_run
from geometry.blobs import Blob
from geometry.checks import InputError, positive, require_memory
from geometry.kernels.compile import on_first_compile
from geometry.trajectories import Geometry


def _given_image(source: ImageLike | None, role: str, shape: tuple[int, ...]) -> StoredImage | None:
    if source is None:
        return None
    image = open_stored_image(source, role)
    image.require_shape(shape, "the reconstruction")
    return image


def _job_of(scan: Scan, options: dict[str, Any]) -> Job:
    """Check the options against the scan, and return the job that they ask for."""
    request = requested_method(options["method"], options)
    task = task_of(scan, *(options[keyword] for keyword in ("size", "pixel_size", "depth", "region")))
    plan = request.plan(replace(task, wants_objective=options["objective"]), options["scheduler"] is not None)
    if options["start"] is not None and (task.is_volume or not request.is_iterative):
        raise InputError("--start is for iterative methods on parallel and fan beams. Drop it.")
    job, grid = Job(plan, scan.pipeline, scan.wanted_rows), task.grid
    truth = _given_image(options["truth"], "the truth", image_shape(len(job.slices), *map(len, grid.shown)))
    start = _given_image(options["start"], "the start", image_shape(len(job.slices), grid.size, grid.size))
    mask = None if options["mask"] is None else positive("--mask", options["mask"])
    return replace(job, truth=truth, start=start, mask=mask)


def _delivery_of(job: Job, options: dict[str, Any]) -> Delivery:
    shape = image_shape(len(job.slices), *map(len, job.plan.task.grid.shown))
    values = options["dtype"], options["water"], options["window"]
    if options["output"] is not None:
        return Delivery(Path(options["output"]), shape, encoding_for(Path(options["output"]), *values))
    if values != (None, None, None):
        raise InputError("dtype, water and window say how an output is stored. Give output, or pass them to save.")
    require_memory(4 * math.prod(shape), "This volume", "Give output, so that it is written slab by slab.")
    return Delivery(None, shape, Encoding())


def _is_one_slice(job: Job, resources: Resources) -> bool:
    """Return whether the job is one slice that needs no other row, so that a checkpoint on disk would save nothing."""
    task = job.plan.task
    halo = job.pipeline.halo + job.plan.method.halo(task)
    return len(job.slices) == 1 and not task.is_volume and resources.scheduler is None and not halo


def _continued(
    job: Job, resources: Resources, unfinished: UnfinishedRun, sink_for: Callable[[Checkpoint], Sink], said: Messages
) -> tuple[Solved, Sink]:
    """Run the job in its folder. If today's code does not reproduce the finished work there, recompute all of it."""
    while True:
        if unfinished.stale_because:
            sentence = (
                f"The unfinished run cannot be continued, because {unfinished.stale_because}. All of it is recomputed, "
                "and its folder is kept until the output is whole."
            )
            resources.say(sentence)
            said.assume(sentence)
        try:
            return run(job, resources, sink := sink_for(unfinished.checkpoint)), sink
        except StaleWork as stale:
            unfinished.start_again(str(stale))


@errors_in_keywords
@documents(GRID, *RECONSTRUCT_GROUPS)
def reconstruct(
    scan: Scan | ArrayLike,
    beam: Geometry | None = None,
    *,
    method: str = "auto",
    sigma: float | None = None,
    relaxation: float | None = None,
    cycles: int | None = None,
    order: str | None = None,
    basis: str | None = None,
    blob: Blob | str | None = None,
    tv: float | None = None,
    tv_weight: float | None = None,
    check_tv: bool | None = None,
    robust: bool | None = None,
    correlated_noise: bool | None = None,
    shared_noise: bool | None = None,
    slice_coupling: str | None = None,
    filter: str | None = None,
    bounds: Bounds | None = None,
    strings: int | None = None,
    padding: int | None = None,
    start: ImageLike | None = None,
    size: int | None = None,
    pixel_size: float | str | None = None,
    depth: int | None = None,
    region: str | tuple[slice, slice] | None = None,
    truth: ImageLike | None = None,
    objective: bool = False,
    detection: bool = False,
    output: str | Path | None = None,
    dtype: str | None = None,
    water: float | None = None,
    window: Window | None = None,
    mask: float | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    memory: str | float | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Reconstruct a slice or a volume, in attenuation per unit of length. A method refuses options that it lacks.

    scan: A `Scan`, or line integrals `[view, col]` or `[view, row, col]`, with NaN for rays to skip.
    beam: The geometry of such an array. A `Scan` has its own, and its own default size, pixel size and depth.
    output: A file or folder to write slab by slab, so that the volume is never held in memory. Default: none.
    overwrite: Replace an output that exists. Default: False.
    truth: An image of the result's shape, as an array or a file. Each cycle is scored against it. Default: none.
    objective: Record the objective of regularized ART after each cycle. Default: False.
    detection: Measure the smallest pore and the faintest inclusion that survive, as `Result.detection`. Default: False.
    progress: It is called as `progress(fraction, note)`. The note is a sentence for the user, or empty. Default: none.
    """
    options, started, said = with_main_keywords(locals()), time.perf_counter(), Messages()
    if isinstance(scan, Scan) and beam is not None:
        raise InputError("A Scan has its own geometry. Drop the beam, or pass scan.projections with it.")
    if scheduler is not None and output is None:
        raise InputError("Workers write beside the output, so a scheduler needs one. Give output.")
    if resume and output is None:
        raise InputError("Finished work is kept beside the output, so resuming needs one. Give output.")
    scan = scan if isinstance(scan, Scan) else scan_of_array(scan, beam)
    resources = replace(Resources.of_this_machine(options), scheduler=scheduler, spent_seconds=scan.seconds_to_load)
    resources = replace(resources, report=progress) if progress else resources
    manifest = read_manifest(folder_for(Path(output))) if resume and output is not None else None
    if manifest is not None and manifest.version == 1:
        resources.say(
            "An earlier release began this run, so it keeps its method and has none of the later corrections."
        )
        scan, options = with_version_1_settings(manifest.run, scan, options)
    job = _job_of(scan, options)
    delivery, given = _delivery_of(job, options), given_options(scan, options)
    path, inputs = delivery.path, (*scan.inputs, *(file for one in (job.truth, job.start) if one for file in one.files))
    if path is not None:
        check_image_output(path, overwrite, delivery.shape, inputs, copies=delivery.copies - bool(manifest))
        check_sidecar(path, overwrite, inputs)

    def sink_for(checkpoint: Checkpoint) -> Sink:
        return delivery.sink(checkpoint, placement_of(job.plan.task, scan))

    with on_first_compile(resources.report), contextlib.ExitStack() as stack:
        if path is not None:
            stack.enter_context(locked(folder_for(path), path))
            check_image_output(path, overwrite, copies=0)  # Another run may have ended just now.
        if path is None or _is_one_slice(job, resources):
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ctrecon-")))
            solved = run(job, resources, sink := sink_for(MemoryCheckpoint(scratch)))
        else:
            identity = identity_of(job, scan, given, delivery.storage(placement_of(job.plan.task, scan)))
            unfinished = stack.enter_context(unfinished_run(path, identity, resume, overwrite))
            solved, sink = _continued(job, resources, unfinished, sink_for, said)
        fit = check_fit(solved.plan, solved.outcome, solved.sample, scan)
        messages = messages_of(solved, scan) + Messages(warnings=list(fit.warnings))
        settings = settings_of(solved, scan) | {"fit": fit.verdict, "history": solved.outcome.history()}
        settings |= {"mask": job.mask, "warnings": [*scan.warnings, *messages.warnings], "options": given}
        if detection:
            from ctrecon.api.detection import detection_limits

            settings["detection"] = detection_limits(job, solved, scan, sink.read, resources)
        stored, settings = delivery.deliver(sink, settings)
    resources.report(1, "")
    if path is not None:
        save_alignment(scan, path, overwrite, messages)
    messages += delivery.messages(settings)
    messages.log()
    return Result(
        shape=delivery.shape,
        pixel_size=job.plan.task.grid.pixel_size,
        stop_reason=solved.outcome.stop_reason,
        fit=fit.verdict,
        history=settings.pop("history"),
        settings=settings,
        messages=scan.messages + messages + said,
        seconds=time.perf_counter() - started,
        stored=stored,
        inputs=inputs,
        findings=solved.findings,
    )
