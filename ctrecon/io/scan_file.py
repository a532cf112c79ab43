"""Our own scan file: Data Exchange HDF5 of line integrals, with the whole geometry."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ctrecon.io.outputs import whole_or_nothing
from ctrecon.io.readers.own_files import SCAN_VERSION
from geometry.naming import beam_settings
from geometry.trajectories import Geometry, VectorBeam


def write_scan(
    path: Path, integrals: np.ndarray, beam: Geometry, picture: dict[str, Any], photons: float | None
) -> None:
    """`integrals` is `[view, row, col]`. `picture` holds the default size, pixel_size, depth and unit."""
    with whole_or_nothing(path) as draft, draft.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(ctrecon_format="scan", ctrecon_format_version=SCAN_VERSION)
        if photons is not None:
            file.attrs["photons"] = photons
        file["implements"] = "exchange"
        file["exchange/data"] = integrals
        file["exchange/data"].attrs.update(axes="theta:y:x", description="line integrals")
        geometry = file.create_group("geometry")
        geometry.attrs.update({k: v for k, v in (beam_settings(beam) | picture).items() if v is not None})
        if isinstance(beam, VectorBeam):
            geometry["vectors"] = beam.vectors
        else:
            file["exchange/theta"] = beam.angles_deg
            file["exchange/theta"].attrs["units"] = "degrees"
