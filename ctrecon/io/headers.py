"""Instrument header files, which hold lines of a key and a value under optional headings in brackets."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from ctrecon.io.text import read_lines, read_text
from geometry.checks import LARGEST, InputError

# Matches one number with a decimal point or comma. A unit may follow it, but a second number may not.
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(?:[^\d\s.,+-].*)?", re.IGNORECASE)
_LARGEST_HEADER = 20_000_000  # bytes; a larger file is unlikely to be a header, and would be slow to parse


def _normalized(key: str) -> str:
    return " ".join(key.lower().split())


def header_lines(path: Path) -> list[str]:
    return read_lines(path, _LARGEST_HEADER)


def numbers_in(line: str) -> list[float]:
    """Return the numbers at the start of a line of a scanner's table, up to the first field that is not one.

    >>> numbers_in("2:\\t-0,5\\t1e1\\t2021-07-23"), numbers_in("0.0, -2.5, 7"), numbers_in("1,2.5,3")
    ([2.0, -0.5, 10.0], [0.0, -2.5, 7.0], [1.0, 2.5, 3.0])
    """
    line, numbers = line.strip().replace('"', ""), []
    has_decimal_comma = ";" in line or (re.search(r"[^,]\s", line) and "." not in line)
    for word in re.split(r",?[\s;]+" if has_decimal_comma else r"[\s,]+", line):
        if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?:?", word):
            break
        if abs(number := float(word.rstrip(":").replace(",", "."))) > LARGEST:
            break
        numbers.append(number)
    return numbers


@dataclass(frozen=True)
class Header:
    """The keys and values of an instrument's header.

    Keys ignore case and repeated spaces. Each can be looked up as "heading/key", or as "key" for its first occurrence.
    `open_end` is the key of a last line that has no line break, or all of that line if it has no value.
    """

    path: Path
    values: dict[str, str]
    open_end: str | None = None
    _asked: set[str] = field(default_factory=set)
    _lacking: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of_lines(cls, path: Path, lines: list[str], separator: str = "=") -> "Header":
        values: dict[str, str] = {}
        heading = ""
        for line in map(str.strip, lines):
            if match := re.fullmatch(r"\[([^=]*)\]", line):
                heading = _normalized(match[1])
            elif separator in line and not line.startswith(";"):
                key, value = line.split(separator, 1)
                for name in (_normalized(key), f"{heading}/{_normalized(key)}"):
                    values.setdefault(name, value.strip().strip('"').strip())
        return cls(path, values)

    @classmethod
    def read(cls, path: Path, separator: str = "=") -> "Header":
        text = read_text(path, _LARGEST_HEADER)
        header, last = cls.of_lines(path, text.splitlines(), separator), (text + " ").splitlines()[-1]
        return replace(header, open_end=_normalized(last.split(separator)[0]) or None)

    def has(self, key: str) -> bool:
        return bool(self.text(key))

    def text(self, key: str, default: str = "") -> str:
        self._asked.add(_normalized(key).split("/")[-1])
        return self.values.get(_normalized(key), default)

    def number(self, key: str, default: float | None = None) -> float:
        """Return a key's value as a number. A missing key is an error unless there is a `default`."""
        if not self.has(key) and default is not None:
            return default
        match = _NUMBER.fullmatch(self.text(key))
        if match is None or not abs(value := float(match[1].replace(",", "."))) <= LARGEST:
            raise self._unusable(key, "number")
        return value

    def expected(self, key: str, default: float) -> float:
        """Return the number of a key that the scanner always writes. `signs_of_cut` reports it if it is missing."""
        if not self.has(key):
            self._lacking[key] = default
        return self.number(key, default)

    def signs_of_cut(self) -> list[str]:
        """Return a warning, in a list, if the keys that were read suggest that the file is cut off.

        Raise an InputError if it surely is: it ends within a line, and that line or a later one was needed.
        """
        end = self.open_end
        is_within_key = end is not None and not self.values.get(end) and any(key.startswith(end) for key in self._asked)
        if end is not None and (self._lacking or is_within_key):
            raise InputError(f"{self.path} is cut off in its line {end[:40]!r}. Copy it again from the scanner.")
        if self._lacking:
            taken = ", ".join(f"{key} = {value:g}" if value else f"no {key}" for key, value in self._lacking.items())
            sign = f"lacks lines that the scanner writes, so it is read with {taken}"
        elif end is not None and end in self._asked:
            sign = f"ends without a line break, after {end} = {self.text(end)}"
        else:
            return []
        return [f"{self.path.name} {sign}. If it was cut off, copy it again."]

    def _unusable(self, key: str, what: str) -> InputError:
        return InputError(
            f"{self.path} gives no {what} for {key.split('/')[-1]}. Restore that line from the scanner's file."
        )

    def length(self, key: str) -> float:
        """Return a key's value, which must be a positive number."""
        if (value := self.number(key)) <= 0:
            raise self._unusable(key, "number above 0")
        return value

    def count(self, key: str, most: int) -> int:
        """Return a key's value, which must be a whole number from 1 to `most`."""
        if not 1 <= (value := self.number(key)) <= most or not value.is_integer():
            raise self._unusable(key, f"whole number from 1 to {most}")
        return int(value)

    def unused(self, keys: tuple[str, ...], advice: str, neutral: float = 0.0) -> list[str]:
        """Return a warning, in a list, if any of these unsupported keys differs from its `neutral` value."""
        stated = [f"{key.split('/')[-1]} = {self.text(key)}" for key in keys if self.number(key, neutral) != neutral]
        return [f"{self.path.name} states {', '.join(stated)}, which is not used. {advice}"] if stated else []
