"""Nikon (X-Tek) scans in: a .xtekct settings file with its TIFF projections beside it."""

import re
from pathlib import Path

import numpy as np

from ctrecon.io.angles import Angles
from ctrecon.io.images import ImageSeries
from ctrecon.io.listing import images_among, visible
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.io.text import read_lines
from geometry.checks import InputError, finite

_ENDING = ".xtekct"


def _logged_angles(folder: Path) -> np.ndarray | None:
    """The second column of the scanner's _ctdata.txt or .ang file."""
    for path in visible(folder):
        if path.name.lower().endswith(("_ctdata.txt", ".ang")):
            rows = [re.match(r"\s*(\d+)[:\s]\s*([-+]?\d+\.\d+)(\s|$)", line) for line in read_lines(path)]
            numbered = [(int(row[1]), float(row[2])) for row in rows if row]
            starts = [k for k, (number, _) in enumerate(numbered) if number == 1]
            if starts:
                return np.array([angle for _, angle in numbered[starts[-1] :]])
    return None


def _read(location: Location) -> Recording:
    path = location.path if location.path.is_file() else location.entries_ending(_ENDING)[0]
    pairs = (line.split("=", 1) for line in read_lines(path) if "=" in line)
    settings = {key.strip().lower(): value.strip() for key, value in pairs}

    def number(key: str, default: float | None = None) -> float:
        if key.lower() not in settings and default is not None:
            return default
        try:
            return finite(key, float(settings[key.lower()].replace(",", ".")))
        except (KeyError, ValueError):
            raise InputError(f"{path} gives no number for {key}. Restore that line from the scanner's file.") from None

    below = [entry for entry in visible(path.parent) if entry.name == settings.get("inputfoldername")]
    images = images_among(visible(below[0] if below and below[0].is_dir() else path.parent))
    numbered = [image for image in images if re.search(r"\d$", image.stem)]
    stem = re.escape(settings.get("name", "") + settings.get("inputseparator", "_"))
    paths = [image for image in numbered if re.fullmatch(stem + r"\d+", image.stem, re.IGNORECASE)] or numbered
    views = int(number("Projections"))
    if len(paths) not in (views, views + 1):  # the scanner may repeat the first view at the end
        raise InputError(
            f"{path} describes {views} projections, and {len(paths)} numbered images lie beside it. "
            "Copy them all there, or correct Projections and AngularStep."
        )
    series = ImageSeries(paths[:views])
    _, rows, cols = series.shape
    logged = _logged_angles(path.parent)
    steps = logged[:views] if logged is not None and len(logged) >= views else np.arange(views) * number("AngularStep")
    pitch, row_pitch = number("DetectorPixelSizeX"), number("DetectorPixelSizeY")
    center_row = None
    if number("DetectorOffsetY", 0) and row_pitch:
        center_row = (rows - 1) / 2 + number("DetectorOffsetY") / row_pitch
    geometry = StatedGeometry(
        beam="cone",
        unit=settings.get("units") or "mm",
        pitch=pitch,
        row_pitch=row_pitch,
        center_row=center_row,
        source_origin=number("SrcToObject"),
        source_detector=number("SrcToDetector"),
    )
    angles = -(number("InitialAngle", 0) + steps)  # with columns as stored, the scanner turns against our sense
    notes = []
    if (rows, cols) != (described := (int(number("DetectorPixelsY", rows)), int(number("DetectorPixelsX", cols)))):
        notes.append(f"The images are {rows} x {cols}, not {described[0]} x {described[1]}: check --pitch.")
    return Recording(
        "Nikon",
        series,
        "view,row,col",
        angles=Angles(angles, "deg"),
        geometry=geometry,
        doubts={"sense"},
        signal="intensity",
        open_beam=number("WhiteLevel", 0) or None,
        linked_files=[path, *paths],
        notes=notes,
    )


def _accepts(location: Location) -> bool:
    return location.is_file_ending(_ENDING) or bool(location.entries_ending(_ENDING))


READER = Reader("Nikon .xtekct", _accepts, _read)
