"""The record of how a result was made. It lies in the result, or beside one whose format has no room for it."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ctrecon.io.arrays import reading
from ctrecon.io.outputs import check_output, whole_or_nothing
from ctrecon.io.text import read_text
from ctrecon.io.writers.table import WRITERS, writer_for
from ctrecon.io.writers.writer import Settings
from geometry.checks import InputError, check_version

FORMAT_VERSION = 1


def sidecar_of(output: Path) -> Path:
    """Return the file that holds the record of an output, if the output itself cannot: its name plus .json."""
    return output.with_name(output.absolute().name + ".json")


def _read_sidecar(path: Path) -> Settings:
    with reading(path, "the record of a result"):
        table = json.loads(read_text(path))
    if not isinstance(table, dict) or table.pop("ctrecon_format", None) != "record":
        raise InputError(f"{path} is not the record of a result. Give a file that ctrecon reconstruct wrote.")
    check_version(table.pop("ctrecon_format_version", None), FORMAT_VERSION)
    return table


def check_sidecar(output: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse an output whose record would replace another file. The record of a deleted output may be replaced."""
    if writer_for(output).record is None and (path := sidecar_of(output)).exists():
        try:
            overwrite = overwrite or bool(_read_sidecar(path))
        except InputError:
            overwrite = False
        check_output(path, overwrite, inputs)


def write_sidecar(output: Path, settings: Settings) -> None:
    """Write the record beside an output, unless that holds it."""
    if writer_for(output).record is None:
        table = {"ctrecon_format": "record", "ctrecon_format_version": FORMAT_VERSION} | settings
        with whole_or_nothing(sidecar_of(output)) as draft:
            draft.write_text(json.dumps(table, indent=1) + "\n", "utf-8")


def is_result(path: Path) -> bool:
    """Return whether a path is named as a result or its record is, and so is no TOML file."""
    endings = [".json", *(ending for writer in WRITERS for ending in writer.endings if ending)]
    return path.is_dir() or path.name.lower().endswith(tuple(endings))


def read_record(path: Path) -> Settings:
    """Return the settings that a result in any format records."""
    if not path.exists() and not sidecar_of(path).exists():
        raise InputError(f"{path} does not exist. Give a result that ctrecon reconstruct wrote.")
    if not is_result(path):
        raise InputError(f"{path} is in no format of a result. Give a result that ctrecon reconstruct wrote.")
    if path.suffix.lower() == ".json":
        settings: Any = _read_sidecar(path)
    elif (record := writer_for(path).record) is not None:
        with reading(path, "a result"):
            settings = json.loads(record(path) or "null")
    elif sidecar_of(path).exists():
        settings = _read_sidecar(sidecar_of(path))
    else:
        raise InputError(f"This format keeps its record beside it, and {sidecar_of(path)} is missing. Copy that too.")
    if not isinstance(settings, dict) or not isinstance(settings.get("method"), str):
        raise InputError(f"{path} records no options. Give a result of ctrecon reconstruct, as that wrote it.")
    return settings
