"""An HDF5, npz or MATLAB file with a numbered array, or a group of arrays, for each view."""

import contextlib
import fnmatch
import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctrecon.io.arrays import LazyArray, first_number, reading
from ctrecon.io.containers import Container
from ctrecon.io.names import numbering_of
from ctrecon.io.readers.named_arrays import ANGLE_NAMES, long_axes, projections_name, read_named
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording
from geometry.checks import InputError

_LEAST_VIEWS = 8  # Fewer numbered images are more likely separate scans. --dataset can still name them by a pattern.
_FIELD = re.compile("flat|white|dark", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


@dataclass(frozen=True, eq=False)
class _Stacked:
    """Images of one shape as a lazy array `[image, row, col]`. Each may have leading axes of length 1."""

    images: list[LazyArray]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.images), *self.images[0].shape[-2:]

    @property
    def dtype(self) -> np.dtype:
        return self.images[0].dtype

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return (1, *chunks[-2:]) if (chunks := getattr(self.images[0], "chunks", None)) else None

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        leading = (slice(None),) * (len(self.images[0].shape) - 2)
        parts = [image[(*leading, *index[1:])] for image in self.images[index[0]]]
        return np.stack(parts).reshape(len(parts), *parts[0].shape[-2:])


class _Numbers(np.ndarray):
    """One number from each view, with the `units` that the first states."""

    units = ""


def _as_path(name: str) -> Path:
    return Path(name.replace("/", "_") + ".image")


def _families(container: Container) -> dict[str, list[str]]:
    """Return the names that differ only in their numbers, in the order of those, under a pattern with `*`."""
    families = defaultdict(list)
    for name in container.arrays:
        families[_NUMBER.sub("*", name)].append(name)
    ordered = {}
    for pattern, names in families.items():
        if "*" in pattern and len({container.arrays[name].shape for name in names}) == 1:
            by_path = {_as_path(name): name for name in names}
            ordered[pattern] = [by_path[path] for path in numbering_of(list(by_path), []).paths]
    return ordered


def _is_image(array: LazyArray) -> bool:
    return long_axes(array) == 2 and math.prod(array.shape[:-2]) == 1


def _has_whole_scan(container: Container) -> bool:
    """Return whether one array is the obvious choice, or could hold all the views."""
    with contextlib.suppress(InputError):
        return bool(projections_name(container, None))
    return any(long_axes(array) > 2 and not _FIELD.search(name) for name, array in container.arrays.items())


def _series(location: Location) -> dict[str, list[str]]:
    """Return the families of images that may be the views."""
    arrays, wanted = location.container.arrays, (location.dataset or "*").strip("/")
    if "*" not in wanted or (location.dataset is None and _has_whole_scan(location.container)):
        return {}
    return {
        pattern: names
        for pattern, names in _families(location.container).items()
        if _is_image(arrays[names[0]]) and len(names) >= (2 if location.dataset else _LEAST_VIEWS)
        if all(fnmatch.fnmatchcase(name, wanted) for name in names)
    }


def _angle_attributes(container: Container, names: list[str]) -> dict[str, np.ndarray]:
    """Return the angles that every one of these HDF5 datasets, or its group, has as an attribute."""
    from ctrecon.io.hdf5_arrays import attributes_of, open_hdf5

    with reading(container.path, "HDF5"), open_hdf5(container.path) as file:
        each = [attributes_of(file[name].parent) | attributes_of(file[name]) for name in names]
        keys = [key for key in each[0] if ANGLE_NAMES.fullmatch(key.lower()) and all(one.get(key) for one in each)]
        return {key: np.array([float(one[key]) for one in each]) for key in keys}


def _joined(container: Container) -> dict[str, LazyArray]:
    """Return the arrays, with each family of images or of numbers as one array under its pattern."""
    arrays = dict(container.arrays)
    for pattern, names in _families(container).items():
        first = container.arrays[names[0]]
        if _is_image(first):
            arrays[pattern] = _Stacked([arrays.pop(name) for name in names])
        elif math.prod(first.shape) == 1 and first.dtype.kind in "iuf":
            numbers = np.array([first_number(arrays.pop(name)) for name in names], float).view(_Numbers)
            numbers.units, arrays[pattern] = getattr(first, "units", ""), numbers
    return arrays


def _as_companion(pattern: str) -> str:
    """Return the name by which flats, darks and angles are known: "flat_*/data" is "flat", and "*/angle" "angle"."""
    words = [word for word in (re.sub(r"[-_ ]?\*", "", part) for part in pattern.split("/")) if word]
    return next((word for word in words if _FIELD.search(word)), words[-1] if words else "")


def _read(location: Location) -> Recording:
    container, series = location.container, _series(location)
    arrays = _joined(container)
    views = {pattern: arrays[pattern] for pattern in series if not _FIELD.search(pattern)}
    if not views:
        raise InputError(f"{location.path} holds only numbered flats or darks. Name the projections with --dataset.")
    pattern = projections_name(replace(container, arrays=views), None)
    named = {_as_companion(name): array for name, array in arrays.items() if name not in views}
    if container.kind == "HDF5":
        named |= _angle_attributes(container, series[pattern])
    recording = read_named(Container(container.path, "", named | {"views": arrays[pattern]}), "views")
    recording.format, recording.axes = f"{container.kind}, arrays {pattern}", "view,row,col"
    numbering = numbering_of([_as_path(name) for name in series[pattern]], [])
    recording.places, recording.name_numbers = numbering.places, numbering.columns
    recording.name_angles = numbering.angles
    recording.warnings += numbering.warnings
    recording.notes.append(f"Took the {len(series[pattern])} arrays {pattern} for the views. --dataset overrides.")
    return recording


READER = Reader("one array for each view", lambda location: bool(_series(location)), _read)
