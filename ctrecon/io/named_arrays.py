"""Finding the projections, flats, darks and angles among the named arrays of an HDF5, npz or MATLAB file."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctrecon.io.angles import read_angles, unit_named
from ctrecon.io.arrays import LazyArray, check_numeric, whole_array
from ctrecon.io.recording import Recording
from geometry.checks import InputError

_PROJECTIONS = re.compile(r"data|sino(gram)?s?|proj(ection)?s?|tomo|image|volume")
_FLATS = re.compile(r"(data_)?(flat|white)s?(_?field)?s?")
_DARKS = re.compile(r"(data_)?darks?(_?field)?s?")
_ANGLES = re.compile(r"(rotation_|tilt_)?(angles?|thetas?|tilts)(_deg|_rad)?|.*_(theta|rot|omega)(_value)?")


def _leaf(name: str) -> str:
    return name.rsplit("/", 1)[-1].lower()


def _dimensions(array: LazyArray) -> int:
    return sum(length > 1 for length in array.shape)


def nearest(names: list[str], to: str) -> str | None:
    """The name that shares most of its path with `to`."""
    return max(names, key=lambda name: len(set(name.split("/")) & set(to.split("/"))), default=None)


def _listing(arrays: Mapping[str, LazyArray], names: list[str]) -> str:
    return ", ".join(f"{name} {tuple(arrays[name].shape)}" for name in names[:8]) + (", ..." if names[8:] else "")


def choose_array(path: Path, arrays: Mapping[str, LazyArray], dataset: str | None) -> str:
    """The name that `--dataset` gives, or else that of the one array that can be the projections."""
    images = [name for name, array in arrays.items() if _dimensions(array) >= 2]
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


def _helsinki_geometry(arrays: Mapping[str, LazyArray], name: str) -> dict[str, object]:
    parameters = name.removesuffix("sinogram") + "parameters/"
    keys = {"source_origin": "distanceSourceOrigin", "source_detector": "distanceSourceDetector"}
    keys["pitch"] = "pixelSizePost" if parameters + "pixelSizePost" in arrays else "pixelSize"
    if _dimensions(arrays[name]) != 2 or not all(parameters + key in arrays for key in keys.values()):
        return {}
    values = {ours: float(whole_array(arrays[parameters + key]).flat[0]) for ours, key in keys.items()}
    return {"beam": "fan", "unit": "mm", **values}


def recording_of(path: Path, kind: str, arrays: Mapping[str, LazyArray], name: str) -> Recording:
    """The array `name`, with the companions that its file offers."""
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
    lists = [n for n in arrays if _dimensions(arrays[n]) == 1 and arrays[n].dtype.kind in "iuf"]
    fitting = [n for n in lists if max(arrays[n].shape) in array.shape]
    if key := nearest([n for n in fitting if _leaf(n) == "image_key"], name):
        # ESRF's second key tells the frames that check for drift after a scan from its projections.
        key += "_control" * (key + "_control" in fitting)
        recording.image_key, recording.axes = np.rint(whole_array(arrays[key]).ravel()), "view,row,col"
    named = [n for n in lists if _ANGLES.fullmatch(_leaf(n))]
    if angles := nearest([n for n in named if n in fitting] or named, name):
        unit = unit_named(getattr(arrays[angles], "units", "") or _leaf(angles))
        recording.angles = replace(read_angles(whole_array(arrays[angles])), unit=unit)
    if geometry := _helsinki_geometry(arrays, name):
        recording.format, recording.geometry, recording.signal = f"{kind}, Helsinki layout", geometry, "integrals"
    return recording
