"""The entries of a folder that count, in the order that people number them."""

import math
import re
from pathlib import Path

from ctrecon.io.arrays import reading
from ctrecon.io.images import IMAGE_ENDINGS


def _natural(path: Path) -> list[tuple[float, str]]:
    """Orders img2 before img10."""
    return [(int(part), "") if part.isdecimal() else (math.inf, part) for part in re.split(r"(\d+)", str(path).lower())]


def visible(folder: Path) -> list[Path]:
    with reading(folder, "a folder"):
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__MACOSX", "@eaDir"))]
    return sorted(entries, key=_natural)


def images_among(paths: list[Path]) -> list[Path]:
    images = (p for p in paths if p.suffix.lower() in IMAGE_ENDINGS and p.name[0] != "." and p.is_file())
    return sorted(images, key=_natural)
