"""Reading of text files in any common encoding, with typographic characters made plain."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from ctrecon.io.inputs import note_input
from geometry.checks import InputError, readable_bytes, require_memory

LARGEST_TEXT = 500_000_000  # bytes; text is slow to parse, so larger data belong in a binary format
# The bytes that are read to recognize a file's format, and the size above which a file is not plausibly TOML input.
_SNIFF_BYTES, _LARGEST_TOML = 1 << 15, 50_000_000
_MEMORY_PER_BYTE = 25  # bytes of memory that parsing a table takes for each byte of its file
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'"}
    | dict.fromkeys("\ufeff\u200b\x1a")
)


def _decode(raw: bytes) -> str:
    """Decode text as its byte order mark says, or else as UTF-16, UTF-8 or Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    # In UTF-16 without a mark, every second byte of ASCII text is zero.
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if abs(even - odd) > min(len(raw), 4096) / 4:
        return raw.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Digits and signs are the same in every Windows code page, and only they are used.
        return raw.decode("cp1252", errors="replace")


def beginning_of(path: Path) -> str:
    """Return the start of a file in lower case with single spaces, to recognize its format, or "" if unreadable."""
    try:
        with path.open("rb") as file:
            return " ".join(_decode(file.read(_SNIFF_BYTES)).lower().split())
    except OSError:
        return ""


def read_text(path: Path, largest: int = LARGEST_TEXT) -> str:
    """Return a text file of at most `largest` bytes, with plain spaces, quotes and minus signs."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    if (size := path.stat().st_size) > largest:
        fix = "Save it as .npy" if largest == LARGEST_TEXT else "Check that it is the right file"
        raise InputError(f"{path} is over the {readable_bytes(largest)} limit for this kind of text file. {fix}.")
    require_memory(_MEMORY_PER_BYTE * size, f"Reading {path}", "Save it as .npy.")
    note_input(path)
    text = _decode(path.read_bytes()).rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, or give it its right ending.")
    return unicodedata.normalize("NFKC", _COLOUR_CODE.sub("", text)).translate(_TYPOGRAPHY)


def read_lines(path: Path, largest: int = LARGEST_TEXT) -> list[str]:
    return read_text(path, largest).splitlines()


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any common text encoding."""
    text = "\n".join(read_lines(path, _LARGEST_TOML))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason = str(error).split(";")[0]
        raise InputError(
            f"{path} is not valid TOML: {reason}. Write key = value, with decimal points, and text in quotes."
        ) from None
