"""The settings file: the options of `ctrecon reconstruct` in TOML. A result holds the same, and may stand for one."""

import json
import os
from collections.abc import Mapping
from dataclasses import astuple, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.arrays import reading
from ctrecon.io.outputs import whole_or_nothing
from ctrecon.io.text import read_toml
from geometry.checks import InputError, known_keys

FORMAT_VERSION = 1
OF_ONE_RUN = ("truth", "objective", "output", "overwrite", "threads", "memory", "scheduler", "resume", "progress")
_FILES = ("input", "flat", "dark", "geometry", "xf", "start", "angles")
_RANGES, _LISTS = ("bounds", "window", "slices"), ("hardening", "skip_views", "raw_shape", "blob", "region")
_UNRECORDED = "an array"
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def _as_range(value: Any) -> str:
    ends = (value.start, value.stop) if isinstance(value, slice) else value
    return ":".join("" if end is None else str(end) for end in ends)


def as_flag_value(name: str, value: Any) -> str | float | bool:
    """
    >>> as_flag_value("bounds", (0, None)), as_flag_value("region", np.s_[1:5, :3]), as_flag_value("skip_views", [1, 4])
    ('0:', '1:5,:3', '1,4')
    """
    if isinstance(value, str | bool | int | float | np.generic | Path):
        return value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, Path) else value
    if name in _RANGES:
        return _as_range(value)
    if name in _LISTS:
        parts = astuple(value) if is_dataclass(value) and not isinstance(value, type) else value
        return ",".join(_as_range(part) if isinstance(part, slice) else str(part) for part in parts)
    return str(np.dtype(value)) if name.endswith("dtype") else _UNRECORDED


def _names_file(name: str, text: str, folder: Path) -> bool:
    return name in _FILES and (name != "angles" or os.path.isfile(folder / text))


def _in_result(path: Path) -> dict[str, Any]:
    with reading(path, "a result"):
        if path.suffix.lower() in (".tif", ".tiff"):
            import tifffile

            with tifffile.TiffFile(path) as tiff:
                text = (tiff.imagej_metadata or {}).get("ctrecon")
        else:
            from ctrecon.io.hdf5_arrays import open_hdf5

            with open_hdf5(path) as file:
                text = file.attrs.get("settings")
        options = json.loads(text).get("options") if text else None
    if not isinstance(options, dict):
        raise InputError(f"{path} records no options. Give a .toml file that --save-settings wrote.")
    return options


def _checked(name: str, value: Any, kind: type) -> Any:
    if value == _UNRECORDED:
        return None
    if name == "angles" and isinstance(value, list):
        return value
    if kind is str and (type(value) in (str, int, float) or (isinstance(value, list) and name in _RANGES + _LISTS)):
        return str(as_flag_value(name, value))
    if type(value) is not kind and (kind, type(value)) != (float, int):
        raise InputError(f"{name} must be {_KINDS[kind]}, not {value!r}.")
    return value


def read_settings(path: Path, kinds: Mapping[str, type]) -> dict[str, Any]:
    """`kinds` has the type of each option. None stands for an array that a program gave, which no file recorded."""
    is_result = path.suffix.lower() in (".tif", ".tiff", ".h5", ".hdf5") and path.is_file()
    table, kinds = _in_result(path) if is_result else read_toml(path), {"input": str, **kinds}
    try:
        given = known_keys(table, ("version", *kinds), newest_version=FORMAT_VERSION)
        options = {name: _checked(name, value, kinds[name]) for name, value in given.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    folder = Path() if is_result else path.parent
    files = {name: text for name, text in options.items() if isinstance(text, str) and _names_file(name, text, folder)}
    return options | {name: str(folder / text) for name, text in files.items()}


def _toml(value: Any) -> str:
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def write_settings(path: Path, options: Mapping[str, Any], found: Mapping[str, Any]) -> None:
    """What a run `found` is that scan's own, so it stands in comments."""
    lines = ["# For: ctrecon reconstruct --settings FILE. Files are named from this file's folder.", ""]
    lines.append(f"version = {FORMAT_VERSION}")
    for name, given in options.items():
        value = str(given) if isinstance(given, Path) else given
        if isinstance(value, str) and _names_file(name, value, Path()) and not os.path.isabs(value):
            value = os.path.relpath(value, path.parent.resolve())
        lines.append(f"{name} = {_toml(value)}")
    if others := {name: value for name, value in found.items() if options.get(name, "auto") == "auto"}:
        lines += ["", "# Found in this scan. To fix one for other scans, set it above."]
        lines += [f"# {name} = {_toml(value)}" for name, value in others.items()]
    with whole_or_nothing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", "utf-8", errors="backslashreplace")
