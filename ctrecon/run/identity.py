"""What must be the same for a run to go on from another's finished work."""

from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.checksum import checksum
from ctrecon.io.inputs import stamp_of
from ctrecon.io.pictures import Picture
from ctrecon.methods.options import flag_of
from ctrecon.prepare.scan import Scan
from ctrecon.run.assignment import Assignment
from geometry.naming import beam_settings
from geometry.trajectories import VectorBeam

_STEPS_OF_VERSION_1 = (
    "unusable",
    "flat",
    "bin",
    "logarithm",
    "air",
    "align",
    "faulty-cells",
    "drifting-cells",
    "reverse",
    "rings",
    "center",
)


def _input(scan: Scan) -> str:
    held, named = scan.pipeline.frames.array, f"{scan.files[0].name}, " if scan.files else ""
    return named + (checksum(held) if isinstance(held, np.ndarray) else stamp_of(filter(Path.is_file, scan.files)))


def _content(picture: Picture) -> str:
    held = picture.frames.array
    return checksum(held) if isinstance(held, np.ndarray) else stamp_of(picture.files)


def other_inputs_identity(assignment: Assignment, scan: Scan) -> dict[str, Any]:
    """Those that version 1 of the unfinished run did not watch."""
    folders, pictures = (
        [path for path in scan.files if path.is_dir()],
        {"--truth": assignment.truth, "--start": assignment.start},
    )
    identity = {f"the picture of {flag}": _content(picture) for flag, picture in pictures.items() if picture}
    if folders:
        identity["the input"] = f"{folders[0].name}, {stamp_of(scan.files)}"
    if scan.side_files:
        identity[f"the side file {', '.join(path.name for path in scan.side_files[:4])}"] = stamp_of(scan.side_files)
    return identity | ({"--row-pitch": scan.row_aspect} if scan.row_aspect != 1 else {})


def request_identity(assignment: Assignment, scan: Scan, is_shared: bool) -> dict[str, Any]:
    """All but the preparation, under the names that a user would know. `is_shared`: workers divide the views."""
    plan, pipeline = assignment.plan, scan.pipeline
    task, beam, grid = plan.task, plan.task.beam, plan.task.grid
    first, stop = grid.kept.start, grid.kept.stop
    if not task.is_volume:
        first = scan.first_file_row
        stop = first + scan.rows * pipeline.binning.rows
    settings = (
        {"method": plan.method.name}
        | plan.method.given()
        | ({"strings": plan.strings} if is_shared and plan.method.is_iterative else {})
    )
    settings |= beam_settings(beam) | {"size": grid.size, "pixel_size": grid.pixel_size, "depth": grid.depth}
    settings |= {"region": ",".join(f"{side.start}:{side.stop}" for side in grid.region)} if grid.region else {}
    return {
        "the input": _input(scan),
        "--bin": pipeline.binning.cols,
        "--slices": f"{first}:{stop}",
        "--angles": checksum(beam.vectors if isinstance(beam, VectorBeam) else beam.angles_deg),
        "--truth": assignment.truth and assignment.truth.name,
        "--start": assignment.start and assignment.start.name,
        "--objective": task.wants_objective,
    } | {flag_of(key): str(value) for key, value in settings.items()}


def preparation_identity(scan: Scan) -> dict[str, Any]:
    """Every step with its parameters, and a sample of what they are given."""
    frames, identity = scan.pipeline.frames, {}
    for step in scan.pipeline.steps:
        flags = f" ({', '.join(map(flag_of, step.options))})" if step.options else ""
        identity[f"the step {step.name}{flags}"] = step.settings()
    first_view = frames.only(np.arange(1)).read(np.array([frames.shape[1] // 2]))
    return identity | {"the stored data (--dataset, --axes)": checksum(first_view)}


def preparation_identity_v1(scan: Scan) -> dict[str, Any]:
    """As version 1 of the unfinished run recorded it."""
    names = [step.name for step in scan.pipeline.steps]
    middle = np.array([scan.wanted_rows[scan.rows // 2]])
    first_view = next(scan.pipeline.streamed().blocks(middle)).values[0]
    later = {f"the step {name}": True for name in names if name not in _STEPS_OF_VERSION_1}
    return later | {
        "--rings": "rings" in names,
        "--align": "align" in names,
        "the corrected data (--dataset, --axes, --signal, --air)": checksum(first_view),
    }
