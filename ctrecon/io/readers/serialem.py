"""SerialEM's .mdoc file, which gives the tilt angle of each image in an MRC stack, and the tilt axis angle."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctrecon.io.angles import Angles
from ctrecon.io.arrays import AbsentArray
from ctrecon.io.headers import Header, header_lines, numbers_in
from ctrecon.io.listing import visible
from ctrecon.io.readers.mrc import ENDINGS, FRAME, read_mrc
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.readers.scanner_folder import ending_in, scanner_reader
from ctrecon.io.readers.tilt_axis import axis_angle, is_aligned, set_axis_angle
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry
from geometry.checks import MAX_SIDE, InputError, whole

_SECTION = re.compile(r"\s*\[\s*ZValue\s*=\s*(\d{1,7})\s*\]\s*", re.IGNORECASE)


class _Mdoc:
    """A parsed .mdoc file: its global keys (`top`), each view's keys, and its angles in degrees."""

    def __init__(self, path: Path) -> None:
        sections: dict[int, list[str]] = {}
        top: list[str] = []
        self.path, lines = path, top
        for line in header_lines(path):
            if match := _SECTION.fullmatch(line):
                lines = sections[int(match[1])] = []  # a tilt that was taken again is listed again
            else:
                lines.append(line)
        if not sections or len(sections) != max(sections) + 1:
            raise InputError(
                f"{path} does not list the images of a tilt series from ZValue = 0 on. Give the stack's .mdoc."
            )
        self.top = Header.of_lines(path, top)
        self.views = [Header.of_lines(path, sections[number]) for number in sorted(sections)]
        self.tilts = np.array([view.number("TiltAngle") for view in self.views])
        rotation = self.views[0].number("RotationAngle") if self.views[0].has("RotationAngle") else None
        self.axis_deg = axis_angle("\n".join(top), rotation)

    def stack(self) -> Path | None:
        """Return the MRC stack beside this file that it describes, or None if there is none."""
        beside = {entry.name.lower(): entry for entry in visible(self.path.parent)}
        stem, named = self.path.stem.lower(), re.split(r"[\\/]", self.top.text("ImageFile"))[-1].lower()
        names = [stem, *(stem + ending for ending in ENDINGS), named, *(Path(stem).stem + ending for ending in ENDINGS)]
        return next((beside[name] for name in names if name in beside and name.endswith(ENDINGS)), None)

    def absent_stack(self) -> Recording:
        """Return a recording with the stated shape but no data, so that the header alone can be inspected."""
        cols, rows = [*numbers_in(self.top.text("ImageSize")), 0, 0][:2]
        missing = (
            f"{self.path} describes {self.top.text('ImageFile', 'a stack')}, which is not beside it. Put it there."
        )
        if not (rows and cols):
            raise InputError(missing)
        shape = (len(self.views), *(whole("ImageSize", side, most=MAX_SIDE) for side in (rows, cols)))
        return Recording("", AbsentArray(shape, missing), frame=FRAME)

    def is_stack_sorted(self, recording: Recording) -> bool:
        """Return whether the stack was sorted by tilt angle after this file was written.

        The mean of each image is correlated with the listed means, both in their listed order and sorted by tilt.
        """
        listed = np.array([[0, 0, 0, *numbers_in(view.text("MinMaxMean"))][-1] for view in self.views])
        middle = recording.array.shape[1] // 2
        # The 16 middle rows stand in for each image, so that the whole stack need not be read.
        found = recording.array[:, max(middle - 8, 0) : middle + 8, :].mean(axis=(1, 2), dtype=float)
        if not (np.ptp(listed) > 0 and 0 < np.ptp(found) < np.inf):
            return False
        as_listed, as_sorted = (np.corrcoef(found, means)[0, 1] for means in (listed, listed[np.argsort(self.tilts)]))
        # Both tests must be clear, because a wrong reordering would ruin the reconstruction.
        return bool(as_sorted > 0.9 and as_listed < 0.5)


def _read(path: Path, stack: Path | None = None) -> Recording:
    mdoc = _Mdoc(path)
    stack = stack or mdoc.stack()
    recording, titles = read_mrc(stack) if stack else (mdoc.absent_stack(), "")
    tilts, is_upright = mdoc.tilts, stack is not None and is_aligned(stack, titles)
    recording.format, recording.axes = "SerialEM", "view,row,col"
    recording.linked_files = [stack] if stack else []
    views, _, cols = recording.array.shape
    if not recording.angle_files:
        if views != len(tilts):
            raise InputError(f"{path} lists {len(tilts)} tilts, and {stack} has {views}. Put their .tlt beside it.")
        if stack and (is_aligned(stack) or mdoc.is_stack_sorted(recording)):
            tilts = np.sort(tilts)
            recording.notes.append(f"The images were sorted by tilt after {path.name} was written. --angles overrides.")
        recording.angles = Angles(tilts, "deg")
    angstroms = mdoc.top.number("PixelSpacing", 0) or mdoc.views[0].number("PixelSpacing", 0)
    if recording.geometry.pitch is None and angstroms > 0:
        binning = round([*numbers_in(mdoc.top.text("ImageSize")), cols][0] / cols) or 1
        recording.geometry = StatedGeometry(pitch=angstroms * binning / 10, unit="nm")
    recording.geometry = replace(recording.geometry, beam="parallel")
    if not is_upright:
        degrees, source = (axis_angle(titles), stack or path) if mdoc.axis_deg is None else (mdoc.axis_deg, path)
        set_axis_angle(recording, degrees, source)
    return recording


def _mdoc_of(location: Location) -> Path | None:
    """Return the .mdoc file that belongs to an MRC stack, or None if there is none."""
    if not (location.companions and location.is_file_ending(*ENDINGS)):
        return None
    beside, name = {entry.name.lower(): entry for entry in visible(location.path.parent)}, location.path.name.lower()
    names = (name, Path(name).stem, *(Path(name).stem + ending for ending in ENDINGS))
    return next((beside[one + ".mdoc"] for one in names if one + ".mdoc" in beside), None)


READER = scanner_reader("SerialEM .mdoc", ending_in(".mdoc"), _read)
STACK_READER = Reader(
    ".st or .ali with its .mdoc",
    lambda location: _mdoc_of(location) is not None,
    lambda location: _read(_mdoc_of(location) or Path(), location.path),
    is_header=True,
)
