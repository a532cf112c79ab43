"""Angle lists: a range, a file, or numbers."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.arrays import open_npy, whole_array
from ctrecon.io.tables import names_angles, read_table
from geometry.checks import InputError, finite

_NUMBER = r"\s*([-+]?(?:(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?|nan|inf))\s*"
_RANGE = re.compile(rf"{_NUMBER}(:|\.\.){_NUMBER}", re.IGNORECASE)


@dataclass(frozen=True)
class Angles:
    """`values`, or if `spacing` is ":" or ".." the two ends of a range. `unit` is None if nobody said."""

    values: np.ndarray
    unit: str | None = None
    spacing: str = ""
    file: Path | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def count(self) -> int | None:
        return None if self.spacing else len(self.values)

    def for_views(self, views: int) -> np.ndarray:
        if not self.spacing:
            return self.values
        return np.linspace(self.values[0], self.values[1], views, endpoint=self.spacing == "..")


def unit_named(text: str) -> str | None:
    if re.search(r"deg|°", text, re.IGNORECASE):
        return "deg"
    return "rad" if re.search(r"(?<![a-z])rad(ians?)?(?![a-z])", text, re.IGNORECASE) else None


def _flat_list(values: Any, source: str) -> np.ndarray:
    try:
        angles = np.atleast_1d(np.squeeze(np.asarray(values, dtype=np.float64)))
    except (TypeError, ValueError):
        raise InputError(f"{source} must be a list of numbers, one for each view.") from None
    if angles.ndim != 1 or not angles.size:
        raise InputError(f"{source} has the shape {angles.shape}. Give one column, with an angle for each view.")
    if not np.isfinite(angles).all():
        raise InputError(f"Entry {np.argmin(np.isfinite(angles)) + 1} of {source} is not a finite number. Mend it.")
    return angles


def read_angles(source: Any, folder: Path = Path()) -> Angles:
    """Read START:STOP, START..STOP, a file (relative to `folder`), or a list of numbers."""
    if isinstance(source, Angles):
        return source
    if not isinstance(source, str | Path):
        return Angles(_flat_list(source, "angles"))
    if match := _RANGE.fullmatch(str(source)):
        ends = np.array([finite("Each end of --angles", float(match[k])) for k in (1, 3)])
        if ends[0] == ends[1]:
            raise InputError(f"--angles {source} covers no arc. Give two different ends, such as 0:180.")
        return Angles(ends, spacing=match[2])
    path = folder / source
    if not path.is_file():
        raise InputError(f"--angles {source} is neither a file nor a range. Give START:STOP, START..STOP or a file.")
    if path.suffix.lower() == ".npy":
        return Angles(_flat_list(whole_array(open_npy(path)), str(path)), file=path)
    table = read_table(path)
    named = [k for k, name in enumerate(table.names) if names_angles(name)]
    if not named:
        return Angles(_flat_list(table.values, str(path)), file=path, notes=table.notes)
    values = table.values if len(table.values) == 1 else table.values[:, named[0]]
    return Angles(_flat_list(values, str(path)), unit_named(table.names[named[0]]), file=path, notes=table.notes)
