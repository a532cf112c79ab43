"""The entries of a folder that count, in the order that people number them."""

import math
import re
from pathlib import Path

from ctrecon.io.arrays import reading
from ctrecon.io.images.dicom import is_dicom
from ctrecon.io.images.raw import RAW_ENDINGS
from ctrecon.io.images.table import IMAGE_ENDINGS


def _natural(path: Path) -> list[tuple[float, str]]:
    """Orders img2 before img10."""
    return [(int(part), "") if part.isdecimal() else (math.inf, part) for part in re.split(r"(\d+)", str(path).lower())]


def visible(folder: Path) -> list[Path]:
    with reading(folder, "a folder"):
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__MACOSX", "@eaDir"))]
    return sorted(entries, key=_natural)


def images_among(paths: list[Path]) -> list[Path]:
    """Raw files, and DICOM files without an ending, count only where they outnumber the others."""
    files = [path for path in paths if not path.name.startswith(".") and path.is_file()]
    images = [path for path in files if path.suffix.lower() in IMAGE_ENDINGS]
    raw = [path for path in files if path.suffix.lower() in RAW_ENDINGS]
    bare = [path for path in files if not re.search("[a-z]", path.suffix.lower()) and path.name != "DICOMDIR"]
    if len(bare) > len(images):
        with reading(bare[0].parent, "a folder"):
            images += filter(is_dicom, bare)
    return sorted(images + raw * (len(raw) > 2 * len(images)), key=_natural)
