"""The geometry TOML file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ctrecon.io.angles import read_angles
from ctrecon.io.arrays import open_npy, whole_array
from ctrecon.io.outputs import check_output, whole_or_nothing
from ctrecon.io.settings_file import toml_value
from ctrecon.io.stated_geometry import GEOMETRY_KEYS, StatedGeometry
from ctrecon.io.tables import read_table
from ctrecon.io.text import read_toml
from geometry.checks import InputError, known_keys

FORMAT_VERSION = 2  # It adds the keys that a calibration sets.


def read_geometry(path: Path) -> StatedGeometry:
    """Read a geometry TOML file. The angle and vector files that it names are relative to its folder."""
    table = read_toml(path)
    try:
        if len(table) == 1 and isinstance(inner := next(iter(table.values())), dict):
            table = inner  # all under one heading, such as [geometry]
        settings = known_keys(table, ("version", *GEOMETRY_KEYS), newest_version=FORMAT_VERSION)
        if "angles" in settings:
            settings["angles"] = read_angles(settings["angles"], path.parent)
        if isinstance(settings.get("vectors"), str):
            file = path.parent / settings["vectors"]
            is_npy = file.suffix.lower() == ".npy"
            settings["vectors"] = whole_array(open_npy(file)) if is_npy else read_table(file).values
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return StatedGeometry(**settings)


def check_geometry_output(path: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Raise an InputError now if a geometry file cannot be written there."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"A geometry is saved as TOML. End --save-geometry in .toml, not {path.suffix!r}.")
    check_output(path, overwrite, inputs)


def write_geometry(path: Path, values: Mapping[str, Any], comments: Mapping[str, str]) -> None:
    """Write these keys of a geometry file. `comments` has a remark for some of them."""
    lines = ["# For: ctrecon reconstruct --geometry FILE", "", f"version = {FORMAT_VERSION}"]
    for key, value in values.items():
        lines.append(f"{key} = {toml_value(value)}" + (f"  # {comments[key]}" if key in comments else ""))
    with whole_or_nothing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", "utf-8")
