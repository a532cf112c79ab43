"""`reconstruct`: check everything, choose how to run, and describe what came of it."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import ctrecon
from ctrecon.io.pictures import PictureLike, open_picture
from ctrecon.io.writers import check_picture_output, write_picture
from ctrecon.prepare.loading import scan_of_array
from ctrecon.prepare.scan import Scan
from ctrecon.result import Result
from ctrecon.solvers.iteration import CYCLE_CAP, NO_SIGNAL, history_of
from ctrecon.solvers.method import DEFAULT_STRINGS, Bounds, checked_method
from ctrecon.solvers.schedule import PAPER_SIGMA, choose_schedule
from ctrecon.solvers.slices import Outcome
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
from geometry.trajectories import Geometry, beam_settings


def _settings(task: Task, scan: Scan, outcome: Outcome) -> dict[str, Any]:
    """What was given and what was chosen, as JSON can hold it."""
    method, field, source = task.method, task.field, scan.source
    chosen: dict[str, Any] = {}
    if method.name != "fbp":
        chosen = {"relaxation": choose_schedule(task).relaxation, "basis": "blob", "padding": outcome.padding}
        chosen |= {} if method.name == "art-tv" else {"sigma": PAPER_SIGMA / task.unit}
        chosen |= {"strings": task.strings} if task.strings > 1 else {}
    chosen |= method.given() | {"cycles": len(outcome.tally), "stop_reason": outcome.stop_reason}
    if method.blob is not None:
        chosen["blob"] = asdict(method.blob)
    if method.bounds is not None:
        chosen["bounds"] = [end if math.isfinite(end) else None for end in method.bounds]
    spacing = field.pixel_size if task.is_volume else task.beam.ray_spacing * source.bins[0] / source.bins[1]
    return {
        "ctrecon_version": ctrecon.__version__, "method": method.name, **chosen, **beam_settings(task.beam),
        "views": task.beam.views, "center": scan.center, "bin": source.bins[1], "size": field.size,
        "pixel_size": field.pixel_size, "slice_spacing": spacing, "unit": scan.unit, "depth": field.depth,
        "first_slice": field.kept.start if task.is_volume else source.first_row // source.bins[0],
    }  # fmt: skip


def _remarks(task: Task, scan: Scan, outcome: Outcome) -> tuple[list[str], list[str]]:
    """The guesses and warnings that solving adds."""
    guesses, warnings = [], []
    if outcome.padding and task.method.padding is None:
        guesses.append(
            f"The object reaches beyond the picture, so {outcome.padding} more pixels on each side were solved "
            "and cropped. --padding overrides."
        )
    if outcome.signed_slices:
        guesses.append("The data are plainly signed, so negative values are allowed. --bounds overrides.")
    if outcome.masked_rays:
        rays, fate = (
            task.beam.views * task.beam.cells * scan.rows,
            "interpolated" if task.method.name == "fbp" else "skipped",
        )
        warnings.append(
            f"{outcome.masked_rays} of {rays} rays were masked (zero counts, NaN or faulty cells) and {fate}."
        )
    if outcome.stop_reason == CYCLE_CAP:
        warnings.append(f"Stopped at the cap of {len(outcome.tally)} cycles, before converging. --cycles runs more.")
    if outcome.stop_reason == NO_SIGNAL:
        warnings.append("The projections are all zero, and so is the picture.")
    return guesses, warnings


def _for_scheduler(task: Task, has_output: bool) -> Task:
    if not has_output:
        raise InputError("Workers write beside the output, so a scheduler needs one. Give output.")
    if not task.is_volume:
        return task
    if task.method.name not in ("art-tv", "strings"):
        raise InputError(
            f"A cluster shares a cone scan by strings, which {task.method.name} lacks. Use art-tv or strings."
        )
    return replace(
        task, method=replace(task.method, strings=task.method.strings or min(DEFAULT_STRINGS, task.beam.views))
    )


def _gathered(images: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    return (
        images
        if isinstance(images, np.ndarray)
        else np.fromiter(images, (np.float32, shape[-2:]), math.prod(shape[:-2]))
    )


def reconstruct(
    scan: Scan | ArrayLike, beam: Geometry | None = None, *, method: str = "art-tv", sigma: float | None = None,
    relaxation: float | None = None, cycles: int | None = None, order: str | None = None, basis: str | None = None,
    blob: Blob | str | None = None, tv: float | None = None, tv_weight: float | None = None,
    bounds: Bounds | None = None, strings: int | None = None, padding: int | None = None,
    start: PictureLike | None = None, size: int | None = None, pixel_size: float | None = None,
    depth: int | None = None, truth: PictureLike | None = None, objective: bool = False,
    output: str | Path | None = None, overwrite: bool = False, threads: int | None = None,
    memory: str | float | None = None, scheduler: str | None = None, resume: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> Result:  # fmt: skip
    """Reconstruct a `Scan`, or line integrals `[view, col]` or `[view, row, col]` that `beam` measured.

    The keywords are the options of `ctrecon reconstruct`. NaN marks a ray to skip. With `output`, a volume is
    written there slab by slab and never held. `progress(fraction, note)` is called as the work goes on; the note
    is a sentence for the user, or empty. The picture is in attenuation per unit of the beam's lengths.
    """
    started = time.perf_counter()
    checked = checked_method(
        method, sigma=sigma, relaxation=relaxation, cycles=cycles, order=order, basis=basis, blob=blob, tv=tv,
        tv_weight=tv_weight, bounds=bounds, strings=strings, padding=padding,
    )  # fmt: skip
    if isinstance(scan, Scan) and beam is not None:
        raise InputError("A Scan has its own geometry. Drop the beam, or pass scan.projections with it.")
    scan = scan if isinstance(scan, Scan) else scan_of_array(scan, beam)
    field = choose_field(
        scan.geometry, scan.size if size is None else size, scan.pixel_size if pixel_size is None else pixel_size,
        scan.depth if depth is None else depth, scan.kept_slices,
    )  # fmt: skip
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

    keeps_work = path is not None and not is_single
    with (
        on_first_compile(lambda: means.progress(0, "Compiling the kernels for this processor. This happens once.")),
        open_partial(
            path if keeps_work else None, identity_of(job, scan) if keeps_work else {}, resume, overwrite
        ) as partial,
    ):
        images: Iterable[np.ndarray]
        if task.is_volume:
            job, images, outcome = solve_whole(job, means, partial, keeps_work)
        else:
            job, images, outcome = solve_single(job, means) if is_single else solve_stack(job, means, partial)
        if path is None or slices == 1:
            images = _gathered(images, shape)
        settings, history = _settings(job.task, scan, outcome), history_of(outcome.tally)
        if path is not None:
            write_picture(path, shape, images, settings | {"history": history}, partial.folder if keeps_work else None)
    means.progress(1, "")
    guesses, warnings = _remarks(task, scan, outcome)
    return Result(
        shape=shape, pixel_size=field.pixel_size, stop_reason=outcome.stop_reason, history=history, settings=settings,
        guesses=(*scan.guesses, *guesses), warnings=(*scan.warnings, *warnings), seconds=time.perf_counter() - started,
        _picture=open_picture(images if isinstance(images, np.ndarray) else Path(path or "").absolute(), "the picture"),
        _inputs=inputs,
    )  # fmt: skip
