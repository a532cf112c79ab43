"""What a finished run says about itself: its settings, guesses and warnings."""

import inspect
import math
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import ctrecon
from ctrecon.io.outputs import check_output, ending_of
from ctrecon.io.settings_file import OF_ONE_RUN, as_flag_value
from ctrecon.io.xf_file import write_xf
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import CYCLE_CAP, NO_SIGNAL, Outcome
from ctrecon.methods.task import Task
from ctrecon.prepare.findings import Findings, described, totals
from ctrecon.prepare.remarks import Remarks
from ctrecon.prepare.scan import Scan
from ctrecon.prepare.step import SinogramStep
from geometry.checks import InputError
from geometry.naming import beam_settings


def _as_json(option: Any) -> Any:
    if isinstance(option, tuple):
        return [end if math.isfinite(end) else None for end in option]
    return asdict(option) if is_dataclass(option) and not isinstance(option, type) else option


def layout_of(task: Task, scan: Scan) -> dict[str, Any]:
    """The settings that place the picture, which an output needs from its beginning."""
    grid = task.grid
    return {
        "pixel_size": grid.pixel_size,
        "slice_spacing": grid.pixel_size if task.is_volume else task.row_distance,
        "unit": scan.unit,
        "depth": grid.depth,
        "region": grid.region and [[side.start, side.stop] for side in grid.region],
        "first_slice": grid.kept.start if task.is_volume else scan.wanted_rows.start,
    }


def settings_of(plan: Plan, scan: Scan, outcome: Outcome, findings: Findings) -> dict[str, Any]:
    """What was given and what was chosen, as JSON can hold it."""
    task, method, grid, binning = plan.task, plan.method, plan.task.grid, scan.pipeline.binning
    return {
        "ctrecon_version": ctrecon.__version__,
        "method": method.name,
        **method.settings(plan, outcome),
        **{name: _as_json(value) for name, value in method.given().items()},
        "cycles": len(outcome.cycles),
        "stop_reason": outcome.stop_reason,
        **beam_settings(task.beam),
        "views": task.beam.views,
        "center": scan.center,
        "bin": binning.cols,
        "size": grid.size,
        **layout_of(task, scan),
        "steps": scan.pipeline.settings(),
        "repaired": totals(findings),
    }


def remarks_on(plan: Plan, scan: Scan, outcome: Outcome, findings: Findings) -> Remarks:
    """Those that solving adds."""
    task = plan.task
    remarks = Remarks([*described(findings, scan.pipeline.steps), *plan.method.noted(plan, outcome)])
    guesses, warnings = remarks.guesses, remarks.warnings
    warnings += plan.method.warned(plan)
    if plan.is_plate:
        warnings.append(
            f"The plate is wider than the detector, so the views cannot show how thick it is. It is taken to fill the "
            f"{task.grid.depth} slices, and a thinner one reads too low in proportion. Give its thickness with --depth."
        )
    if outcome.padding and "padding" not in plan.method.given():
        guesses.append(
            f"The object reaches beyond the picture, so {outcome.padding} more pixels on each side were solved "
            "and cropped. --padding overrides."
        )
    if outcome.signed_slices:
        some = not task.is_volume and outcome.signed_slices < scan.rows
        which = f"In {outcome.signed_slices} of {scan.rows} slices the" if some else "The"
        guesses.append(f"{which} data are plainly signed, so negative values are allowed. --bounds overrides.")
    guesses += plan.reasons
    if outcome.masked_rays:
        rays = task.beam.views * task.beam.cells * scan.rows
        found = totals(findings)
        acted = (step for step in scan.pipeline.steps if step.name in found or not isinstance(step, SinogramStep))
        causes = [step.masks for step in acted if step.masks] + (["wild rays"] if outcome.wild_rays else [])
        causes.append("zero counts, NaN or faulty cells")
        fate = plan.method.treats_masked_rays
        warnings.append(f"{outcome.masked_rays} of {rays} rays were masked ({', '.join(causes)}) and {fate}.")
    if outcome.stop_reason == CYCLE_CAP:
        warnings.append(f"Stopped at the cap of {len(outcome.cycles)} cycles, before converging. --cycles runs more.")
    if outcome.stop_reason == NO_SIGNAL:
        warnings.append("The projections are all zero, and so is the picture.")
    return remarks


def save_alignment(scan: Scan, output: Path, overwrite: bool, remarks: Remarks) -> None:
    """What --align found goes beside the output. A file that is in its way is no reason to lose the run."""
    if scan.transforms is None or not (scan.options or {}).get("align"):
        return
    path = output.with_name(output.name[: len(output.name) - len(ending_of(output))] + ".xf")
    try:
        check_output(path, overwrite, scan.inputs)
        write_xf(path, scan.transforms)
    except InputError as refusal:
        remarks.warnings.append(f"The alignment is not saved. {refusal}")
    else:
        remarks.guesses.append(f"The alignment is saved as {path}, which --xf reads.")


def given_options(scan: Scan, keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of `load` and `reconstruct` that shape the picture and are not at their defaults, as flags take them."""
    given = {}
    for function, values in ((ctrecon.load, scan.options or {}), (ctrecon.reconstruct, keywords)):
        for name, parameter in inspect.signature(function).parameters.items():
            value = values.get(name)
            is_default = value is None or (isinstance(value, str | int) and value == parameter.default)
            if parameter.kind is parameter.KEYWORD_ONLY and name not in OF_ONE_RUN and not is_default:
                given[name] = as_flag_value(name, value)
    return given
