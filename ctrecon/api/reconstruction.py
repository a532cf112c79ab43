"""`reconstruct`: check everything, choose how to run, and gather the result."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ctrecon.api.record import given_options, layout_of, remarks_on, save_alignment, settings_of
from ctrecon.evaluation.fit import check_fit
from ctrecon.io.encoding import Encoding, Window
from ctrecon.io.pictures import Picture, PictureLike, open_picture, picture_shape
from ctrecon.io.writers.table import check_picture_output, encoding_for
from ctrecon.methods.options import Bounds
from ctrecon.methods.table import requested_method
from ctrecon.prepare.loading import as_in_first_edition, scan_of_array
from ctrecon.prepare.scan import Scan
from ctrecon.run.assignment import Assignment, Resources
from ctrecon.run.delivery import Delivery
from ctrecon.run.forecast import Forecast
from ctrecon.run.identity import other_inputs_identity, preparation_identity, preparation_identity_v1, request_identity
from ctrecon.run.lock import locked
from ctrecon.run.memory import parse_memory, parse_threads
from ctrecon.run.partial import HeldPartial, Partial, folder_for, open_partial, read_manifest
from ctrecon.run.planning import solve, task_of
from ctrecon.run.result import Result
from geometry.blobs import Blob
from geometry.checks import InputError, require_memory
from geometry.kernels.compile import on_first_compile
from geometry.trajectories import Geometry


def _given_picture(source: PictureLike | None, role: str, shape: tuple[int, ...]) -> Picture | None:
    if source is None:
        return None
    picture = open_picture(source, role)
    picture.require_shape(shape, "the reconstruction")
    return picture


def _identity(assignment: Assignment, scan: Scan, is_shared: bool) -> dict[str, Any]:
    if assignment.plan.task.edition == 1:
        return request_identity(assignment, scan, is_shared) | preparation_identity_v1(scan)
    identity = request_identity(assignment, scan, is_shared) | preparation_identity(scan)
    return identity | other_inputs_identity(assignment, scan)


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
    robust: bool | None = None,
    shared_noise: bool | None = None,
    slice_coupling: str | None = None,
    filter: str | None = None,
    bounds: Bounds | None = None,
    strings: int | None = None,
    padding: int | None = None,
    start: PictureLike | None = None,
    size: int | None = None,
    pixel_size: float | None = None,
    depth: int | None = None,
    region: str | tuple[slice, slice] | None = None,
    truth: PictureLike | None = None,
    objective: bool = False,
    output: str | Path | None = None,
    dtype: str | None = None,
    water: float | None = None,
    window: Window | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    memory: str | float | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Make the picture or volume, in attenuation per unit of length. A method refuses options that it lacks.

    scan: a `Scan`, or line integrals `[view, col]` or `[view, row, col]`, with NaN for rays to skip.
    beam: the geometry of such an array. A `Scan` has its own.
    method: "auto" (default), "fbp-tv", "art-tv", "art", "sart", "sirt", "strings" or "fbp".
    sigma: ART's trust in the data, per length. Default: 0.376 over the pixel; "art-tv" chooses its own.
    relaxation: ART's step, between 0 and 2. Default: by the method and the views.
    cycles: run exactly so many passes over the rays. Default: until converged.
    order: of the views: "spread" (default), "sequential" or "random".
    basis: "blob" (default) or "pixel".
    blob: a `Blob`, or text "ORDER,RADIUS,ALPHA". Default: `Blob()`.
    tv: a factor on the automatic weight of total variation; above 1 is smoother. Default: 1.
    tv_weight: that weight itself, in the unit of the line integrals. Default: from the noise.
    robust: give no weight to a few wild rays. Default: True.
    shared_noise: raise the weight for noise that neighbouring cells share. Default: True.
    slice_coupling: whether the prior joins a stack's slices: "auto", "on" or "off". Default: "auto", but "off" when
        "art-tv" is named.
    filter: of "fbp": "ramp", "shepp-logan" (default), "cosine", "hamming", "hann" or "parzen".
    bounds: (low, high) of the attenuation, with None for an open end, or "none". Default: from 0 up in the methods
        with total variation, unless the data are signed.
    strings: so many strings of views are averaged. Default: 4 for "strings", and else 1.
    padding: more pixels that are solved on each side, and cropped. Default: as far as the object reaches.
    start: a picture of the result's shape to begin from, as an array or a file. Default: zero.
    size: pixels on each side of the picture. Default: the scan's, or its columns.
    pixel_size: the width of a pixel, in the beam's unit. Default: the scan's, or the distance of rays at the axis.
    depth: the slices of a cone beam's volume. Default: the scan's, or its rows.
    region: the rows and columns to give, as a pair of slices or as "A:B,C:D". Default: all.
    truth: a picture of the result's shape, as an array or a file. Each cycle is scored against it. Default: none.
    objective: record the objective of regularized ART after each cycle. Default: False.
    output: a file or folder to write slab by slab, so that the volume is never held. Default: none.
    dtype: of the output: "float32" (default), "uint16", "uint8" or "int16".
    water: the attenuation of water, for an output in Hounsfield units. Default: none.
    window: (low, high) of the values that integers span. Default: all of them.
    overwrite: replace an output that exists. Default: False.
    threads: how many. Default: all cores.
    memory: the most to use, in bytes or as text such as "8G". Default: 70 % of what is free.
    scheduler: the address of a Dask scheduler, or "local". Default: none.
    resume: go on from an interrupted run with this output. Default: False.
    progress: called as `progress(fraction, note)`. The note is a sentence for the user, or empty. Default: none.
    """
    keywords = dict(locals())
    request = requested_method(method, keywords)
    started = time.perf_counter()
    if isinstance(scan, Scan) and beam is not None:
        raise InputError("A Scan has its own geometry. Drop the beam, or pass scan.projections with it.")
    if scheduler is not None and output is None:
        raise InputError("Workers write beside the output, so a scheduler needs one. Give output.")
    if resume and output is None:
        raise InputError("Finished work is kept beside the output, so resuming needs one. Give output.")
    scan = scan if isinstance(scan, Scan) else scan_of_array(scan, beam)
    report = progress or (lambda *_: None)
    forecast = Forecast(lambda note: report(0, note), spent=scan.seconds_to_load)
    resources = Resources(parse_threads(threads), parse_memory(memory), scheduler, report, forecast)
    path = None if output is None else Path(output)
    if path is None and (dtype, water, window) != (None, None, None):
        raise InputError("dtype, water and window say how an output is stored. Give output, or pass them to save.")
    encoding = Encoding() if path is None else encoding_for(path, dtype, water, window)
    manifest = read_manifest(path) if resume and path else None
    edition = 1 if manifest is not None and manifest.version == 1 else 2
    if edition == 1:
        resources.say("An earlier release began this run, so it goes on as it began, without the automatic repairs.")
        scan = as_in_first_edition(scan)
    task = replace(task_of(scan, size, pixel_size, depth, region), wants_objective=objective, edition=edition)
    grid = task.grid
    is_shared = task.is_volume and scheduler is not None
    plan = request.plan(task, is_shared)
    if start is not None and (task.is_volume or not request.is_iterative):
        raise InputError("--start is for iterative methods on parallel and fan beams. Drop it.")
    slices = len(grid.kept) if task.is_volume else scan.rows
    shape = picture_shape(slices, *map(len, grid.shown))
    given = (
        _given_picture(truth, "the truth", shape),
        _given_picture(start, "the start", picture_shape(slices, grid.size, grid.size)),
    )
    inputs = (*scan.inputs, *(file for picture in given if picture for file in picture.files))
    assignment = Assignment(plan, scan.pipeline, scan.wanted_rows, *given)
    halo = scan.pipeline.halo + plan.method.reach(task)
    is_held = slices == 1 and not task.is_volume and scheduler is None and not halo
    delivery = Delivery(path, shape, encoding)
    if path is None:
        require_memory(4 * math.prod(shape), "This volume", "Give output, so that it is written slab by slab.")
    else:
        check_picture_output(path, overwrite, shape, inputs, copies=delivery.copies - bool(manifest))

    with on_first_compile(resources.progress), contextlib.ExitStack() as stack:
        if path is not None:
            stack.enter_context(locked(folder_for(path), path))
            check_picture_output(path, overwrite, copies=0)  # another run may have just ended
        partial: Partial = HeldPartial(Path())
        if not is_held:
            identity = _identity(assignment, scan, is_shared) if path else {}
            if edition > 1 and encoding != Encoding():
                identity["the output's values (--dtype, --water)"] = "converted"
            partial = stack.enter_context(open_partial(path, identity, resume, overwrite))
        shelf = delivery.shelf(partial, layout_of(task, scan))
        plan, outcome, sample = solve(assignment, resources, shelf)
        findings = partial.findings()
        fit = check_fit(plan, outcome, sample, scan)
        settings = settings_of(plan, scan, outcome, findings) | {"fit": fit.verdict, "history": outcome.history()}
        settings["options"] = given_options(scan, keywords)
        stored, settings = delivery.deliver(shelf, settings)
    resources.advance(1)
    remarks = remarks_on(plan, scan, outcome, findings)
    if path is not None:
        save_alignment(scan, path, overwrite, remarks)
    return Result(
        shape=shape,
        pixel_size=grid.pixel_size,
        stop_reason=outcome.stop_reason,
        fit=fit.verdict,
        history=settings.pop("history"),
        settings=settings,
        guesses=(*scan.guesses, *remarks.guesses),
        warnings=(*scan.warnings, *remarks.warnings, *fit.warnings, *delivery.warnings(settings)),
        seconds=time.perf_counter() - started,
        stored=stored,
        inputs=inputs,
        findings=findings,
    )
