"""`ctrecon reconstruct`."""

import shlex
import sys
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import ctrecon
from ctrecon.cli import options as o
from ctrecon.cli.options import Count, Number, Text, option
from ctrecon.cli.terminal import answer, progress_bar, remark

EXAMPLES = """
ctrecon reconstruct scan.h5 -o picture.tif
ctrecon reconstruct images/ --angles 0:360 --rings -o volume.h5 --report report.html
ctrecon reconstruct sinogram.npy --angles 0:180 --method art --cycles 7 -o picture.npy
"""
_method, _run = partial(option, panel="Method"), partial(option, panel="Run")


def reconstruct(
    input: o.Input,
    output: o.PictureOutput,
    beam: o.Beam = None,
    angles: o.Angles = None,
    angle_unit: o.AngleUnit = None,
    pitch: o.Pitch = None,
    source_origin: o.SourceOrigin = None,
    source_detector: o.SourceDetector = None,
    center: o.Center = None,
    row_pitch: o.RowPitch = None,
    center_row: o.CenterRow = None,
    tilt_deg: o.Tilt = None,
    size: o.Size = None,
    pixel_size: o.PixelSize = None,
    depth: o.Depth = None,
    geometry: o.GeometryFile = None,
    dataset: o.Dataset = None,
    axes: o.Axes = None,
    flat: o.Flat = None,
    dark: o.Dark = None,
    signal: o.Signal = "auto",
    air: o.Air = None,
    slices: o.Slices = None,
    bin: o.Bin = 1,
    rings: o.Rings = False,
    align: o.Align = False,
    method: Annotated[str, _method("--method", "NAME", "art-tv (default), art, sart, sirt, strings, fbp.")] = "art-tv",
    tv: Annotated[Number, _method("--tv", "SCALE", "Scale the automatic TV weight: above 1 is smoother.")] = None,
    tv_weight: Annotated[Number, _method("--tv-weight", "W", "The TV weight itself, as a result records it.")] = None,
    bounds: Annotated[Text, _method("--bounds", "LO:HI", "Limits on attenuation: LO:HI, LO:, :HI or none.")] = None,
    cycles: Annotated[Count, _method("--cycles", "N", "Run exactly N cycles. Default: until converged.")] = None,
    sigma: Annotated[Number, _method("--sigma", "S", "The paper's trust in the data, per length.")] = None,
    relaxation: Annotated[Number, _method("--relaxation", "R", "Step size, between 0 and 2.")] = None,
    order: Annotated[Text, _method("--order", "NAME", "Of the views: spread, sequential or random.")] = None,
    basis: Annotated[Text, _method("--basis", "blob|pixel", "Default: blob.")] = None,
    blob: Annotated[Text, _method("--blob", "M,A,ALPHA", "The blob's order, radius in pixels and shape.")] = None,
    strings: Annotated[Count, _method("--strings", "N", "Average N strings of views.")] = None,
    padding: Annotated[Count, _method("--padding", "N", "Solve N more pixels on each side, and crop.")] = None,
    start: Annotated[Text, _method("--start", "FILE", "Start from this picture.")] = None,
    threads: Annotated[Count, _run("--threads", "N", "Default: all cores.")] = None,
    memory: Annotated[Text, _run("--memory", "SIZE", "Such as 8G. Default: 70 % of what is free.")] = None,
    scheduler: Annotated[Text, _run("--scheduler", "ADDRESS", "A Dask scheduler, or local.")] = None,
    resume: Annotated[bool, _run("--resume", None, "Go on from an interrupted run.")] = False,
    truth: Annotated[Text, option("--truth", "FILE", "Score each cycle against this picture.")] = None,
    objective: Annotated[bool, option("--objective", None, "Record the paper's objective after each cycle.")] = False,
    report: o.Report = None,
    overwrite: o.Overwrite = False,
    quiet: o.Quiet = False,
    as_json: o.Json = False,
) -> None:
    """Turn projections into a picture or a volume."""
    from ctrecon.evaluation.report import check_report, write_reconstruction_report
    from ctrecon.io.writers import check_picture_output

    started = time.perf_counter()
    check_picture_output(output, overwrite, inputs=[Path(input)])
    scan = ctrecon.load(
        input,
        dataset=dataset,
        axes=axes,
        flat=flat,
        dark=dark,
        signal=signal,
        air=air,
        slices=slices,
        bin=bin,
        rings=rings,
        align=align,
        geometry=geometry,
        beam=beam,
        angles=angles,
        angle_unit=angle_unit,
        pitch=pitch,
        source_origin=source_origin,
        source_detector=source_detector,
        center=center,
        row_pitch=row_pitch,
        center_row=center_row,
        tilt_deg=tilt_deg,
        size=size,
        pixel_size=pixel_size,
        depth=depth,
    )
    check_report(report, overwrite, scan.files)
    remark(scan.guesses, scan.warnings, quiet)
    with progress_bar("Reconstructing", quiet) as progress:
        result = ctrecon.reconstruct(
            scan,
            method=method,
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
            start=start,
            truth=truth,
            objective=objective,
            output=output,
            overwrite=overwrite,
            threads=threads,
            memory=memory,
            scheduler=scheduler,
            resume=resume,
            progress=progress,
        )
    remark(result.guesses[len(scan.guesses) :], result.warnings[len(scan.warnings) :], quiet)
    scores = None if truth is None else ctrecon.evaluate(result.stored, truth)
    if report is not None:
        write_reconstruction_report(report, result, scan, truth, scores, shlex.join(["ctrecon", *sys.argv[1:]]))
    seconds = time.perf_counter() - started
    facts = {
        "output": str(output),
        "shape": result.shape,
        "pixel_size": result.pixel_size,
        "center": scan.center,
        "method": result.settings["method"],
        "cycles": result.cycles,
        "stop_reason": result.stop_reason,
        "tv_weight": result.settings.get("tv_weight"),
        "seconds": seconds,
        "guesses": result.guesses,
        "warnings": result.warnings,
        "settings": result.settings,
        "history": result.history,
    }
    effort = f", {result.cycles} cycles ({result.stop_reason})" if result.cycles else ""
    lines = [
        f"Wrote {output}: {' x '.join(map(str, result.shape))}, pixels of {result.pixel_size:.6g}, "
        f"{facts['method']}{effort}, {seconds:.1f} s.",
        *([f"r = {scores.nmad:.4f}"] if scores else []),
    ]
    answer(facts | (asdict(scores) if scores else {}), lines, as_json, quiet)
