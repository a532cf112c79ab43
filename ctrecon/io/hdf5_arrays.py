"""The datasets of an HDF5 file as lazy arrays, through links, virtual datasets and compression plugins."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ctrecon.io.arrays import RawArray, reading
from geometry.checks import InputError

_MAX_DEPTH = 8  # levels of groups or of virtual datasets; the limit ends circular references
_MAX_VISITS = 32  # paths under which one group is listed; links to links could give it millions
_MAPPED_FROM = 1 << 20  # A dataset of so many bytes is worth reading without the library.


def text_of(value: Any) -> str:
    """Return an HDF5 attribute or scalar as text. An array of several values gives an empty string."""
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size == 1 else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def attributes_of(item: h5py.Group | h5py.Dataset) -> dict[str, str]:
    """Return the attributes of a group or a dataset, as text."""
    attributes = {}
    for key in item.attrs:
        with contextlib.suppress(OSError, TypeError):  # h5py cannot read every type that HDF5 can hold
            attributes[key] = text_of(item.attrs[key])
    return attributes


def open_hdf5(path: Path) -> h5py.File:
    """Open an HDF5 file for reading, without a file lock if possible."""
    try:
        return h5py.File(path, "r", locking=False)  # shared and read-only file systems often cannot lock
    except (OSError, ValueError):  # as when the caller holds the file open with a lock
        return h5py.File(path, "r")


def missing_file(path: Path, name: str, target: str) -> InputError:
    """Return the error for the dataset `name` in `path`, whose linked file `target` is missing."""
    return InputError(
        f"{path} keeps {name} in a linked file that is missing: {target}. "
        f"Put that file at {path.parent / _relative(target)}."
    )


def _relative(target: str) -> str:
    """Return the relative name under which HDF5 looks for a linked file: an absolute one loses its folders."""
    return Path(target).name if Path(target).is_absolute() else target


def _linked_file(group: h5py.Group, name: str) -> str | None:
    """Return the file that an external link points to, directly or through a soft link, or else None."""
    link = group.get(name, getlink=True) if (name.rpartition("/")[0] or "/") in group else None
    if isinstance(link, h5py.SoftLink) and (link.path.rpartition("/")[0] or "/") in group:
        link = group.get(link.path, getlink=True)
    return link.filename if isinstance(link, h5py.ExternalLink) else None


def _item(group: h5py.Group, name: str) -> Any:
    try:
        return group.get(name)
    except (OSError, RuntimeError):
        return None


def walk(file: h5py.File, broken: dict[str, str]) -> Iterator[tuple[str, h5py.Dataset]]:
    """Yield (path, dataset) for every dataset, and record the path and target file of each broken link in `broken`."""
    visits: Counter[Any] = Counter()

    def below(group: h5py.Group, prefix: str, above: tuple[Any, ...]) -> Iterator[tuple[str, h5py.Dataset]]:
        for key in group:
            if (item := _item(group, key)) is None:
                if target := _linked_file(group, key):
                    broken[prefix + key] = target
            elif isinstance(item, h5py.Dataset):
                yield prefix + key, item
            elif isinstance(item, h5py.Group) and len(above) < _MAX_DEPTH and item not in above and key[0] != "#":
                visits[item] += 1
                if visits[item] <= _MAX_VISITS:
                    yield from below(item, f"{prefix}{key}/", (*above, item))

    return below(file, "", ())


def _source_file(path: Path, name: str, target: str) -> Path:
    """Find a source file of a virtual dataset, in the places and the order in which HDF5 searches."""
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(path.parent)).split(os.pathsep)
    folders = [*map(Path, filter(None, prefixes)), path.parent, Path(), path.resolve().parent]
    places = [folder / _relative(target) for folder in folders]
    if Path(target).is_absolute():
        places.insert(0, Path(target))
    for place in [path] if target == "." else places:
        if place.is_file():
            return place
    raise missing_file(path, name, target)


def _is_within(mapping: Any, source: h5py.Dataset) -> bool:
    """Return whether the source dataset is large enough for the part that a virtual dataset maps from it."""
    try:
        if mapping.src_space.get_select_type() == h5py.h5s.SEL_ALL:
            return bool(source.size >= mapping.vspace.get_select_npoints())
        lasts = mapping.src_space.get_select_bounds()[1]
    except (ValueError, TypeError, RuntimeError):  # a selection without an end is as long as its source
        return True
    return all(last < length or last >= 1 << 62 for last, length in zip(lasts, source.shape, strict=False))


def holders(dataset: h5py.Dataset, depth: int = 0) -> Iterator[h5py.Dataset]:
    """Yield the dataset and, if it is virtual, all the datasets that hold its values.

    A source that is missing or too short raises an InputError, because HDF5 would silently read zeros there.
    """
    yield dataset
    path = Path(dataset.file.filename)
    if depth > _MAX_DEPTH:
        raise InputError(f"In {path}, the virtual dataset {dataset.name} is its own source. Write the file again.")
    sources = dataset.virtual_sources() if dataset.is_virtual else []
    mappings: dict[tuple[str, str], list[Any]] = {}
    for mapping in sources:
        mappings.setdefault((mapping.file_name, mapping.dset_name), []).append(mapping)
    for (target, name), own in mappings.items():
        if "%b" in target + name:  # a numbered series, which is as long as the files that exist
            continue
        target, name = target.replace("%%", "%"), name.replace("%%", "%")
        place = _source_file(path, dataset.name, target)
        with reading(place, "HDF5"), open_hdf5(place) as file:
            if isinstance(source := _item(file, name), h5py.Dataset):
                if not all(_is_within(mapping, source) for mapping in own):
                    raise InputError(
                        f"{place} is too short: its {name} has the shape {source.shape}, and {path} takes more from "
                        "it. Copy it again; if the scan was stopped, give the files that are whole."
                    )
                yield from holders(source, depth + 1)
            elif linked := _linked_file(file, name):
                raise missing_file(place, name, linked)
            else:
                raise InputError(f"{path} takes {dataset.name} from {name} in {place}, which lacks it. Copy it again.")


def _load_filters(dataset: h5py.Dataset) -> None:
    """Load hdf5plugin if the dataset needs a compression filter that HDF5 lacks."""
    properties = dataset.id.get_create_plist()
    if all(h5py.h5z.filter_avail(properties.get_filter(k)[0]) for k in range(properties.get_nfilters())):
        return
    import hdf5plugin  # noqa: F401

    for code in (properties.get_filter(k)[0] for k in range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{dataset.file.filename} uses the compression filter {code}, which neither HDF5 nor hdf5plugin has. "
                "Put its plugin in HDF5_PLUGIN_PATH."
            )


def _plain_offset(dataset: h5py.Dataset) -> int | None:
    """Return the file offset of a large dataset that is stored as NumPy would store it, or None for any other."""
    if dataset.nbytes < _MAPPED_FROM or dataset.dtype.kind not in "iuf" or dataset.file.userblock_size:
        return None
    is_standard = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    return dataset.id.get_offset() if is_standard and dataset.id.get_storage_size() == dataset.nbytes else None


@dataclass(frozen=True)
class Hdf5Array:
    """An HDF5 dataset as a lazy array, whose file is open only during a read.

    `flipped` marks an array written by MATLAB, which stores its axes in reverse order. Reading restores the order.
    """

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None
    units: str
    flipped: bool
    offset: int | None = None  # where the values begin in the file, if they lie there plainly and in one piece

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "Hdf5Array":
        flipped = "MATLAB_class" in dataset.attrs
        order = slice(None, None, -1 if flipped else 1)
        # A virtual dataset hides the chunks of its sources, which as a rule are whole frames.
        chunks = (1, *dataset.shape[1:]) if dataset.is_virtual else dataset.chunks
        units = text_of(dataset.attrs.get("units", dataset.attrs.get("unit", "")))
        return cls(
            Path(dataset.file.filename).absolute(),
            dataset.name,
            dataset.shape[order],
            dataset.dtype,
            chunks and chunks[order],
            units,
            flipped,
            _plain_offset(dataset),
        )

    def _read(self, index: tuple[slice, ...]) -> np.ndarray:
        with open_hdf5(self.path) as file:
            return file[self.name][index[::-1]].T if self.flipped else np.asarray(file[self.name][index])

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        if self.offset is not None:  # HDF5 reads a few rows of each frame slowly, and on one thread at a time.
            return RawArray(self.path, self.offset, self.dtype, self.shape, "F" if self.flipped else "C")[index]
        with reading(self.path, "HDF5"):
            try:
                return self._read(index)
            except OSError:
                with open_hdf5(self.path) as file:
                    for holder in holders(file[self.name]):
                        _load_filters(holder)
                return self._read(index)
