"""`ctrecon reconstruct`."""

import shlex
import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import ctrecon
from ctrecon.cli import options as o
from ctrecon.cli.options import Text, option
from ctrecon.cli.terminal import answer, progress_bar, remark

EXAMPLES = """
ctrecon reconstruct scan.h5 -o picture.tif
ctrecon reconstruct images/ --angles 0:360 -o volume.h5 --report report.html
ctrecon reconstruct sinogram.npy --angles 0:180 --method art --cycles 7 -o picture.npy
"""
_SCALE = "A value is {value_scale} times the stored {dtype}, plus {value_offset}."
_METHOD = o.group(
    "Method",
    ("--method", str, "NAME", "auto (default), fbp-tv, art-tv, art, sart, sirt, strings, fbp."),
    ("--slice-coupling", str, "auto|on|off", "Whether the TV prior joins the slices of a stack."),
    ("--tv", float, "SCALE", "Scale the automatic TV weight: above 1 is smoother."),
    ("--tv-weight", float, "W", "The TV weight itself, as a result records it."),
    ("--shared-noise/--no-shared-noise", bool, None, "Raise that weight for noise that cells share. Default: on."),
    ("--robust/--no-robust", bool, None, "Give no weight to a few wild rays. Default: on."),
    ("--filter", str, "NAME", "Of fbp: ramp, shepp-logan (default), cosine, hamming, hann, parzen."),
    ("--bounds", str, "LO:HI", "Limits on attenuation: LO:HI, LO:, :HI or none."),
    ("--cycles", int, "N", "Run exactly N cycles. Default: until converged."),
    ("--sigma", float, "S", "The paper's trust in the data, per length."),
    ("--relaxation", float, "R", "Step size, between 0 and 2."),
    ("--order", str, "NAME", "Of the views: spread, sequential or random."),
    ("--basis", str, "blob|pixel", "Default: blob."),
    ("--blob", str, "M,A,ALPHA", "The blob's order, radius in pixels and shape."),
    ("--strings", int, "N", "Average N strings of views."),
    ("--padding", int, "N", "Solve N more pixels on each side, and crop."),
    ("--start", str, "FILE", "Start from this picture."),
)
_PART = o.group("Input", ("--region", str, "A:B,C:D", "Only these rows and columns of each slice."))
_VALUES = o.group(
    "Output",
    ("--dtype", str, "TYPE", "float32 (default), uint16, uint8 or int16, on one recorded scale."),
    ("--window", str, "LO:HI", "The values that integers span. Default: all of them."),
    ("--water", float, "MU", "What water reads. The output is then in Hounsfield units."),
)
_RUN = o.group(
    "Run",
    ("--threads", int, "N", "Default: all cores."),
    ("--memory", str, "SIZE", "Such as 8G. Default: 70 % of what is free."),
    ("--scheduler", str, "ADDRESS", "A Dask scheduler, or local."),
    ("--resume", bool, None, "Go on from an interrupted run."),
)


@o.with_groups(loading=o.GEOMETRY | o.INPUT, solving=_PART | _METHOD | _VALUES | _RUN)
def reconstruct(
    input: o.Input,
    output: o.PictureOutput,
    loading: o.Given,
    solving: o.Given,
    truth: Annotated[Text, option("--truth", "FILE", "Score each cycle against this picture.")] = None,
    objective: Annotated[bool, option("--objective", None, "Record the paper's objective after each cycle.")] = False,
    report: o.Report = None,
    overwrite: o.Overwrite = False,
    quiet: o.Quiet = False,
    as_json: o.Json = False,
) -> None:
    """Turn projections into a picture or a volume."""
    from ctrecon.evaluation.report import check_report, write_reconstruction_report
    from ctrecon.io.pictures import open_picture
    from ctrecon.io.writers.table import check_picture_output

    started = time.perf_counter()
    check_picture_output(output, overwrite, inputs=[Path(input)])
    scan = ctrecon.load(input, **loading)
    pictures = (open_picture(given, "a picture") for given in (truth, solving.get("start")) if given)
    check_report(report, overwrite, (*scan.inputs, *(file for picture in pictures for file in picture.files)))
    remark(scan.guesses, scan.warnings, quiet)
    said = {*scan.guesses, *scan.warnings}
    with progress_bar("Reconstructing", quiet) as show:

        def progress(fraction: float, note: str) -> None:
            said.add(note.removeprefix("Guess: "))
            show(fraction, note)

        result = ctrecon.reconstruct(
            scan, **solving, truth=truth, objective=objective, output=output, overwrite=overwrite, progress=progress
        )
    remark(
        [one for one in result.guesses if one not in said], [one for one in result.warnings if one not in said], quiet
    )
    scores = None if truth is None else ctrecon.evaluate(result.stored, truth)
    if report is not None:
        write_reconstruction_report(report, result, scan, truth, scores, shlex.join(["ctrecon", *sys.argv[1:]]))
    seconds = time.perf_counter() - started
    facts = {
        "output": str(output),
        "shape": result.shape,
        "pixel_size": result.pixel_size,
        "center": result.settings["center"],
        "method": result.settings["method"],
        "cycles": result.cycles,
        "stop_reason": result.stop_reason,
        "fit": result.fit,
        "tv_weight": result.settings.get("tv_weight"),
        "seconds": seconds,
        "guesses": result.guesses,
        "warnings": result.warnings,
        "settings": result.settings,
        "history": result.history,
    }
    effort = (
        f", {result.cycles} cycles ({result.stop_reason})" if result.cycles and result.stop_reason != "direct" else ""
    )
    lines = [
        f"Wrote {output}: {' x '.join(map(str, result.shape))}, pixels of {result.pixel_size:.6g}, "
        f"{facts['method']}{effort}, {seconds:.1f} s. The fit is {result.fit}.",
        *([_SCALE.format(**result.settings)] if "value_scale" in result.settings else []),
        *([f"r = {scores.nmad:.4f}"] if scores else []),
    ]
    answer(facts | (asdict(scores) if scores else {}), lines, as_json, quiet)
