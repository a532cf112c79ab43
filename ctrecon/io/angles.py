"""Projection angles, given as a range, a file or a list of numbers."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.arrays import LazyArray, open_npy, whole_array
from ctrecon.io.tables import names_angles, read_table
from geometry.checks import LARGEST, MAX_VIEWS, InputError, finite

_NUMBER = r"\s*([-+]?(?:(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?|nan|inf))\s*"
_RANGE = re.compile(rf"{_NUMBER}(:|\.\.){_NUMBER}", re.IGNORECASE)


@dataclass(frozen=True)
class Angles:
    """The projection angles as a file or the user states them.

    `values` has one angle for each view. If `spacing` is set, it instead holds the two ends of an evenly spaced range:
    ":" excludes the last angle, and ".." includes it. `unit` is "deg", "rad", or None if it is not stated.
    """

    values: np.ndarray
    unit: str | None = None
    spacing: str = ""
    file: Path | None = None
    notes: list[str] = field(default_factory=list)
    lines: list[int] | None = None  # the line of `file` that holds each value, for error messages

    @property
    def count(self) -> int | None:
        """The number of angles, or None for a range, which fits any number of views."""
        return None if self.spacing else len(self.values)

    def for_views(self, views: int) -> np.ndarray:
        """Return the angles in their stated unit, with a range expanded to `views` values."""
        if not self.spacing:
            return self.values
        return np.linspace(self.values[0], self.values[1], views, endpoint=self.spacing == "..")


def unit_named(text: str) -> str | None:
    """Return "deg" or "rad" if a label such as "theta (deg)" names that unit, and otherwise None."""
    if re.search(r"deg|°", text, re.IGNORECASE):
        return "deg"
    return "rad" if re.search(r"(?<![a-z])rad(ians?)?(?![a-z])", text, re.IGNORECASE) else None


def _as_vector(values: Any, source: str) -> np.ndarray:
    try:
        angles = np.atleast_1d(np.squeeze(np.asarray(values, dtype=np.float64)))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{source} must be a list of numbers, one for each view.") from None
    if angles.ndim != 1 or not angles.size:
        raise InputError(f"{source} has the shape {angles.shape}. Give one column, with an angle for each view.")
    return angles


def require_finite(angles: np.ndarray, source: object, lines: list[int] | None = None) -> None:
    """Raise an InputError that names the line or entry of the first angle that is not a usable number."""
    if not (is_usable := np.abs(angles) <= LARGEST).all():
        first = int(np.argmin(is_usable))
        place = f"Line {lines[first]}" if lines and len(lines) == len(angles) else f"Entry {first + 1}"
        raise InputError(f"{place} of {source} is not a finite number. Correct it.")


def stored_angles(array: LazyArray, source: object, unit: str | None = None) -> Angles:
    """Read the angles from an array in a file. NaN is allowed here, because flats and darks may have no angle."""
    if (count := math.prod(array.shape)) > MAX_VIEWS:
        raise InputError(f"{source} has {count} angles, over the limit of {MAX_VIEWS} views. Check the file.")
    return Angles(_as_vector(whole_array(array), str(source)), unit)


def read_angles(source: Any, folder: Path = Path()) -> Angles:
    """Read angles from START:STOP, START..STOP, a file (relative to `folder`), or a list of numbers."""
    if isinstance(source, Angles):
        return source
    if not isinstance(source, str | Path):
        return Angles(_as_vector(source, "angles"))
    if match := _RANGE.fullmatch(str(source)):
        ends = np.array([finite("Each end of --angles", float(match[k])) for k in (1, 3)])
        if ends[0] == ends[1]:
            raise InputError(f"--angles {source} covers no arc. Give two different ends, such as 0:180.")
        return Angles(ends, spacing=match[2])
    path = folder / source
    if not path.is_file():
        raise InputError(f"--angles {source} is neither a file nor a range. Give START:STOP, START..STOP or a file.")
    if path.suffix.lower() == ".npy":
        return replace(stored_angles(open_npy(path), path), file=path)
    table = read_table(path)
    named = [k for k, name in enumerate(table.names) if names_angles(name)]
    if not named and (blank := next(filter(names_angles, table.empty), None)):
        raise InputError(f"The column {blank[:40]!r} of {path} holds no angles. Fill it in, or give --angles a range.")
    if not named:
        return Angles(_as_vector(table.values, str(path)), file=path, notes=table.notes, lines=table.lines)
    values = table.values if len(table.values) == 1 else table.values[:, named[0]]
    unit = unit_named(table.names[named[0]])
    return Angles(_as_vector(values, str(path)), unit, file=path, notes=table.notes, lines=table.lines)
