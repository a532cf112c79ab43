"""The settings file, which holds the options of `ctrecon reconstruct` in TOML.

A result records the same options, and can be given in place of a settings file.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import astuple, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.outputs import whole_or_nothing
from ctrecon.io.provenance import folder_of_run, relative_path
from ctrecon.io.result_record import is_result, read_record
from ctrecon.io.text import read_toml
from ctrecon.options.option import Option
from ctrecon.options.python import with_main_keywords
from ctrecon.options.table import SAVED
from geometry.checks import InputError, known_keys

FORMAT_VERSION = 1
_INPUT = Option("input", str, "INPUT", "The scan.", form="file")
_KEYS = {key: one for one in (_INPUT, *SAVED.values()) for key in (one.keyword, one.saved_key)}
UNRECORDED = "an array"  # recorded in place of an option that was given as an array in memory
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def _as_range(value: Any) -> str:
    ends = (value.start, value.stop) if isinstance(value, slice) else value
    return ":".join("" if end is None else str(end) for end in ends)


def as_flag_value(option: Option, value: Any) -> str | float | bool:
    """Return the value of a Python keyword as the option's flag would take it.

    >>> as_flag_value(SAVED["bounds"], (0, None)), as_flag_value(SAVED["region"], np.s_[1:5, :3])
    ('0:', '1:5,:3')
    """
    if isinstance(value, str | bool | int | float | np.generic | Path):
        return value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, Path) else value
    if option.form == "range":
        return _as_range(value)
    if option.form == "list":
        parts = astuple(value) if is_dataclass(value) and not isinstance(value, type) else value
        return ",".join(_as_range(part) if isinstance(part, slice) else str(part) for part in parts)
    return str(np.dtype(value)) if option.keyword.endswith("dtype") else UNRECORDED


def number_in(text: str, folder: Path = Path()) -> float | None:
    """Return the number that a FILE|NUMBER option holds, or None if it is a path. A file in `folder` comes first."""
    try:
        return None if os.path.exists(folder / text) else float(text)
    except ValueError:
        return None


def _names_file(name: str, text: str, folder: Path) -> bool:
    """Return whether an option's text is a path. Where it could be a range or a number, the file must exist."""
    if name == "lens":
        return os.path.isfile(folder / text)
    if name in ("flat", "dark"):
        return number_in(text, folder) is None
    return _KEYS[name].form == "file" and (name != "angles" or os.path.isfile(folder / text))


def _options_in_result(path: Path) -> tuple[dict[str, Any], Path, str | None]:
    """Return the options that a result records, the folder that their paths start from, and its input's fingerprint."""
    settings = read_record(path)
    options, source = settings.get("options"), settings.get("input") or {}
    if not isinstance(options, dict) or not isinstance(source, dict):
        raise InputError(f"{path} records no options. Give a .toml file that --save-settings wrote.")
    source = {key: value for key, value in source.items() if isinstance(value, str)}
    options |= {"input": source["path"]} if "path" in source else {}
    options |= {"angles": settings["given_angles"]} if "given_angles" in settings else {}
    return options, folder_of_run(source, path), source.get("fingerprint")


def _checked(name: str, value: Any) -> Any:
    """Check a value's type against its option, and return it in the form that the flag takes."""
    option = _KEYS[name]
    kind = str if option.kind is Path else option.kind
    if value == UNRECORDED:
        return None
    if (name == "angles" and isinstance(value, list)) or (option.form == "length" and isinstance(value, str)):
        return value
    if kind is str and (
        type(value) in (str, int, float) or (isinstance(value, list) and option.form in ("range", "list"))
    ):
        return str(as_flag_value(option, value))
    if type(value) is not kind and (kind, type(value)) != (float, int):
        raise InputError(f"{name} must be {_KINDS[kind]}, not {value!r}.")
    return value


def read_settings(path: Path) -> dict[str, Any]:
    """Return the options of a settings file or a result. An option that was an array in memory gives None.

    A result adds the key "fingerprint", which is that of its input.
    """
    table, folder, fingerprint = _options_in_result(path) if is_result(path) else (read_toml(path), path.parent, None)
    try:
        given = known_keys(table, ("version", *_KEYS), newest_version=FORMAT_VERSION)
        options = with_main_keywords({name: _checked(name, value) for name, value in given.items()})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    files = {name: text for name, text in options.items() if isinstance(text, str) and _names_file(name, text, folder)}
    options |= {name: str(folder / text) for name, text in files.items()}
    return options | ({"fingerprint": fingerprint} if fingerprint else {})


def toml_value(value: Any) -> str:
    """Return a value as TOML text."""
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def write_settings(path: Path, options: Mapping[str, Any], found: Mapping[str, Any]) -> None:
    """Write the options to a TOML file, with relative paths rewritten to start from that file's folder.

    `found` holds the values that a run estimated. They apply to that scan alone, so they are written as comments.
    """
    lines = ["# For: ctrecon reconstruct --settings FILE. Paths are relative to this file's folder.", ""]
    lines.append(f"version = {FORMAT_VERSION}")
    for name, given in options.items():
        value = str(given) if isinstance(given, Path) else given
        if isinstance(value, str) and _names_file(name, value, Path()) and not os.path.isabs(value):
            value = relative_path(value, path.parent.resolve())
        lines.append(f"{name} = {toml_value(value)}")
    if others := {name: value for name, value in found.items() if options.get(name, "auto") == "auto"}:
        lines += ["", "# Found in this scan. To fix one for other scans, set it above."]
        lines += [f"# {name} = {toml_value(value)}" for name, value in others.items()]
    with whole_or_nothing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", "utf-8", errors="backslashreplace")
