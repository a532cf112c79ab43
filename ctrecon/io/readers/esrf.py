"""ESRF's folders of EDF images, which a .info file describes."""

import re
from pathlib import Path

import numpy as np

from ctrecon.io.adapted import rescaled
from ctrecon.io.angles import Angles
from ctrecon.io.headers import Header
from ctrecon.io.images.table import ImageSeries
from ctrecon.io.listing import images_among, visible
from ctrecon.io.readers.image_series import read_folder
from ctrecon.io.readers.scanner_folder import ending_in, scanner_reader
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.io.text import beginning_of
from geometry.checks import MAX_VIEWS, InputError

_RANGE_TOLERANCE = 0.05  # A motor that lags or overshoots by this share of the range is still the one that turned.


def _descriptions(paths: list[Path]) -> list[Path]:
    """Return the .info files among these paths that describe a tomography scan."""
    return [path for path in ending_in(".info")(paths) if "tomo_n" in beginning_of(path)]


def _named_after(path: Path, header: Header) -> list[Path] | None:
    """Return the images whose name is the scan's own and a number, or None if they were renamed."""
    names = "|".join(re.escape(name) for name in (path.stem, header.text("Prefix")) if name)
    numbered = re.compile(rf"({names})_?\d+", re.IGNORECASE)
    return [image for image in images_among(visible(path.parent)) if numbered.fullmatch(image.stem)] or None


def _add_angles(header: Header, places: np.ndarray, views: int, recording: Recording) -> None:
    """Spread the views evenly over the ScanRange, unless a motor that covers that range gives each its own angle."""
    if recording.angles is not None and not header.has("ScanRange"):
        return
    even, is_view = places * header.number("ScanRange") / views, places < views
    motors = recording.array.as_images().motors if isinstance(recording.array, ImageSeries) else {}
    misses = {name: abs(np.ptp(angles[is_view]) - np.ptp(even[is_view])) for name, angles in motors.items()}
    agreeing = [name for name, miss in misses.items() if miss <= _RANGE_TOLERANCE * np.ptp(even[is_view])]
    if recording.angles is not None and not agreeing:
        recording.notes.append(
            f"No motor in the images covers the ScanRange of {header.path.name}, so the views are spread evenly over "
            "that range. --angles overrides."
        )
    recording.angles = Angles(motors[agreeing[0]] if agreeing else even, "deg")


def _read(path: Path) -> Recording:
    """Read the scan that a .info file describes, with the projections, flats and darks in its folder."""
    header = Header.read(path)
    recording = read_folder(path.parent, _named_after(path, header))
    views, frames = header.count("TOMO_N", MAX_VIEWS), recording.array.shape[0]
    places = np.arange(frames) if recording.places is None else recording.places
    if places[-1] + 1 < views:
        raise InputError(f"{path} describes {views} projections, and {frames} lie beside it. Copy them all there.")
    # The scan is followed by a view at its end angle and some on the way back, to check for drift. They are left out.
    recording.image_key, recording.places = np.where(places < views, 0, -1), None
    recording.format, recording.axes = f"ESRF, {recording.format}", "view,row,col"
    _add_angles(header, places, views, recording)
    if header.number("PixelSize", 0) > 0:
        recording.geometry = StatedGeometry(beam="parallel", pitch=header.number("PixelSize"), unit="um")
    recording.energy_kev, recording.propagation_mm = (header.number(key, 0) or None for key in ("Energy", "Distance"))
    darks = [file for file in recording.linked_files[frames:] if file.name.lower().startswith("dark")]
    if means := [file for file in darks if not file.name.lower().startswith("darkend")]:
        recording.darks = ImageSeries(means)
    elif darks:  # darkend holds the sum of the frames
        recording.darks = rescaled(ImageSeries(darks), 1 / max(header.number("DARK_N", 1), 1), 0)
    recording.warnings += header.signs_of_cut()
    return recording


READER = scanner_reader("ESRF .info", _descriptions, _read)
