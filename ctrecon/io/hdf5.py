"""HDF5 in: Data Exchange, NeXus, MATLAB 7.3, our own files, or any array by name."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py
import numpy as np

from ctrecon.io.arrays import reading, whole_array
from ctrecon.io.geometry_file import GEOMETRY_KEYS
from ctrecon.io.named_arrays import choose_array, recording_of
from ctrecon.io.recording import Recording
from geometry.checks import InputError, check_version

SCAN_VERSION = RESULT_VERSION = 1
_DEEPEST = 8
_EXCHANGE_AXES = {"theta": "view", "y": "row", "x": "col"}
_PIXEL_SIZES = ("instrument/detector/x_pixel_size", "instrument/detector/actual_pixel_size_x")


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size == 1 else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError:  # shared and read-only file systems often cannot lock
        return h5py.File(path, "r", locking=False)


@dataclass(frozen=True)
class Hdf5Array:
    """A dataset. MATLAB stores its arrays with the axes reversed, which `flipped` undoes."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None
    units: str
    flipped: bool

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "Hdf5Array":
        flipped = "MATLAB_class" in dataset.attrs
        order = slice(None, None, -1 if flipped else 1)
        # A virtual dataset hides the chunks of its sources, which as a rule are whole frames.
        chunks = (1, *dataset.shape[1:]) if dataset.is_virtual else dataset.chunks
        return cls(
            Path(dataset.file.filename).absolute(), dataset.name, dataset.shape[order], dataset.dtype,
            chunks and chunks[order], _text(dataset.attrs.get("units", "")), flipped,
        )  # fmt: skip

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        with reading(self.path, "HDF5"), _open(self.path) as file:
            dataset = file[self.name]
            try:
                return dataset[index[::-1]].T if self.flipped else np.asarray(dataset[index])
            except OSError:
                _load_filters(dataset)
                return dataset[index[::-1]].T if self.flipped else np.asarray(dataset[index])


def _load_filters(dataset: h5py.Dataset) -> None:
    properties = dataset.id.get_create_plist()
    if all(h5py.h5z.filter_avail(properties.get_filter(k)[0]) for k in range(properties.get_nfilters())):
        return
    try:
        import hdf5plugin  # noqa: F401
    except ImportError:
        raise InputError(
            f"{dataset.file.filename} uses a compression that HDF5 lacks. Run: pip install hdf5plugin"
        ) from None


def _beside(path: Path, target: str) -> Path | None:
    """A linked file where the link says, or moved next to the file that links to it."""
    places = (path.parent / target, path.parent / PureWindowsPath(target).name)
    return next((place for place in places if place.is_file()), None)


def _walk(group: h5py.Group, prefix: str, broken: dict[str, str], above: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    for key in group:
        try:
            item = group.get(key)
        except (OSError, RuntimeError):
            item = None
        if item is None:
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.SoftLink):
                link = group.get(link.path, getlink=True) if link.path.rpartition("/")[0] in group else None
            if isinstance(link, h5py.ExternalLink):
                broken[prefix + key] = link.filename
        elif isinstance(item, h5py.Dataset):
            yield prefix + key, item
        elif isinstance(item, h5py.Group) and len(above) < _DEEPEST and item not in above and key[0] != "#":
            yield from _walk(item, f"{prefix}{key}/", broken, (*above, item))


def _missing(path: Path, name: str, target: str) -> InputError:
    return InputError(
        f"{path} keeps {name} in a linked file that is missing: {target}. "
        f"Copy {PureWindowsPath(target).name} into the folder of {path.name}."
    )


def _standard_place(datasets: dict[str, Any], broken: dict[str, str]) -> tuple[str | None, str]:
    """Where a known layout keeps its frames, and the layout's name."""
    known = {*datasets, *broken}
    for name, dataset in datasets.items():
        if name.endswith("/definition") and dataset.size == 1 and _text(dataset[()]).strip() == "NXtomo":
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
    kind = _text(file.attrs.get("ctrecon_format", ""))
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
    with reading(path, "HDF5"), _open(path) as file:
        broken: dict[str, str] = {}
        datasets = {name: item for name, item in _walk(file, "", broken, ()) if item.shape is not None}
        standard, layout = _standard_place(datasets, broken)
        wanted = standard if dataset is None else dataset.strip("/")
        if wanted in broken:
            raise _missing(path, wanted, broken[wanted])
        arrays = {name: Hdf5Array.of(item) for name, item in datasets.items() if item.dtype.kind in "biufc"}
        if wanted is None and broken and not any(len(array.shape) > 1 for array in arrays.values()):
            raise _missing(path, *next(iter(broken.items())))
        name = choose_array(path, arrays, wanted)
        if name == "exchange/data":
            for companion in ("exchange/data_white", "exchange/data_dark", "exchange/theta"):
                if companion in broken:
                    raise _missing(path, companion, broken[companion])
        recording = recording_of(path, layout if name == standard else "HDF5", arrays, name)
        recording.linked_files = [arrays[name].path]
        if datasets[name].is_virtual:  # HDF5 would silently read zeros for a missing source
            for target in {source.file_name for source in datasets[name].virtual_sources()} - {"."}:
                if (found := _beside(arrays[name].path, target)) is None:
                    raise _missing(path, name, target)
                recording.linked_files.append(found)
        order = _text(datasets[name].attrs.get("axes", "")).split(":")
        if len(order) == datasets[name].ndim and set(order) <= set(_EXCHANGE_AXES):
            recording.axes = ",".join(_EXCHANGE_AXES[axis] for axis in order)
        if name == standard:
            recording.geometry = _detector_pitch(arrays, name)
        if dataset is None or name == standard:
            _apply_own_format(file, recording)
        return recording
