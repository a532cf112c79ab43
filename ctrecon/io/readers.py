"""Choosing the reader for a path."""

import glob
import os
from pathlib import Path

from ctrecon.io import archives, folders, images, mrc, named_arrays
from ctrecon.io.angles import Angles, unit_named
from ctrecon.io.arrays import open_npy, reading
from ctrecon.io.nikon import read_nikon
from ctrecon.io.ome_zarr import read_zarr
from ctrecon.io.recording import Recording
from ctrecon.io.tables import is_evenly_spaced, names_angles, read_table
from geometry.checks import InputError

HDF5_ENDINGS = (".h5", ".hdf5", ".hdf", ".nxs", ".nx")
_TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".asc")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    with reading(path, "a file"), path.open("rb") as file:
        start = file.read(520)
    return _HDF5_SIGNATURE in (start[:8], start[512:])  # MATLAB 7.3 puts its own 512 bytes first


def _read_text(path: Path) -> Recording:
    table = read_table(path)
    recording = Recording("text", table.values, notes=table.notes)
    if table.values.shape[1] > 2 and (names_angles(table.names[0]) or is_evenly_spaced(table.values[:, 0])):
        recording.array, recording.axes = table.values[:, 1:], "view,col"
        recording.angles = Angles(table.values[:, 0], unit_named(table.names[0]))
        recording.notes.append(f"Took the first column of {path.name} for the angles.")
    return recording


def _read_folder(path: Path, companions: bool) -> Recording:
    if path.suffix.lower() == ".zarr" or any((path / name).is_file() for name in (".zarray", ".zgroup", "zarr.json")):
        return read_zarr(path)
    with reading(path, "a folder"):
        entries = folders.visible(path)
        if sidecars := [entry for entry in entries if entry.suffix.lower() == ".xtekct"]:
            return read_nikon(sidecars[0])
        return folders.read_series(path, companions=companions)


def _read_pattern(path: Path, companions: bool) -> Recording:
    matches = [Path(name) for name in glob.glob(str(path))]
    if len(matches) == 1:
        return open_recording(matches[0], companions=companions)
    if not (matches := folders.images_among(matches)):
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    return folders.read_series(Path(os.path.commonpath([match.parent for match in matches])), matches, companions)


def _read_file(path: Path, dataset: str | None) -> Recording:
    ending = path.suffix.lower()
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy it again.")
    if is_hdf5(path) or ending in HDF5_ENDINGS:
        from ctrecon.io.hdf5 import read_hdf5

        return read_hdf5(path, dataset)
    if ending in (".npz", ".mat"):
        arrays = archives.npz_arrays(path) if ending == ".npz" else archives.matlab_arrays(path)
        if arrays and all(array.dtype.hasobject for array in arrays.values()):
            dataset = next(iter(arrays))  # so that the refusal names the pickle
        name = named_arrays.choose_array(path, arrays, dataset)
        return named_arrays.recording_of(path, "npz" if ending == ".npz" else "MATLAB", arrays, name)
    if ending == ".npy":
        return Recording("NumPy", open_npy(path))
    if ending in images.IMAGE_ENDINGS:
        return images.read_image_file(path)
    if ending in mrc.MRC_ENDINGS:
        return mrc.read_mrc(path)
    if ending == ".xtekct":
        return read_nikon(path)
    if ending in _TEXT_ENDINGS:
        return _read_text(path)
    raise InputError(
        f"{path} has an ending that is not known. Give HDF5, NeXus, .npy, .npz, .mat, TIFF, PNG, MRC, "
        ".xtekct, CSV or text, or a folder of images."
    )


def open_recording(path: str | Path, dataset: str | None = None, companions: bool = True) -> Recording:
    """Open a file, folder or pattern. Without `companions`, no image of a folder is a flat or dark."""
    path = Path(path)
    holds_names = path.is_file() and (is_hdf5(path) or path.suffix.lower() in (".npz", ".mat", *HDF5_ENDINGS))
    if dataset is not None and path.exists() and not holds_names:
        raise InputError(f"{path} has no named arrays. Drop --dataset, which is for HDF5, npz and MATLAB files.")
    if path.is_file():
        recording = _read_file(path, dataset)
        recording.linked_files.insert(0, path)
    else:
        recording = (_read_folder if path.is_dir() else _read_pattern)(path, companions)
    return recording
