"""Data Exchange HDF5, as the Advanced Photon Source and TomoPy write it."""

import numpy as np

from ctrecon.io.angles import Angles
from ctrecon.io.readers.beamline_optics import add_optics
from ctrecon.io.readers.named_arrays import read_named, refuse_broken
from ctrecon.io.readers.pixel_sizes import pixel_size_places, stated_pitch
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording

FRAMES = "exchange/data"


def _accepts(location: Location) -> bool:
    return location.container.kind == "HDF5" and location.container.names(FRAMES) and location.allows(FRAMES)


def _read(location: Location) -> Recording:
    refuse_broken(location.container, FRAMES, "exchange/data_white", "exchange/data_dark", "exchange/theta")
    recording = read_named(location.container, FRAMES, "Data Exchange")
    recording.geometry = stated_pitch(location.container, pixel_size_places())
    recording.usual_angles = Angles(np.array([0.0, 180.0]), "deg", "..")
    add_optics(location.container, "measurement/", recording)
    return recording


READER = Reader("Data Exchange", _accepts, _read)
