"""NeXus files: an NXtomo entry, or any stack of frames that is stored beside an `image_key`."""

import math
import re
from collections.abc import Callable

import numpy as np

from ctrecon.io.adapted import flipped
from ctrecon.io.arrays import first_number, whole_array
from ctrecon.io.containers import Container
from ctrecon.io.orientation import Frame
from ctrecon.io.readers.beamline_optics import add_optics
from ctrecon.io.readers.named_arrays import read_named
from ctrecon.io.readers.pixel_sizes import pixel_size_places, stated_pitch
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording

_CONVENTIONS = Frame(columns="right", rows="down", sample_turns="anticlockwise", keeps_angles=True)
_FRAMES = ("instrument/detector/data", "data/data")
_CENTERS = ("x_rotation_axis_pixel_position", "estimated_cor_from_motor")


def _nxtomo_frames(container: Container) -> list[str]:
    """Return the path of the frames in each NXtomo entry."""
    names = []
    for entry, definition in container.definitions.items():
        places = [entry + tail for tail in _FRAMES] if definition == "NXtomo" else []
        names += ([place for place in places if place in container.arrays] or list(filter(container.names, places)))[:1]
    return names


def _keyed_frames(container: Container) -> list[str]:
    """Return the path of every stack named "data" that has an `image_key` beside it."""
    arrays = container.arrays
    places = [name.removesuffix("image_key") + "data" for name in arrays if name.endswith("/image_key")]
    found = [place for place in places if place in arrays and len(arrays[place].shape) == 3]
    return found + [place for place in places if place in container.broken]


def _entry_of(name: str) -> str:
    return name.removesuffix(next(filter(name.endswith, _FRAMES), "data"))


def _matching_dataset(location: Location, names: list[str]) -> list[str]:
    """Return the paths that `--dataset` selects. It may name an entry, or either path to the entry's frames."""
    wanted = (location.dataset or "").strip("/")
    return [
        name
        for name in names
        if not wanted or wanted in (name, _entry_of(name).rstrip("/"), *(_entry_of(name) + tail for tail in _FRAMES))
    ]


def _for_each_frame(container: Container, place: str, frames: int) -> np.ndarray | None:
    """Return the numbers at a path if there is exactly one for each frame, and otherwise None."""
    array = container.arrays.get(place)
    if array is None or array.dtype.kind not in "iuf" or math.prod(array.shape) != frames:
        return None
    return whole_array(array).ravel().astype(float)


def _is_in_esrf_frame(attributes: dict[str, str]) -> bool:
    """Return whether an entry has ESRF's axes, with z up, as before NXtomo 2.0. NeXus's own have y up."""
    if system := attributes.get("NeXus_Coordinate_System"):
        return system.strip().upper() == "ESRF"
    return bool(re.fullmatch(r"[01](\.\d+)*", attributes.get("version", "").strip()))


def _add_flips(container: Container, entry: str, recording: Recording) -> None:
    """Undo the detector flips that the file states. Only a file that states them, even as none, has a known frame.

    The oldest files have a flag for each axis. Later ones state half turns about the axes of their coordinate system.
    """

    def is_set(name: str, value: float) -> bool:
        return abs(first_number(container.arrays.get(detector + name)) or 0) == value

    detector = entry + "instrument/detector/"
    beam, up, across = "xzy" if _is_in_esrf_frame(container.entries.get(entry, {})) else "zyx"
    is_turned = is_set(f"transformations/r{beam}", 180)
    rows = (is_set("y_flipped", 1) or is_set(f"transformations/r{across}", 180)) != is_turned
    cols = (is_set("x_flipped", 1) or is_set(f"transformations/r{up}", 180)) != is_turned
    if any(name.startswith((detector + "transformations/r", detector + "y_flipped")) for name in container.arrays):
        recording.frame = _CONVENTIONS
    if rows or cols:
        recording.array = flipped(recording.array, rows, cols)
        which = " and ".join(name for name, is_flipped in (("rows", rows), ("columns", cols)) if is_flipped)
        recording.notes.append(f"The file states that the detector's {which} are flipped; that is undone.")
        recording.flips = rows, cols


def _add_center(container: Container, detector: str, recording: Recording) -> None:
    """Set the likely centre of rotation, which NXtomo counts from the middle of the detector."""
    cols = recording.array.shape[-1]
    for name in _CENTERS:
        if (value := first_number(container.arrays.get(detector + name))) is not None:
            is_offset = first_number(container.arrays.get(detector + "half_acquisition"))
            # An offset that would put the axis at the detector's very edge, or off it, is a column instead.
            is_relative = name == _CENTERS[1] or value < cols * (0.5 if is_offset else 0.45)
            recording.likely_center = value + (cols - 1) / 2 * is_relative
            return


def _warn_of_translations(container: Container, entry: str, recording: Recording) -> None:
    """Warn if the sample stage moves between projections, since its positions are not used."""
    frames = recording.array.shape[0]
    is_view = np.ones(frames, bool) if recording.image_key is None else recording.image_key == 0
    for axis in "xyz":
        places = _for_each_frame(container, f"{entry}sample/{axis}_translation", frames)
        if places is not None and len(is_view) == frames and is_view.any():
            seen = places[is_view]
            if np.ptp(seen) > 1e-4 * np.abs(seen).max():  # more than rounding or encoder jitter
                recording.warnings.append(
                    f"The file's {axis}_translation changes by {np.ptp(seen):.3g} during the scan, which is not used. "
                    "If the sample moved by more than a detector pixel, give --align, or vectors for a helical scan."
                )


def _reader(layout: str, find_frames: Callable[[Container], list[str]]) -> Reader:
    """Return the reader for one NeXus layout, whose stacks of frames `find_frames` locates."""

    def read(location: Location) -> Recording:
        container = location.container
        name, *others = _matching_dataset(location, find_frames(container))
        recording, entry = read_named(container, name, layout), _entry_of(name)
        if rest := sorted({_entry_of(other).rstrip("/") for other in others} - {entry.rstrip("/")}):
            recording.notes.append(
                f"Read {entry.rstrip('/')}; the file also holds {', '.join(rest[:8])}. --dataset picks another."
            )
        # NXtomo's monitor holds the counts of each whole frame, so it is preferred to the exposure time.
        places = (entry + "control/data", name.removesuffix("data") + "count_time")
        doses = (_for_each_frame(container, place, recording.array.shape[0]) for place in places)
        recording.doses = next((found for found in doses if found is not None), None)
        recording.geometry = stated_pitch(container, pixel_size_places(entry))
        add_optics(container, entry, recording)
        if len(recording.array.shape) == 3:
            _add_flips(container, entry, recording)
            _add_center(container, entry + "instrument/detector/", recording)
            _warn_of_translations(container, entry, recording)
        return recording

    return Reader(layout, lambda location: bool(_matching_dataset(location, find_frames(location.container))), read)


NXTOMO_READER, KEYED_READER = _reader("NXtomo", _nxtomo_frames), _reader("NeXus", _keyed_frames)
