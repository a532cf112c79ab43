"""Open the files that the options of `load` name."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.geometry_file import read_geometry
from ctrecon.io.images.raw import RawLayout, raw_layout
from ctrecon.io.inputs import noting_inputs
from ctrecon.io.lengths import in_one_unit, typed_geometry
from ctrecon.io.readers.table import open_recording
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.messages import Messages, Note
from geometry.checks import InputError


class Opened(NamedTuple):
    """The opened input of a scan. `asked` is the geometry that the user states, in options or in `geometry_files`."""

    recording: Recording
    asked: StatedGeometry
    raw: RawLayout | None
    geometry_files: list[Path]
    side_files: list[Path]

    @property
    def stated(self) -> StatedGeometry:
        """The file's geometry, overridden by the user's."""
        return self.recording.geometry.overridden_by(self.asked)


def file_messages(recording: Recording) -> Messages:
    """Return what the reader assumed about the file, and its warnings."""
    return Messages([Note("Assumed", note) for note in recording.notes], [*recording.warnings])


def _check_raw(recording: Recording, raw: RawLayout, path: str) -> None:
    """Raise an error if the `--raw-*` options do not fit the file that was opened."""
    if "raw" not in recording.format.split():
        raise InputError(f"{path} is {recording.format}, which states its own shape. Drop --raw-shape and --raw-dtype.")
    if len(raw.shape) == 3 and math.prod(raw.shape) != math.prod(recording.array.shape):
        raise InputError(
            f"{path} holds {math.prod(recording.array.shape) // math.prod(raw.shape[1:])} images of that size and "
            f"type, not {raw.shape[0]}. Check --raw-shape and --raw-dtype."
        )


def open_inputs(options: dict[str, Any]) -> Opened:
    """Open the scan and the geometry file that the `options` of `load` name."""
    path, layers = options["path"], [typed_geometry(options)]
    raw = raw_layout(options["raw_shape"], options["raw_dtype"], options["raw_offset"])
    if isinstance(path, np.ndarray):
        unused = {"--dataset": options["dataset"], "--raw-shape": raw}
        if given := [flag for flag, value in unused.items() if value is not None]:
            raise InputError(f"{given[0]} is for files, and these projections are an array. Drop it.")
    files = [Path(options["geometry"])] if options["geometry"] else []
    header = next((file for file in files if file.suffix.lower() == ".xml"), None)
    with noting_inputs() as side_files:
        if files and header is None:
            layers.insert(0, read_geometry(files[0]))
        has_angles = any(layer.given("angles", "vectors") for layer in layers)
        if not isinstance(path, np.ndarray):
            recording = open_recording(path, options["dataset"], raw=raw, header=header, has_angles=has_angles)
        elif header is None:
            recording = Recording("array", path)
        else:
            raise InputError(f"{header} describes a MetaImage file, and these projections are an array. Give a .toml.")
    if raw is not None:
        _check_raw(recording, raw, path)
    recording.geometry, asked = in_one_unit(recording.geometry, *layers)
    return Opened(recording, asked, raw, files, side_files)
