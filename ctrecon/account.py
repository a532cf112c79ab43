"""What a finished run says about itself: its settings, guesses and warnings."""

import math
from dataclasses import asdict
from typing import Any

import ctrecon
from ctrecon.prepare.scan import Scan
from ctrecon.solvers.iteration import CYCLE_CAP, NO_SIGNAL
from ctrecon.solvers.schedule import PAPER_SIGMA, choose_schedule
from ctrecon.solvers.slices import Outcome
from ctrecon.solvers.task import Task
from geometry.naming import beam_settings


def settings_of(task: Task, scan: Scan, outcome: Outcome) -> dict[str, Any]:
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
        "ctrecon_version": ctrecon.__version__,
        "method": method.name,
        **chosen,
        **beam_settings(task.beam),
        "views": task.beam.views,
        "center": scan.center,
        "bin": source.bins[1],
        "size": field.size,
        "pixel_size": field.pixel_size,
        "slice_spacing": spacing,
        "unit": scan.unit,
        "depth": field.depth,
        "first_slice": field.kept.start if task.is_volume else source.first_row // source.bins[0],
    }


def remarks_on(task: Task, scan: Scan, outcome: Outcome) -> tuple[list[str], list[str]]:
    """The guesses and warnings that solving adds."""
    guesses, warnings = [], []
    if outcome.padding and task.method.padding is None:
        guesses.append(
            f"The object reaches beyond the picture, so {outcome.padding} more pixels on each side were solved "
            "and cropped. --padding overrides."
        )
    if outcome.signed_slices:
        some = not task.is_volume and outcome.signed_slices < scan.rows
        which = f"In {outcome.signed_slices} of {scan.rows} slices the" if some else "The"
        guesses.append(f"{which} data are plainly signed, so negative values are allowed. --bounds overrides.")
    if outcome.masked_rays:
        rays = task.beam.views * task.beam.cells * scan.rows
        fate = "interpolated" if task.method.name == "fbp" else "skipped"
        shifted = "" if scan.source.shifts is None else "shifted in from beyond the frame, "
        warnings.append(
            f"{outcome.masked_rays} of {rays} rays were masked ({shifted}zero counts, NaN or faulty cells) and {fate}."
        )
    if outcome.stop_reason == CYCLE_CAP:
        warnings.append(f"Stopped at the cap of {len(outcome.tally)} cycles, before converging. --cycles runs more.")
    if outcome.stop_reason == NO_SIGNAL:
        warnings.append("The projections are all zero, and so is the picture.")
    return guesses, warnings
