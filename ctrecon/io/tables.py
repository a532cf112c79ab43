"""Tables of numbers in CSV or plain text: sinograms, angle lists and view vectors."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctrecon.io.text import read_lines
from geometry.checks import InputError

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "#num!", "#div/0!"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|[-+]?(nan|inf|infinity)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*(\.\d*)?")
_UNIT = re.compile(r"\s*(°|deg(rees?)?)$")
_UNIT_FIELD = re.compile(r"\s*(?:[\[(].*[\])]|-|°|%|deg\w*|rad\w*|[mμunk]?[mgsAV]|a\.u\.|counts?)?\s*", re.IGNORECASE)
_INDEX = re.compile(r"index|idx|i|n|no\.?|nr\.?|num(ber)?|id")
_COMMA_PAIR = re.compile(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?°?")

Row = tuple[int, list[str]]  # a line's number in the file, and its fields


@dataclass(frozen=True)
class Table:
    """The numbers of a text table, as `values[row, column]`.

    `names` has each column's heading in lower case, or "" if it has none. `notes` tell the user what was skipped.
    """

    values: np.ndarray
    names: list[str]
    notes: list[str]
    lines: list[int]  # the line of the file that holds each row
    empty: list[str]  # the headings of the columns that hold no numbers


def is_count(values: np.ndarray) -> bool:
    """Return whether the values are 0, 1, 2, ... or 1, 2, 3, ..., as row numbers are."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_evenly_spaced(values: np.ndarray) -> bool:
    """Return whether there are over three values with equal steps, within 2 % to allow for rounding."""
    steps = np.diff(values)
    return len(values) > 3 and steps[0] != 0 and bool((np.abs(steps - steps[0]) < 0.02 * abs(steps[0])).all())


def _number(field: str, decimal_comma: bool) -> float | None:
    """Parse one field. Return NaN for a missing value, and None for text."""
    text = _UNIT.sub("", field.strip().lower().lstrip("'=").strip('"'))
    if text in _MISSING:
        return np.nan
    if decimal_comma:
        text = text.translate({ord(","): ".", ord("."): ","})
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != ".":
        text = text.replace(grouped[1], "")
    return float(text.replace("d", "e")) if _NUMBER.fullmatch(text) else None


def _delimiter(lines: list[str]) -> str:
    """Infer the field separator from the lines that are mostly digits. A space stands for any white space."""
    body = [line.strip() for line in lines if sum(map(str.isdigit, line[:200])) > sum(map(str.isalpha, line[:200]))]
    body = body or lines
    for mark in ";\t|":
        if sum(mark in line for line in body) > len(body) / 2:
            return mark
    if not any("," in line for line in body):
        return " "
    # Commas may be decimal marks only if nearly every line reads that way. A tenth is allowed for stray lines.
    if sum(all(map(_COMMA_PAIR.fullmatch, line.split())) for line in body) < 0.9 * len(body):
        return ","
    # A line such as "12,5" is one decimal number, unless the lines read as row numbers followed by varied integers.
    pairs = [line.split(",") for line in body if _COMMA_PAIR.fullmatch(line)]
    if len(pairs) == len(body) and all(len(pair) == 2 and re.fullmatch(r"0|[1-9]\d*", pair[1]) for pair in pairs):
        first, second = np.array(pairs, dtype=float).T
        if is_count(first) and len(set(second)) > max(2, len(second) / 2):
            return ","
    return " "


def _uses_decimal_comma(path: Path, rows: list[Row]) -> bool:
    """Return whether commas inside numbers are decimal marks. Raise an InputError if that is ambiguous."""
    fields = [field.strip() for _, row in rows for field in row if "," in field]
    commas = [field for field in fields if re.fullmatch(r"[-+]?[\d.,' ]+([eE][-+]?\d+)?°?", field)]
    if not commas or any(field.rfind(".") > field.rfind(",") or field.count(",") > 1 for field in commas):
        return False
    if all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", field) for field in commas):
        everything = [field for _, row in rows for field in row]
        if any(re.fullmatch(r"\s*[-+]?\d+\.\d+\s*", field) for field in everything):
            return False
        # Thousands separators would leave values below 1000 as plain integers. Over 5 % of those makes it unclear.
        if sum(bool(re.fullmatch(r"\s*[-+]?\d+\s*", field)) for field in everything) > len(everything) / 20:
            raise InputError(
                f"In {path}, {commas[0]!r} may hold a decimal comma or a thousands separator. "
                "Save the file with decimal points and no separators."
            )
    return True


def _split(path: Path) -> tuple[list[Row], str, str]:
    """Return the non-empty lines split into fields, the last comment before them, and the field separator.

    That comment may name the columns.
    """
    numbered: list[tuple[int, str]] = []
    comment, delimiter = "", None
    for number, line in enumerate(read_lines(path), 1):
        if declared := re.fullmatch(r'"?sep=(.)"?[ ,;]*', line, re.IGNORECASE):
            delimiter = declared[1]
        elif re.match(r"\s*(#(?!N/A|NUM|DIV)|%|//)", line):
            comment = comment if numbered else line.strip("#%/ ")
        elif line.strip(' \t,;|"'):
            numbered.append((number, line.split(" #")[0]))
    lines = [line for _, line in numbered]
    delimiter = delimiter or _delimiter(lines[:1000])  # a sample keeps large files fast
    if delimiter == " ":
        lines = [" ".join(_UNIT.sub("", line).split()) for line in lines]
    fields = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in lines)
    return [(number, row) for (number, _), row in zip(numbered, fields, strict=True)], comment, delimiter


def _parse(row: list[str], decimal_comma: bool) -> list[float | None]:
    if not decimal_comma:
        try:
            return [float(field) for field in row]
        except ValueError:
            pass
    return [_number(field, decimal_comma) for field in row]


def read_table(path: Path) -> Table:
    """Read the numbers of a text table, skipping titles, headings, footers, label columns and row numbers."""
    try:
        rows, comment, delimiter = _split(path)
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}. Save it as CSV.") from None
    decimal_comma = _uses_decimal_comma(path, rows)
    parsed = [_parse(row, decimal_comma) for _, row in rows]
    numeric_columns = [
        tuple(k for k, value in enumerate(row) if value is not None and value == value) for row in parsed
    ]
    if not any(numeric_columns):
        raise InputError(f"{path} holds no numbers. Give a table with one line for each view.")
    seen = Counter(k for kind in numeric_columns for k in kind)
    texts = Counter(k for row in parsed for k, value in enumerate(row) if value is None)
    nan_columns = {k for _, row in rows for k, field in enumerate(row) if field.strip().lower() == "nan"}
    # A data column has numbers on several lines, so a number in a title makes none, and is not mostly text.
    columns = sorted(k for k in {*seen, *nan_columns} if seen[k] > min(2, len(rows) / 2) or k in nan_columns)
    columns = [k for k in columns if texts[k] < max(seen[k], 3)] or sorted(seen)

    def values_of(index: int) -> list[float | None]:
        return [parsed[index][k] if k < len(parsed[index]) else None for k in columns]

    def is_text_row(index: int) -> bool:
        has_text = None in parsed[index] or not numeric_columns[index]
        return has_text and len(set(numeric_columns[index]) & set(columns)) <= len(columns) / 2

    def is_numbered_header(index: int) -> bool:
        values = np.array(values_of(index), dtype=float)
        labelled = np.isnan(values[0]) or is_count(values)
        return len(rows) > 2 and labelled and (is_count(values[1:]) or is_evenly_spaced(values[1:]))

    first, stop = 0, len(rows)
    while first < stop - 1 and (is_text_row(first) or (len(columns) > 3 and is_numbered_header(first))):
        first += 1
    while stop > first + 1 and (is_text_row(stop - 1) or re.match(r"(?i)\s*(total|sum)", rows[stop - 1][1][0])):
        stop -= 1
    # The column names may be followed by a line of units, and by incomplete data rows that resemble headings.
    above = [index for index in range(first) if len(rows[index][1]) > columns[-1]]
    while (
        len(above) > 1
        and above[-1] == first - 1
        and set(numeric_columns[first - 1]) & set(columns)
        and None not in values_of(first - 1)
    ):
        first = above.pop()
    header = rows[first - 1][1] if first else re.split(r"[,;\s]+", comment)
    if len(above) > 1 and above[-2:] == [first - 2, first - 1] and all(map(_UNIT_FIELD.fullmatch, header)):
        header = [" ".join(pair) for pair in itertools.zip_longest(rows[first - 2][1], header, fillvalue="")]
    body = [index for index in range(first, stop) if rows[index][1] != header or not is_text_row(index)]
    for index in body:
        number, row = rows[index]
        if len(row) <= columns[-1] or (numeric_columns[index] and numeric_columns[index][-1] > columns[-1]):
            raise InputError(
                f"Line {number} of {path} has {len(row)} values where the others have {columns[-1] + 1}. "
                "Correct that line; if it is the last, the file may be cut off."
            )
        if None in (found := values_of(index)):
            word = row[columns[found.index(None)]].strip()[:40]
            raise InputError(f"Line {number} of {path} holds {word!r} where a number belongs. Correct that line.")
    values = np.array([values_of(index) for index in body], dtype=np.float64)
    names = [header[k].strip().lower() if k < len(header) else "" for k in columns]
    # Between spaces, a heading of two words cannot be told from two headings, unless the first is that of an index.
    has_own_fields = first > 0 and (delimiter != " " or bool(_INDEX.fullmatch(names[0])))
    empty = [name.strip() for k, name in enumerate(header) if k not in columns and has_own_fields]
    notes = [f"Skipped {skipped} line(s) of headings in {path.name}."] if (skipped := len(rows) - len(body)) else []
    while values.shape[1] > 1 and is_count(values[:, 0]) and not names_angles(names[0]):
        values, names = values[:, 1:], names[1:]
        notes.append(f"Read the first column of {path.name} as row numbers.")
    if len(columns) == 1 and not any(map(names_angles, empty)):
        names = [" ".join(header).lower()]
    return Table(values, names, notes, [rows[index][0] for index in body], empty)


def names_angles(name: str) -> bool:
    """Return whether a column heading suggests that the column holds angles."""
    return bool(re.search(r"angle|theta|tilt|omega|rotation|\bphi\b|deg|\brad|winkel|θ|°", name.lower()))
