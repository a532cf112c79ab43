"""The reader of ctrecon's own HDF5 files: a simulated or prepared scan with its complete geometry, or a result."""

import json

import numpy as np

from ctrecon.io.arrays import reading, whole_array
from ctrecon.io.encoding import decoded
from ctrecon.io.orientation import OUR_FRAME, Orientation
from ctrecon.io.readers import data_exchange
from ctrecon.io.readers.beamline_optics import add_optics
from ctrecon.io.readers.named_arrays import read_named
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import GEOMETRY_KEYS, StatedGeometry
from geometry.checks import check_version

SCAN_VERSION, RESULT_VERSION = 2, 1  # Version 2 of a scan may be one that was prepared, with its own handedness.


def _accepts(location: Location) -> bool:
    is_ours = location.container.attributes.get("ctrecon_format") in ("scan", "result")
    return is_ours and location.allows(data_exchange.FRAMES)


def _read(location: Location) -> Recording:
    from ctrecon.io.hdf5_arrays import open_hdf5

    container = location.container
    kind = container.attributes["ctrecon_format"]
    with reading(location.path, "HDF5"), open_hdf5(location.path) as file:
        check_version(file.attrs.get("ctrecon_format_version"), SCAN_VERSION if kind == "scan" else RESULT_VERSION)
        recording = read_named(container, data_exchange.FRAMES if kind == "scan" else location.dataset)
        recording.format = f"ctrecon {kind}"
        if kind == "result":
            recording.is_reconstruction = True
            settings = json.loads(file.attrs["settings"])
            recording.image_pixel_size, recording.array = settings.get("pixel_size"), decoded(recording.array, settings)
            return recording
        attributes, prepared = file["geometry"].attrs, json.loads(file.attrs.get("prepared", "{}"))
        recording.orientation = Orientation.recorded_in(prepared) if prepared else None
        stored = {key: np.asarray(attributes[key]).item() for key in GEOMETRY_KEYS if key in attributes}
    if "geometry/vectors" in container.arrays:
        stored["vectors"] = whole_array(container.arrays["geometry/vectors"])
    recording.geometry, recording.frame = StatedGeometry(**stored), OUR_FRAME
    add_optics(container, "measurement/", recording)
    recording.signal, recording.counted = (
        "integrals",
        "photons" in container.attributes or bool(prepared.get("counted")),
    )
    recording.calibrated = "faults" not in container.attributes
    return recording


READER = Reader("our own .h5", _accepts, _read)
