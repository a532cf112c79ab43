"""What the numbers in the names of a series of files say: their order, gaps, and perhaps their angles."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

_NUMBER = re.compile(r"([-+]?)(\d+)(?:[.,](\d+))?")
_ANGLE_SPAN = (30, 720)  # degrees
_LISTED_GAPS = 4


@dataclass
class Numbering:
    """`places` has each file's place in the whole series, if some are missing.

    `columns` are the numbers, one for each file, that may be its angle. `angles` are those that look like angles.
    """

    paths: list[Path]
    places: np.ndarray | None = None
    columns: list[np.ndarray] = field(default_factory=list)
    angles: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)


def family_of(path: Path) -> str:
    """
    >>> family_of(Path("Tilt_-12.5_003.tif"))
    'tilt_#_#'
    """
    return re.sub(r"[-+]?\d[\d.,]*", "#", path.stem.lower())


def _columns(paths: list[Path]) -> list[np.ndarray]:
    """The numbers that differ from name to name, from left to right."""
    found = [_NUMBER.findall(path.stem) for path in paths]
    if len({len(numbers) for numbers in found}) > 1:
        return []
    columns = []
    for parts in zip(*found, strict=True):
        signs, wholes, fractions = zip(*parts, strict=True)
        if len(set(wholes)) == 1 and all(fractions):  # as in run1.2 and run1.10
            wholes, fractions = fractions, ("",) * len(parts)
        values = np.array([float(f"{whole[-15:]}.{part}") for whole, part in zip(wholes, fractions, strict=True)])
        is_dashed = np.array(signs) == "-"
        if not is_dashed.all():  # a dash that all names have only parts words
            values[is_dashed] *= -1
        if np.ptp(values):
            columns.append(values)
    return columns


def _is_counter(values: np.ndarray) -> bool:
    steps = np.diff(np.sort(values))
    return bool((values % 1 == 0).all() and values.min() >= 0 and steps.min() > 0 and np.median(steps) == 1)


def missing_in_words(paths: list[Path], places: np.ndarray) -> str:
    """Names the files that would stand in the gaps, where a plain count tells them."""
    gaps, listed = np.flatnonzero(np.diff(places) > 1), []
    for gap in gaps[:_LISTED_GAPS]:
        before, after, count = paths[gap].stem, paths[gap + 1].stem, int(places[gap + 1] - places[gap] - 1)
        first, last = (re.fullmatch(r"(.*?)(\d+)", stem) for stem in (before, after))
        if first and last and first[1] == last[1] and int(last[2]) - int(first[2]) == count + 1:
            ends = (f"{first[1]}{number:0{len(first[2])}d}" for number in (int(first[2]) + 1, int(last[2]) - 1))
            listed.append(" to ".join(dict.fromkeys(ends)))
        else:
            listed.append(f"{count} between {before} and {after}")
    return ", ".join(listed) + (", ..." if len(gaps) > _LISTED_GAPS else "")


def _places(values: np.ndarray, taken: np.ndarray) -> np.ndarray | None:
    """Of ascending numbers that go in even steps but for some gaps. Flats and darks may have `taken` some."""
    steps = np.diff(values)
    if len(steps) < 3 or not steps.min() > 0:
        return None
    usual = np.median(steps)
    counts = np.rint(steps / usual)
    if (counts == 1).mean() < 0.6 or np.abs(steps / usual - counts).max() > 0.1 or counts.min() < 1:
        return None
    if usual == 1:
        within = np.diff(np.searchsorted(np.setdiff1d(taken, values), values))
        counts = np.where(within == counts - 1, 1, counts)
    return np.r_[0, np.cumsum(counts)].astype(np.int64) if counts.max() > 1 else None


def numbering_of(paths: list[Path], companions: list[Path]) -> Numbering:
    """A count in the names gives the order, and else their numbers do, from left to right."""
    is_one_family = len({(path.parent, family_of(path)) for path in paths}) == 1
    if not is_one_family or not (columns := _columns(paths)):
        return Numbering(paths)
    counters = [k for k, column in enumerate(columns) if _is_counter(column)]
    order = np.argsort(columns[counters[-1]]) if counters else np.lexsort(columns[::-1])
    columns, found = [column[order] for column in columns], Numbering([paths[k] for k in order])
    leading = columns[counters[-1] if counters else 0]
    found.columns = [column for column in columns if column is not leading or not counters]
    for column in found.columns:
        if (column.min() < 0 or (column % 1).any()) and _ANGLE_SPAN[0] <= np.ptp(column) <= _ANGLE_SPAN[1]:
            found.angles = column
    if not counters and len(columns) > 1 and 8 * (scans := len(set(leading))) <= len(paths) > scans**2:
        found.warnings.append(
            f"The names look like those of {scans} scans, which are read as one. If they are, give a pattern in "
            f"quotes that picks the scan of {found.paths[0].name}."
        )
    taken = [float(numbers[-1][1][-15:]) for path in companions if (numbers := _NUMBER.findall(path.stem))]
    if (places := _places(leading, np.array(taken))) is not None:
        missing = int(places[-1]) + 1 - len(paths)
        found.warnings.append(
            f"{missing} image(s) are missing from the series: {missing_in_words(found.paths, places)}. "
            "Copy them if they exist."
        )
        # A longer jump is a second count, not a loss.
        found.places = places if missing < len(paths) else None
    return found
