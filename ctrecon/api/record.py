"""What a finished run says about itself: its settings, its notes and its warnings."""

import inspect
import math
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

import ctrecon
from ctrecon.io.outputs import check_output, ending_of
from ctrecon.io.settings_file import as_flag_value
from ctrecon.io.stated_geometry import CALIBRATIONS
from ctrecon.io.xf_file import write_xf
from ctrecon.messages import Messages
from ctrecon.methods.outcome import CYCLE_CAP, NO_SIGNAL
from ctrecon.methods.task import Task
from ctrecon.options.table import OPTIONS, SAVED
from ctrecon.prepare.findings import described, totals
from ctrecon.prepare.scan import Scan
from ctrecon.run.job import Solved
from geometry.beams import Beam
from geometry.checks import InputError
from geometry.naming import beam_settings

# Masking fewer rays than this share does not show in an image, so it is noted and is no warning.
_MANY_MASKED = 0.01


def _as_json(option: Any) -> Any:
    if isinstance(option, tuple):
        return [end if math.isfinite(end) else None for end in option]
    return asdict(option) if is_dataclass(option) and not isinstance(option, type) else option


def _saved_key(keyword: str) -> str:
    return OPTIONS[keyword].saved_key if keyword in OPTIONS else keyword


def placement_of(task: Task, scan: Scan) -> dict[str, Any]:
    """Return the settings that place the image in space, which an output needs from its beginning."""
    grid = task.grid
    return {
        "pixel_size": grid.pixel_size,
        "slice_spacing": grid.pixel_size if task.is_volume else task.row_distance,
        "unit": scan.unit,
        "size": grid.size,
        "depth": grid.depth,
        "region": grid.region and [[side.start, side.stop] for side in grid.region],
        "first_slice": grid.kept.start if task.is_volume else scan.wanted_rows.start,
        **scan.orientation.settings(),
    }


def _angles(scan: Scan) -> dict[str, Any]:
    """Return the range of the angles in degrees. Those that `load` got as an array are listed too, as it got them."""
    beam, given, found = scan.planar or scan.geometry, (scan.options or {}).get("angles"), dict[str, Any]()
    if isinstance(beam, Beam):
        found["angles"] = {"first": float(beam.angles_deg[0]), "last": float(beam.angles_deg[-1])}
    if given is not None and not isinstance(given, str | Path):
        found["given_angles"] = np.ravel(given).astype(float).tolist()
    return found


def settings_of(solved: Solved, scan: Scan) -> dict[str, Any]:
    """Return what was given and what was chosen, in a form that JSON can hold."""
    plan, outcome, _, findings = solved
    task, method, binning = plan.task, plan.method, scan.pipeline.binning
    columns = scan.pipeline.frames.columns
    return {
        "ctrecon_version": ctrecon.__version__,
        "input": scan.origin,
        "method": method.name,
        **method.settings(plan, outcome),
        **{_saved_key(name): _as_json(value) for name, value in method.given().items()},
        "cycles": len(outcome.cycles),
        "stop_reason": outcome.stop_reason,
        **beam_settings(scan.planar or task.beam),
        **scan.stated.given(*CALIBRATIONS),
        **({"refined": scan.refined} if scan.refined else {}),
        "views": task.beam.views,
        **_angles(scan),
        "center": scan.center,
        "bin": binning.cols,
        "columns": [columns.start, columns.stop],
        **placement_of(task, scan),
        "steps": scan.pipeline.settings(),
        "trials": list(scan.trials),
        "repaired": totals(findings),
    }


def _masking_causes(solved: Solved, scan: Scan) -> list[str]:
    """Return the causes that are known to have masked rays. If none is known, the file's own values are the cause."""
    found = totals(solved.findings)
    causes = [cause for step in scan.pipeline.steps if (cause := step.masking_cause(found.get(step.name)))]
    causes += ["outliers"] if solved.outcome.outliers else []
    return causes + (["zero counts or NaN in the input"] if scan.has_unusable_rays or not causes else [])


def messages_of(solved: Solved, scan: Scan) -> Messages:
    """Return the notes and warnings that solving adds to those of the scan."""
    plan, outcome, _, findings = solved
    task, messages = plan.task, Messages(described(findings, scan.pipeline.steps)) + plan.method.messages(plan, outcome)
    if plan.is_plate:
        messages.warn(
            f"The plate is wider than the detector, so the views cannot show its thickness. It is assumed to fill the "
            f"{task.grid.depth} slices, and a thinner one reads too low in proportion. Give its thickness with --depth."
        )
    if outcome.padding and "padding" not in plan.method.given():
        messages.assume(
            f"The object reaches beyond the image, so {outcome.padding} more pixels on each side were solved "
            "and cropped. --padding overrides."
        )
    if outcome.signed_slices:
        some = not task.is_volume and outcome.signed_slices < scan.rows
        which = f"In {outcome.signed_slices} of {scan.rows} slices the" if some else "The"
        sentence = f"{which} data are clearly signed, so negative values are allowed. --bounds overrides."
        messages.assume(sentence, "signed data")
    for reason in plan.reasons:
        messages.assume(reason)
    if outcome.masked_rays:
        rays, causes = task.beam.views * task.beam.cells * scan.rows, ", ".join(_masking_causes(solved, scan))
        sentence = f"{outcome.masked_rays} of {rays} rays were masked ({causes}) and {plan.method.treats_masked_rays}."
        (messages.warn if outcome.masked_rays >= _MANY_MASKED * rays else messages.correct)(sentence)
    if outcome.stop_reason == CYCLE_CAP:
        messages.warn(f"Stopped at the cap of {len(outcome.cycles)} cycles, before converging. --cycles runs more.")
    if outcome.stop_reason == NO_SIGNAL:
        messages.warn("The projections are all zero, and so is the image.")
    return messages


def save_alignment(scan: Scan, output: Path, overwrite: bool, messages: Messages) -> None:
    """Write what `--align` found beside the output. A file that is in its way is no reason to lose the run."""
    if scan.transforms is None or not (scan.options or {}).get("align"):
        return
    path = output.with_name(output.name[: len(output.name) - len(ending_of(output))] + ".xf")
    try:
        check_output(path, overwrite, scan.inputs)
        write_xf(path, scan.transforms)
    except InputError as refusal:
        messages.warn(f"The alignment is not saved. {refusal}")
    else:
        messages.correct(f"The alignment is saved as {path}, which --xf reads.", f"alignment saved as {path}")


def given_options(scan: Scan, keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the options of `load` and `reconstruct` that shape the image and are not at their defaults.

    Each has its saved key, and its value as its flag would take it.
    """
    given = {}
    for function, values in ((ctrecon.load, scan.options or {}), (ctrecon.reconstruct, keywords)):
        for name, parameter in inspect.signature(function).parameters.items():
            value = values.get(name)
            is_default = value is None or (isinstance(value, str | int) and value == parameter.default)
            if parameter.kind is parameter.KEYWORD_ONLY and name in SAVED and not is_default:
                given[SAVED[name].saved_key] = as_flag_value(SAVED[name], value)
    return given
