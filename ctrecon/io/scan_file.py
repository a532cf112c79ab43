"""The writer of ctrecon's scan file: line integrals in Data Exchange HDF5, with the complete geometry."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ctrecon.io.outputs import whole_or_nothing
from ctrecon.io.readers.own_files import SCAN_VERSION
from geometry.trajectories import Geometry, VectorBeam

_OPTICS = {
    "energy_kev": ("measurement/instrument/monochromator/energy", "keV"),
    "distance_mm": ("measurement/instrument/sample/detector_distance", "mm"),
}


def write_scan(
    path: Path,
    integrals: np.ndarray,
    beam: Geometry,
    stated: dict[str, Any],
    photons: float | None,
    faults: dict[str, float],
    physics: dict[str, Any],
    flats: np.ndarray | None = None,
) -> None:
    """Write simulated line integrals `[view, row, col]` and their geometry to an HDF5 file.

    `stated` holds the keys of a geometry file, except for the angles or vectors, which come from `beam`. `photons`,
    `faults` and `physics` record how the scan was simulated. `flats` are the counts by whose mean it was normalized.
    """
    with whole_or_nothing(path) as draft, draft.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(ctrecon_format="scan", ctrecon_format_version=SCAN_VERSION)
        if photons is not None:
            file.attrs["photons"] = photons
        if faults:
            file.attrs["faults"] = json.dumps(faults)
        if physics:
            file.attrs["physics"] = json.dumps(physics)
        for key, (place, unit) in _OPTICS.items():
            if key in physics:
                file[place] = physics[key]
                file[place].attrs["units"] = unit
        file["implements"] = "exchange"
        file["exchange/data"] = integrals
        file["exchange/data"].attrs.update(axes="theta:y:x", description="line integrals")
        if flats is not None:
            file["exchange/data_white"] = flats
        geometry = file.create_group("geometry")
        geometry.attrs.update(stated)
        if isinstance(beam, VectorBeam):
            geometry["vectors"] = beam.vectors
        else:
            file["exchange/theta"] = beam.angles_deg
            file["exchange/theta"].attrs["units"] = "degrees"
