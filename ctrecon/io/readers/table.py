"""The table of readers, and the choice of one for an input."""

import glob
from pathlib import Path

from ctrecon.io.arrays import AbsentArray
from ctrecon.io.images.raw import RawLayout
from ctrecon.io.readers import (
    data_exchange,
    esrf,
    helsinki,
    image_file,
    image_series,
    metaimage,
    mrc,
    named_arrays,
    nexus,
    nifti,
    nikon,
    npy,
    ome_zarr,
    own_files,
    phoenix,
    rtk,
    serialem,
    skyscan,
    tescan,
    text_table,
    view_groups,
    zeiss,
)
from ctrecon.io.readers.reader import Location
from ctrecon.io.recording import Recording
from geometry.checks import InputError

# The first reader that accepts a path reads it, so a specific layout (NXtomo) precedes its general format (HDF5).
READERS = (
    own_files.READER,
    nexus.NXTOMO_READER,
    data_exchange.READER,
    nexus.KEYED_READER,
    helsinki.READER,
    view_groups.READER,
    named_arrays.READER,
    ome_zarr.READER,
    nikon.READER,
    skyscan.READER,
    phoenix.READER,
    tescan.READER,
    zeiss.READER,
    zeiss.STACK_READER,
    esrf.READER,
    serialem.READER,
    serialem.STACK_READER,
    rtk.READER,
    metaimage.READER,
    nifti.READER,
    npy.READER,
    mrc.READER,
    image_file.READER,
    text_table.READER,
    image_series.READER,
)


def _read_with_first_match(location: Location, header_is_optional: bool) -> Recording:
    """Read the input with the first reader that accepts it.

    If `header_is_optional`, an unusable header only gives a warning, provided that its images can be read alone.
    """
    failure = None
    for reader in READERS:
        if (failure and reader.is_header) or not reader.accepts(location):
            continue
        try:
            recording = reader.read(location)
            if header_is_optional and location.path.is_dir() and isinstance(recording.array, AbsentArray):
                raise InputError(recording.array.message)
        except InputError as error:
            if failure or not (reader.is_header and header_is_optional and location.header is None):
                raise failure or error from None
            failure = error
            continue
        if failure:
            recording.warnings.insert(0, f"The images are read without their header. {failure}")
        return recording
    known = "; ".join(reader.name for reader in READERS)
    raise failure or InputError(f"{location.path} has an ending that is not known. Give one of these: {known}.")


def open_recording(
    path: str | Path,
    dataset: str | None = None,
    companions: bool = True,
    *,
    raw: RawLayout | None = None,
    header: Path | None = None,
    has_angles: bool = False,
) -> Recording:
    """Open a file, folder or glob pattern in any known format, leaving the image data on disk where possible.

    `dataset` names an array in an HDF5, npz or MATLAB file. If `companions` is false, flats, darks and scanner headers
    are not searched for. `raw` is the layout of raw files, and `header` is an RTK geometry file. `has_angles` says that
    the user gives the angles, so that an unusable scanner header need not be an error.
    """
    path = Path(path)
    if not path.exists() and len(matches := glob.glob(str(path))) == 1:
        path = Path(matches[0])
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy it again.")
    location = Location(path, dataset, companions, raw, header)
    if dataset is not None and (path.exists() or glob.glob(str(path))) and not location.holds_names:
        raise InputError(f"{path} has no named arrays. Drop --dataset, which is for HDF5, npz and MATLAB files.")
    if header is not None and not rtk.READER.accepts(location):
        raise InputError(f"--geometry takes a TOML file, or RTK's XML for a MetaImage, and {header} is neither here.")
    recording = _read_with_first_match(
        location, has_angles and (path.is_dir() or location.is_file_ending(*mrc.ENDINGS))
    )
    if path.is_file():
        recording.linked_files.insert(0, path)
    return recording
