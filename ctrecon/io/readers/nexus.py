"""NeXus: an NXtomo entry, or frames that lie beside an `image_key`."""

import math
from collections.abc import Callable

import numpy as np

from ctrecon.io.arrays import whole_array
from ctrecon.io.containers import Container
from ctrecon.io.readers.named_arrays import pixel_size_places, read_named, stated_pitch
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording

_FRAMES = ("instrument/detector/data", "data/data")


def _nxtomo_frames(container: Container) -> str | None:
    for entry, definition in container.definitions.items():
        places = [entry + tail for tail in _FRAMES] if definition == "NXtomo" else []
        found = [place for place in places if place in container.arrays] or list(filter(container.names, places))
        if found:
            return found[0]
    return None


def _keyed_frames(container: Container) -> str | None:
    arrays = container.arrays
    places = [name.removesuffix("image_key") + "data" for name in arrays if name.endswith("/image_key")]
    found = [place for place in places if place in arrays and len(arrays[place].shape) == 3]
    found += [place for place in places if place in container.broken]
    return found[0] if found else None


def _doses(container: Container, name: str, entries: list[str]) -> np.ndarray | None:
    """NXtomo's monitor holds the counts of each whole frame, so it goes before the exposure time."""
    places = [entry + "control/data" for entry in entries] + [name.removesuffix("data") + "count_time"]
    for place in places:
        array = container.arrays.get(place)
        if (
            array is not None
            and array.dtype.kind in "iuf"
            and math.prod(array.shape) == container.arrays[name].shape[0]
        ):
            return whole_array(array).ravel().astype(float)
    return None


def _reader(layout: str, find_frames: Callable[[Container], str | None]) -> Reader:
    def read(location: Location) -> Recording:
        name = str(find_frames(location.container))
        recording = read_named(location.container, name, layout)
        entries = [name.removesuffix(tail) for tail in _FRAMES]
        recording.doses = _doses(location.container, name, entries)
        recording.geometry = stated_pitch(location.container, pixel_size_places(*entries))
        return recording

    return Reader(layout, lambda location: location.allows(find_frames(location.container)), read)


NXTOMO_READER, KEYED_READER = _reader("NXtomo", _nxtomo_frames), _reader("NeXus", _keyed_frames)
