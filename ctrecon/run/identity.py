"""What identifies a run, and whether a difference from an unfinished run comes from the user or from a new release."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.checksum import checksum
from ctrecon.io.inputs import stamp_of
from ctrecon.io.settings_file import UNRECORDED
from ctrecon.io.stored_image import StoredImage
from ctrecon.methods.table import method_options
from ctrecon.options.option import flag_of
from ctrecon.options.table import OPTIONS
from ctrecon.prepare.scan import Scan
from ctrecon.run.job import Job
from geometry.naming import beam_settings
from geometry.trajectories import Geometry, VectorBeam


class Identity(NamedTuple):
    """`run` has everything that shapes the result, under names that a user would know.

    Only the user can change the keys that are `fixed`. This release derives the others from the `options` and the
    data. Against a record that lacks its options, the keys that are `stated` count as the user's too.
    """

    run: dict[str, Any]
    options: dict[str, Any]
    fixed: set[str]
    stated: set[str]
    has_one_file: bool


class Storage(NamedTuple):
    """How the finished slices are kept: whether their values are rescaled at the end, and their rows reversed."""

    is_converted: bool
    reverses_rows: bool


class Difference(NamedTuple):
    words: str
    is_users: bool


def _flag(keyword: str) -> str:
    return flag_of(OPTIONS[keyword].saved_key if keyword in OPTIONS else keyword)


def angles_checksum(beam: Geometry) -> str:
    return checksum(beam.vectors if isinstance(beam, VectorBeam) else beam.angles_deg)


def _content(image: StoredImage) -> str:
    held = image.frames.array
    return checksum(held) if isinstance(held, np.ndarray) else stamp_of(image.files)


def _inputs(job: Job, scan: Scan) -> dict[str, Any]:
    frames, named = scan.pipeline.frames, f"{scan.files[0].name}, " if scan.files else ""
    stamp = (
        checksum(frames.array) if isinstance(frames.array, np.ndarray) else stamp_of(filter(Path.is_file, scan.files))
    )
    folder = next((path for path in scan.files if path.is_dir()), None)
    inputs: dict[str, Any] = {"the input": f"{folder.name}, {stamp_of(scan.files)}" if folder else named + stamp}
    for flag, image in {"--truth": job.truth, "--start": job.start}.items():
        inputs |= {flag: image and image.name} | ({f"the picture of {flag}": _content(image)} if image else {})
    if scan.side_files:
        inputs[f"the side file {', '.join(path.name for path in scan.side_files[:4])}"] = stamp_of(scan.side_files)
    return inputs


def identity_of(job: Job, scan: Scan, options: Mapping[str, Any], stored: Storage) -> Identity:
    """Return the identity of a job. `options` are the user's."""
    plan, frames, binning = job.plan, scan.pipeline.frames, scan.pipeline.binning
    task, grid = plan.task, plan.task.grid
    first, count = (
        (grid.kept.start, len(grid.kept)) if task.is_volume else (scan.first_file_row, scan.rows * binning.rows)
    )
    fixed = _inputs(job, scan) | {"--bin": binning.cols, "--slices": f"{first}:{first + count}"}
    fixed |= {"--objective": task.wants_objective} | ({"--mask": job.mask} if job.mask else {})
    fixed |= {"the output's values (--dtype, --water)": "converted"} if stored.is_converted else {}
    settings = {"method": plan.method.name, **plan.method.given(), **beam_settings(task.beam)}
    settings |= {"size": grid.size, "pixel_size": grid.pixel_size, "depth": grid.depth}
    settings |= {"strings": plan.strings} if task.is_volume and plan.strings > 1 else {}
    settings |= {"region": ",".join(f"{side.start}:{side.stop}" for side in grid.region)} if grid.region else {}
    flags: dict[str, Any] = {"--angles": angles_checksum(task.beam)}
    flags |= {"--columns": f"{frames.crop.start}:{frames.crop.stop}"} if frames.crop else {}
    flags |= {_flag(keyword): str(value) for keyword, value in settings.items()}
    flags |= {"--row-pitch": scan.row_aspect} if scan.row_aspect != 1 else {}
    steps: dict[str, Any] = {}
    for step in scan.pipeline.steps:
        its_flags = f" ({', '.join(map(_flag, step.options))})" if step.options else ""
        steps[f"the step {step.name}{its_flags}"] = step.settings()
    steps |= {"the order of the output's rows": "reversed"} if stored.reverses_rows else {}
    first_view = frames.only(np.arange(1)).read(np.array([frames.shape[1] // 2]))
    steps["the stored data (--dataset, --axes)"] = checksum(first_view)
    named = {keyword for keyword, value in options.items() if value != "auto"}
    # The method "auto" sets the slice coupling itself.
    stated = {_flag(keyword) for keyword in (named | method_options() | {"region"}) - {"slice_coupling"}}
    # The options record neither an array nor the beam that came with one.
    arrays = {_flag(keyword) for keyword, value in options.items() if value == UNRECORDED}
    arrays |= set(flags) - {"--method", "--slice-coupling"} if scan.options is None else set()
    run, given = json.loads(json.dumps([fixed | flags | steps, options]))
    return Identity(run, given, {*fixed, *arrays, "--strings"}, stated, len(scan.files) <= 1)


def first_difference(
    now: Identity, version: int, recorded: dict[str, Any], recorded_options: dict[str, Any] | None
) -> Difference | None:
    """Return how a run differs from a recorded one, naming a difference that the user made if there is one."""
    keys, stated = (
        list(recorded | now.run),
        now.fixed | {"--mask"} | (now.stated if recorded_options is None else set()),
    )
    if version == 1:
        # It recorded no steps, and read a scanner's folder without the header that is now among the inputs.
        keys = [key for key in recorded if key in now.run or key in stated - {"--rings", "--align"}]
        stated = stated if now.has_one_file else stated - {"the input"}
    keys.sort(key=lambda key: key != "--columns")  # Other columns change the geometry too, so they are named first.
    is_other_command = recorded_options not in (None, now.options)
    differences = [
        Difference(
            f"{key} was {recorded.get(key, 'not given')} and is now {now.run.get(key, 'not given')}",
            is_other_command or key in stated,
        )
        for key in keys
        if recorded.get(key) != now.run.get(key)
    ]
    return max(differences, key=lambda difference: difference.is_users, default=None)
