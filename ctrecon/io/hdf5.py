"""HDF5 in: Data Exchange, NeXus, MATLAB 7.3, our own files, or any array by name."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ctrecon.io.arrays import reading, whole_array
from ctrecon.io.geometry_file import GEOMETRY_KEYS
from ctrecon.io.hdf5_arrays import Hdf5Array, holders, missing_file, open_hdf5, text_of, walk
from ctrecon.io.named_arrays import choose_array, recording_of
from ctrecon.io.recording import Recording
from geometry.checks import check_version

SCAN_VERSION = RESULT_VERSION = 1
_EXCHANGE_AXES = {"theta": "view", "y": "row", "x": "col"}
# At the sample first: behind optics, the detector's own pixels are larger.
_PIXEL_SIZES = ("sample/x_pixel_size", "instrument/detector/x_pixel_size", "instrument/detector/actual_pixel_size_x")


def _standard_place(datasets: dict[str, Any], broken: dict[str, str]) -> tuple[str | None, str]:
    """Where a known layout keeps its frames, and the layout's name."""
    known = {*datasets, *broken}
    for name, dataset in datasets.items():
        if name.endswith("/definition") and dataset.size == 1 and text_of(dataset[()]).strip() == "NXtomo":
            places = [name.removesuffix("definition") + tail for tail in ("instrument/detector/data", "data/data")]
            if found := [p for p in places if p in datasets] or [p for p in places if p in known]:
                return found[0], "NXtomo"
    if "exchange/data" in known:
        return "exchange/data", "Data Exchange"
    beside_keys = [name.removesuffix("image_key") + "data" for name in datasets if name.endswith("/image_key")]
    found = [n for n in beside_keys if n in datasets and datasets[n].ndim == 3] or [
        n for n in beside_keys if n in broken
    ]
    return (found[0], "NeXus") if found else (None, "HDF5")


def _detector_pitch(arrays: dict[str, Hdf5Array], name: str) -> dict[str, Any]:
    entries = (name.removesuffix("instrument/detector/data"), name.removesuffix("data/data"), "measurement/")
    for place in (entry + tail for entry in entries for tail in _PIXEL_SIZES):
        if place in arrays and arrays[place].dtype.kind in "iuf":
            pitch = whole_array(arrays[place]).ravel()
            if pitch.size and 0 < pitch[0] < np.inf:
                return {"pitch": float(pitch[0])} | ({"unit": arrays[place].units} if arrays[place].units else {})
    return {}


def _apply_own_format(file: h5py.File, recording: Recording) -> None:
    kind = text_of(file.attrs.get("ctrecon_format", ""))
    if kind not in ("scan", "result"):
        return
    check_version(file.attrs.get("ctrecon_format_version"), SCAN_VERSION if kind == "scan" else RESULT_VERSION)
    recording.format = f"ctrecon {kind}"
    if kind == "result":
        recording.picture_pixel = json.loads(file.attrs["settings"]).get("pixel_size")
        return
    stored = dict(file["geometry"].attrs)
    recording.geometry = {key: np.asarray(stored[key]).item() for key in GEOMETRY_KEYS if key in stored}
    if "vectors" in file["geometry"]:
        recording.geometry["vectors"] = whole_array(Hdf5Array.of(file["geometry/vectors"]))
    recording.signal, recording.calibrated, recording.counted = "integrals", True, "photons" in file.attrs


def read_hdf5(path: Path, dataset: str | None) -> Recording:
    with reading(path, "HDF5"), open_hdf5(path) as file:
        broken: dict[str, str] = {}
        datasets = {name: item for name, item in walk(file, broken) if item.shape is not None}
        standard, layout = _standard_place(datasets, broken)
        wanted = standard if dataset is None else dataset.strip("/")
        if wanted in broken:
            raise missing_file(path, wanted, broken[wanted])
        arrays = {name: Hdf5Array.of(item) for name, item in datasets.items() if item.dtype.kind in "biufc"}
        if wanted is None and broken and not any(len(array.shape) > 1 for array in arrays.values()):
            raise missing_file(path, *next(iter(broken.items())))
        name = choose_array(path, arrays, wanted)
        if name == "exchange/data":
            for companion in ("exchange/data_white", "exchange/data_dark", "exchange/theta"):
                if companion in broken:
                    raise missing_file(path, companion, broken[companion])
        recording = recording_of(path, layout if name == standard else "HDF5", arrays, name)
        used = (recording.array, recording.flats, recording.darks)
        held = (holder for key, array in arrays.items() if array in used for holder in holders(datasets[key]))
        recording.linked_files = list(dict.fromkeys(Path(holder.file.filename).absolute() for holder in held))
        order = text_of(datasets[name].attrs.get("axes", "")).split(":")
        if len(order) == datasets[name].ndim and set(order) <= set(_EXCHANGE_AXES):
            recording.axes = ",".join(_EXCHANGE_AXES[axis] for axis in order)
        if name == standard:
            recording.geometry = _detector_pitch(arrays, name)
        if dataset is None or name == standard:
            _apply_own_format(file, recording)
        return recording
