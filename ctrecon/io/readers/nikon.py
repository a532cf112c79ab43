"""Nikon (X-Tek) scans: a .xtekct settings file with its projections beside it.

The sign conventions follow the Nikon reader of the Core Imaging Library (CIL).
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctrecon.io.headers import Header, header_lines, numbers_in
from ctrecon.io.listing import visible
from ctrecon.io.orientation import Frame
from ctrecon.io.readers.scanner_folder import Projections, ending_in, scanner_reader
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry
from geometry.checks import MAX_SIDE, MAX_VIEWS

_FRAME = Frame(columns="left", rows="down", sample_turns="clockwise")


def _logged_angles(header: Header, views: int, warnings: list[str]) -> np.ndarray | None:
    """Return each view's angle in degrees from the scanner's _ctdata.txt or .ang log, or None without one.

    The two logs count in opposite directions, so the result is given the sign of the header's AngularStep.
    """
    logs = [path for path in visible(header.path.parent) if path.name.lower().endswith(("_ctdata.txt", ".ang"))]
    for path in sorted(logs, key=lambda path: not path.name.lower().startswith(header.path.stem.lower())):
        rows = [numbers for numbers in map(numbers_in, header_lines(path)) if len(numbers) > 1]
        starts = [k for k, row in enumerate(rows) if row[0] == 1]
        if starts and len(rows) - starts[-1] >= views:
            angles = np.unwrap([row[1] for row in rows[starts[-1] :][:views]], period=360)
            is_reversed = path.suffix.lower() == ".ang"
            if step := header.expected("AngularStep", 0):
                is_reversed = step * (angles[-1] - angles[0]) < 0
            return -angles if is_reversed else angles
        if starts and path.name.lower().startswith(header.path.stem.lower()):
            warnings.append(
                f"{path.name} lists fewer than {views} angles, and is not used. If it was cut off, copy it again."
            )
    return None


def _add_axis(header: Header, recording: Recording) -> None:
    """Set the likely centre of rotation and axis tilt, and the central row.

    ObjectOffsetX and ObjectRoll are used if the header has them. Otherwise the centre and tilt follow from where the
    axis meets the top and the bottom of the detector.
    """
    geometry, (_, rows, cols) = recording.geometry, recording.array.shape
    pitch, height = header.length("DetectorPixelSizeX"), rows * header.length("DetectorPixelSizeY")
    top, bottom = header.number("CentreOfRotationTop", 0), header.number("CentreOfRotationBottom", 0)
    magnification = header.length("SrcToDetector") / header.length("SrcToObject")
    offset = header.number("ObjectOffsetX", (top + bottom) / 2 / magnification) * magnification
    if offset:
        recording.likely_center = (cols - 1) / 2 + offset / pitch
    if tilt_deg := header.number("ObjectRoll", math.degrees(math.atan2(bottom - top, height))):
        recording.likely_tilt_deg = tilt_deg
    if shift := header.number("DetectorOffsetY", 0):
        recording.geometry = replace(geometry, center_row=(rows - 1) / 2 + shift * rows / height)
    recording.warnings += header.unused(("ObjectTilt",), "If this is laminography, give --laminography-deg.")
    recording.warnings += header.unused(("DetectorOffsetX",), "Check the centre, and give --center if it is wrong.")


def _add_hardening(header: Header, recording: Recording) -> None:
    """Set the beam hardening polynomial from CoefX1 to CoefX4, unless it changes nothing."""
    scale = header.number("Scale", 1)
    coefficients = [scale * header.number(f"CoefX{power}", power == 1) for power in range(1, 5)]
    if coefficients != [1, 0, 0, 0] and any(value > 0 for value in coefficients):
        recording.hardening = tuple(np.trim_zeros(coefficients, "b"))
    recording.warnings += header.unused(("CoefX0",), "Air is assumed to read 0.")


def _read(path: Path) -> Recording:
    header = Header.read(path)
    views, inner = header.count("Projections", MAX_VIEWS), header.text("InputFolderName")
    below = [entry for entry in visible(path.parent) if entry.name == inner and entry.is_dir()]
    shape = None
    if header.has("DetectorPixelsX") and header.has("DetectorPixelsY"):
        shape = header.count("DetectorPixelsY", MAX_SIDE), header.count("DetectorPixelsX", MAX_SIDE)
    prefix = header.text("Name") + header.text("InputSeparator", "_")
    of_logs: list[str] = []
    steps = _logged_angles(header, views, of_logs)
    if steps is None:
        steps = np.arange(views) * header.number("AngularStep")
    files = Projections(path, prefix, views, 1, shape, below[0] if below else None)
    recording = files.recording("Nikon", header.expected("InitialAngle", 0) + steps, _FRAME)
    recording.open_beam = header.expected("WhiteLevel", 0) or None
    recording.geometry = StatedGeometry(
        beam="cone",
        unit=header.text("Units") or "mm",
        pitch=header.length("DetectorPixelSizeX"),
        row_pitch=header.length("DetectorPixelSizeY"),
        source_origin=header.length("SrcToObject"),
        source_detector=header.length("SrcToDetector"),
    )
    _add_axis(header, recording)
    _add_hardening(header, recording)
    recording.warnings += header.unused(("Scattering",), "Scatter is not corrected.")
    recording.warnings += of_logs + header.signs_of_cut()
    return recording


READER = scanner_reader("Nikon .xtekct", ending_in(".xtekct"), _read)
