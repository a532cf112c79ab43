"""The readers in order, and the choice among them."""

import glob
from pathlib import Path

from ctrecon.io.readers import (
    data_exchange,
    helsinki,
    image_file,
    image_series,
    mrc,
    named_arrays,
    nexus,
    nikon,
    npy,
    ome_zarr,
    own_files,
    text_table,
)
from ctrecon.io.readers.reader import Location
from ctrecon.io.recording import Recording
from geometry.checks import InputError

# The first that accepts a path reads it, so a layout stands before the format that it is written in.
READERS = (
    own_files.READER,
    nexus.NXTOMO_READER,
    data_exchange.READER,
    nexus.KEYED_READER,
    helsinki.READER,
    named_arrays.READER,
    ome_zarr.READER,
    nikon.READER,
    npy.READER,
    image_file.READER,
    mrc.READER,
    text_table.READER,
    image_series.READER,
)


def open_recording(path: str | Path, dataset: str | None = None, companions: bool = True) -> Recording:
    """Open a file, folder or pattern. Without `companions`, no image of a folder is a flat or dark."""
    path = Path(path)
    if not path.exists() and len(matches := glob.glob(str(path))) == 1:
        path = Path(matches[0])
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy it again.")
    location = Location(path, dataset, companions)
    if dataset is not None and path.exists() and not location.holds_names:
        raise InputError(f"{path} has no named arrays. Drop --dataset, which is for HDF5, npz and MATLAB files.")
    for reader in READERS:
        if reader.accepts(location):
            recording = reader.read(location)
            if path.is_file():
                recording.linked_files.insert(0, path)
            return recording
    known = "; ".join(reader.name for reader in READERS)
    raise InputError(f"{path} has an ending that is not known. Give one of these: {known}.")
