"""`reconstruct`: check everything, choose how to run, and gather the result."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ctrecon.account import remarks_on, settings_of
from ctrecon.io.pictures import PictureLike, open_picture
from ctrecon.io.writers import check_picture_output, write_picture
from ctrecon.prepare.loading import scan_of_array
from ctrecon.prepare.scan import Scan
from ctrecon.result import Result
from ctrecon.solvers.iteration import history_of
from ctrecon.solvers.method import Bounds, checked_method
from ctrecon.solvers.task import Task, choose_field
from ctrecon.volumes.budget import parse_memory, parse_threads
from ctrecon.volumes.identity import identity_of
from ctrecon.volumes.job import Job, Means
from ctrecon.volumes.partial import open_partial
from ctrecon.volumes.stack import solve_single, solve_stack
from ctrecon.volumes.whole import solve_whole
from geometry.blobs import Blob
from geometry.checks import InputError, require_memory
from geometry.kernels.compile import on_first_compile
from geometry.trajectories import Geometry


def _for_scheduler(task: Task, has_output: bool) -> Task:
    if not has_output:
        raise InputError("Workers write beside the output, so a scheduler needs one. Give output.")
    if not task.is_volume:
        return task
    if task.method.name not in ("art-tv", "strings"):
        raise InputError(
            f"A cluster shares a cone scan by strings, which {task.method.name} lacks. Use art-tv or strings."
        )
    return replace(task, method=replace(task.method, strings=task.shared_strings))


def _gathered(images: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(images, np.ndarray):
        return images
    return np.fromiter(images, (np.float32, shape[-2:]), math.prod(shape[:-2]))


def reconstruct(
    scan: Scan | ArrayLike,
    beam: Geometry | None = None,
    *,
    method: str = "art-tv",
    sigma: float | None = None,
    relaxation: float | None = None,
    cycles: int | None = None,
    order: str | None = None,
    basis: str | None = None,
    blob: Blob | str | None = None,
    tv: float | None = None,
    tv_weight: float | None = None,
    bounds: Bounds | None = None,
    strings: int | None = None,
    padding: int | None = None,
    start: PictureLike | None = None,
    size: int | None = None,
    pixel_size: float | None = None,
    depth: int | None = None,
    truth: PictureLike | None = None,
    objective: bool = False,
    output: str | Path | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    memory: str | float | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Reconstruct a `Scan`, or line integrals `[view, col]` or `[view, row, col]` that `beam` measured.

    The keywords are the options of `ctrecon reconstruct`. NaN marks a ray to skip. With `output`, a volume is
    written there slab by slab and never held. `progress(fraction, note)` is called as the work goes on; the note
    is a sentence for the user, or empty. The picture is in attenuation per unit of the beam's lengths.
    """
    started = time.perf_counter()
    checked = checked_method(
        method,
        sigma=sigma,
        relaxation=relaxation,
        cycles=cycles,
        order=order,
        basis=basis,
        blob=blob,
        tv=tv,
        tv_weight=tv_weight,
        bounds=bounds,
        strings=strings,
        padding=padding,
    )
    if isinstance(scan, Scan) and beam is not None:
        raise InputError("A Scan has its own geometry. Drop the beam, or pass scan.projections with it.")
    scan = scan if isinstance(scan, Scan) else scan_of_array(scan, beam)
    field = choose_field(
        scan.geometry,
        scan.size if size is None else size,
        scan.pixel_size if pixel_size is None else pixel_size,
        scan.depth if depth is None else depth,
        scan.kept_slices,
    )
    task = Task(beam=scan.geometry, field=field, method=checked, counted=scan.counted, wants_objective=objective)
    task = task if scheduler is None else _for_scheduler(task, output is not None)
    slices = len(field.kept) if task.is_volume else scan.rows
    shape = (slices, field.size, field.size)[slices == 1 :]
    if start is not None and (task.is_volume or checked.name == "fbp"):
        raise InputError("--start is for iterative methods on parallel and fan beams. Drop it.")
    given = [
        None if one is None else open_picture(one, role) for one, role in ((truth, "the truth"), (start, "the start"))
    ]
    inputs = (*scan.files, *(path for picture in given if picture for path in picture.files))
    for picture in filter(None, given):
        picture.require_shape(shape, "the reconstruction")
    job = Job(task, scan.source, *given)
    means = Means(parse_threads(threads), parse_memory(memory), scheduler, progress or (lambda *_: None))
    is_single = slices == 1 and not task.is_volume and scheduler is None
    path = None if output is None else Path(output)
    if path is not None:
        check_picture_output(path, overwrite, shape, inputs, copies=1 if is_single else 2)
    elif resume:
        raise InputError("Finished work is kept beside the output, so resuming needs one. Give output.")
    else:
        require_memory(4 * math.prod(shape), "This volume", "Give output, so that it is written slab by slab.")

    with on_first_compile(means.progress), contextlib.ExitStack() as stack:
        images: Iterable[np.ndarray]
        scratch = None
        if is_single:
            job, images, outcome = solve_single(job, means)
        else:
            partial = stack.enter_context(open_partial(path, identity_of(job, scan) if path else {}, resume, overwrite))
            job, images, outcome = (solve_whole if task.is_volume else solve_stack)(job, means, partial)
            scratch = partial.folder
        if path is None or slices == 1:
            images = _gathered(images, shape)
        settings, history = settings_of(job.task, scan, outcome), history_of(outcome.tally)
        if path is not None:
            write_picture(path, shape, images, settings | {"history": history}, scratch)
    means.progress(1, "")
    guesses, warnings = remarks_on(task, scan, outcome)
    return Result(
        shape=shape,
        pixel_size=field.pixel_size,
        stop_reason=outcome.stop_reason,
        history=history,
        settings=settings,
        guesses=(*scan.guesses, *guesses),
        warnings=(*scan.warnings, *warnings),
        seconds=time.perf_counter() - started,
        stored=open_picture(images if isinstance(images, np.ndarray) else Path(path or "").absolute(), "the picture"),
        inputs=inputs,
    )
