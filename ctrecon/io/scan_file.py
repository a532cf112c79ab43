"""The writer of ctrecon's scan file: line integrals in Data Exchange HDF5, with the complete geometry."""

import contextlib
import json
from collections.abc import Iterable, Iterator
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


@contextlib.contextmanager
def _scan_file(
    path: Path,
    version: int,
    shape: tuple[int, ...],
    views: Iterable[np.ndarray],
    beam: Geometry,
    stated: dict[str, Any],
) -> Iterator[h5py.File]:
    """Write the views and their geometry, and yield the file for what else it is to hold."""
    with whole_or_nothing(path) as draft, draft.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(ctrecon_format="scan", ctrecon_format_version=version)
        file["implements"] = "exchange"
        data = file.create_dataset("exchange/data", shape, np.float32)
        data.attrs.update(axes="theta:y:x", description="line integrals")
        for number, view in enumerate(views):
            data[number] = view
        geometry = file.create_group("geometry")
        geometry.attrs.update(stated)
        if isinstance(beam, VectorBeam):
            geometry["vectors"] = beam.vectors
        else:
            file["exchange/theta"] = beam.angles_deg
            file["exchange/theta"].attrs["units"] = "degrees"
        yield file


def write_prepared_scan(
    path: Path,
    shape: tuple[int, ...],
    views: Iterable[np.ndarray],
    beam: Geometry,
    stated: dict[str, Any],
    record: dict[str, Any],
) -> None:
    """Write corrected line integrals, view by view. `record` says how they were made, and how they lie in space."""
    with _scan_file(path, SCAN_VERSION, shape, views, beam, stated) as file:
        file.attrs["prepared"] = json.dumps(record)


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
    # A simulated scan needs nothing that version 2 added, so earlier releases can still read it.
    with _scan_file(path, 1, integrals.shape, integrals, beam, stated) as file:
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
        if flats is not None:
            file["exchange/data_white"] = flats
