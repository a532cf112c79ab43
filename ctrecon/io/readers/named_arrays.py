"""The search for projections, flats, darks and angles among the named arrays of an HDF5, npz or MATLAB file."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ctrecon.io.angles import stored_angles, unit_named
from ctrecon.io.arrays import LazyArray, check_numeric, reading, whole_array
from ctrecon.io.containers import Container
from ctrecon.io.readers.distances import add_stated_distances
from ctrecon.io.readers.reader import Reader
from ctrecon.io.recording import Recording
from geometry.checks import MAX_VIEWS, InputError

_STATED_AXES = {"theta": "view", "y": "row", "x": "col"}
_PROJECTIONS = re.compile(r"data|sino(gram)?s?|proj(ection)?s?|tomo|image|volume")
_FLATS = re.compile(r"(data_)?(flat|white)s?(_?field)?s?")
_DARKS = re.compile(r"(data_)?darks?(_?field)?s?")
ANGLE_NAMES = re.compile(r"(rotation_|tilt_)?(angles?|thetas?|tilts)(_deg|_rad)?|.*_(theta|rot|omega)(_value)?")


def _leaf(name: str) -> str:
    return name.rsplit("/", 1)[-1].lower()


def long_axes(array: LazyArray) -> int:
    """Return the number of axes that are longer than 1."""
    return sum(length > 1 for length in array.shape)


def _nearest(names: list[str], to: str) -> str | None:
    """Return the name that shares the most path components with `to`, or None if there are no names."""
    return max(names, key=lambda name: len(set(name.split("/")) & set(to.split("/"))), default=None)


def _listing(arrays: Mapping[str, LazyArray], names: list[str]) -> str:
    return ", ".join(f"{name} {tuple(arrays[name].shape)}" for name in names[:8]) + (", ..." if names[8:] else "")


def _choose_array(path: Path, arrays: Mapping[str, LazyArray], dataset: str | None) -> str:
    """Return the name of the array that `dataset` asks for, or else of the only likely stack of projections."""
    images = [name for name, array in arrays.items() if long_axes(array) >= 2]
    if dataset is not None:
        wanted = dataset.strip("/")
        for name in (wanted, wanted.replace(".", "/")):
            if name in arrays:
                return name
        near = difflib.get_close_matches(wanted, list(arrays), n=1)
        hint = f"Did you mean {near[0]}?" if near else f"It holds: {_listing(arrays, images or list(arrays))}."
        raise InputError(f"{path} has no array {dataset!r}. {hint}")
    images = [name for name in images if not (_FLATS.fullmatch(_leaf(name)) or _DARKS.fullmatch(_leaf(name)))]
    likely = [name for name in images if _PROJECTIONS.fullmatch(_leaf(name))] or images
    if len(likely) == 1:
        return likely[0]
    if not likely:
        raise InputError(f"{path} holds no array of numbers with 2 or 3 axes. Check that it is the right file.")
    raise InputError(f"{path} holds several arrays: {_listing(arrays, likely)}. Name one with --dataset.")


def _with_companions(path: Path, kind: str, arrays: Mapping[str, LazyArray], name: str) -> Recording:
    """Return a recording of the array `name`, with any flats, darks, image key and angles in its file."""
    array = arrays[name]
    check_numeric(array.dtype, f"{name} in {path}")
    recording = Recording(f"{kind}, array {name}", array)
    folder = name[: name.rfind("/") + 1]

    def sibling(pattern: re.Pattern[str]) -> LazyArray | None:
        names = [
            n for n in arrays if n != name and n.startswith(folder) and pattern.fullmatch(n[len(folder) :].lower())
        ]
        return arrays[names[0]] if names else None

    recording.flats, recording.darks = sibling(_FLATS), sibling(_DARKS)
    lists = [n for n in arrays if long_axes(arrays[n]) == 1 and arrays[n].dtype.kind in "iuf"]
    fitting = [n for n in lists if max(arrays[n].shape) in array.shape and max(arrays[n].shape) <= MAX_VIEWS]
    if key := _nearest([n for n in fitting if _leaf(n) == "image_key"], name):
        # ESRF's image_key_control also marks the frames that are taken after the scan to check for drift.
        if key + "_control" in fitting:
            key += "_control"
        recording.image_key, recording.axes = np.rint(whole_array(arrays[key]).ravel()), "view,row,col"
    named = [n for n in lists if ANGLE_NAMES.fullmatch(_leaf(n))]
    if angles := _nearest([n for n in named if n in fitting] or named, name):
        unit = unit_named(getattr(arrays[angles], "units", "") or _leaf(angles))
        recording.angles = stored_angles(arrays[angles], f"{angles} in {path}", unit)
    return recording


def _add_hdf5_details(container: Container, name: str, recording: Recording) -> None:
    """Record the files that hold the values, and the order of the axes if the dataset states it."""
    from ctrecon.io.hdf5_arrays import holders, open_hdf5, text_of

    used = (recording.array, recording.flats, recording.darks)
    with reading(container.path, "HDF5"), open_hdf5(container.path) as file:
        held = (holder for key, array in container.arrays.items() if array in used for holder in holders(file[key]))
        recording.linked_files = list(dict.fromkeys(Path(holder.file.filename).absolute() for holder in held))
        order = text_of(file[name].attrs.get("axes", "")).split(":")
    if len(order) == len(recording.array.shape) and set(order) <= set(_STATED_AXES):
        recording.axes = ",".join(_STATED_AXES[axis] for axis in order)


def refuse_broken(container: Container, *names: str | None) -> None:
    """Raise an InputError if any of these names is a link to a missing file."""
    for name in names:
        if name in container.broken:
            from ctrecon.io.hdf5_arrays import missing_file

            raise missing_file(container.path, name, container.broken[name])


def projections_name(container: Container, dataset: str | None) -> str:
    """Return the name that `--dataset` gives, or else that of the only array that can be the projections."""
    arrays = container.arrays
    if dataset is not None:
        refuse_broken(container, dataset.strip("/"))
    elif not any(len(array.shape) > 1 for array in arrays.values()):
        refuse_broken(container, *container.broken)
    if arrays and all(array.dtype.hasobject for array in arrays.values()):
        return next(iter(arrays))  # so that the later error says that pickled data are refused
    return _choose_array(container.path, arrays, dataset)


def read_named(container: Container, dataset: str | None, layout: str | None = None) -> Recording:
    """Read the projections with their flats, darks and angles.

    `layout` names the convention that the file follows, such as "NXtomo". Without one, distances are sought by name.
    """
    name = projections_name(container, dataset)
    recording = _with_companions(container.path, layout or container.kind, container.arrays, name)
    if layout is None:
        add_stated_distances(container.arrays, name, recording)
    if container.kind == "HDF5":
        _add_hdf5_details(container, name, recording)
    return recording


READER = Reader(
    "HDF5, .npz, .mat",
    lambda location: location.holds_names,
    lambda location: read_named(location.container, location.dataset),
)
