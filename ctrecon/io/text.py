"""Text files, however they were saved."""

import codecs
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from geometry.checks import InputError, readable_bytes

LARGEST_TEXT = 500_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'"}
    | dict.fromkeys("\ufeff\u200b\x1a")
)


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if abs(even - odd) > min(len(raw), 4096) / 4:
        return raw.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Digits and signs are the same in every Windows code page, and only they are used.
        return raw.decode("cp1252", errors="replace")


def read_lines(path: Path) -> list[str]:
    """The lines of a text file, with plain spaces, quotes and minus signs."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    if path.stat().st_size > LARGEST_TEXT:
        raise InputError(f"{path} is over the {readable_bytes(LARGEST_TEXT)} limit for text. Save it as .npy.")
    text = _decode(path.read_bytes()).rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, or give it its right ending.")
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).splitlines()


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(read_lines(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with decimal points, and text in quotes."
        ) from None
