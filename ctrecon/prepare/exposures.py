"""Sorting a recording into projections, flats and darks."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.arrays import LazyArray, check_numeric
from ctrecon.io.frames import Frames
from ctrecon.io.readers.table import open_recording
from ctrecon.io.recording import Recording
from geometry.checks import MAX_SIDE, InputError, require_memory

MAX_VIEWS = 1_000_000


class Exposures(NamedTuple):
    """`flat` and `dark` are `[row, col]`."""

    projections: Frames
    flat: np.ndarray | None
    dark: np.ndarray | None


def _field(name: str, array: LazyArray | None, frames: Frames) -> np.ndarray | None:
    """The mean `[row, col]` of flats or darks, which are laid out as the projections are."""
    if array is None:
        return None
    _, rows, cols = frames.shape
    order = tuple(axis for axis in frames.axes if axis)
    image = tuple(axis for axis in order if axis != "view")
    layouts = [order, image, ("view", *image), ("view", "row", "col"), ("row", "col"), ("view", "col"), ("col",)]
    for axes in (*layouts, ("", "view", "col")):
        fits = len(axes) == len(array.shape) and ("" not in axes or array.shape[0] == 1)
        if fits and (stack := Frames(array, axes)).shape[1:] == (rows, cols):
            return stack.mean()
    raise InputError(f"The {name} has the shape {array.shape}, and a projection is {rows} x {cols}. Check --{name}.")


def sort_exposures(recording: Recording, axes: tuple[str, ...], given: dict[str, Any], wanted: bool) -> Exposures:
    frames = Frames(recording.array, axes)
    if max(frames.shape[1:]) > MAX_SIDE or frames.shape[0] > MAX_VIEWS:
        raise InputError(
            f"The data have {frames.shape} views, rows and columns, over the limits of {MAX_VIEWS} views and "
            f"{MAX_SIDE} rows or columns. Check --axes and the file's header."
        )
    require_memory(40 * frames.shape[2] * max(frames.shape[:2]), "One row or view of these data", "Check the file.")
    key = recording.image_key
    if key is not None and len(key) != frames.shape[0]:
        raise InputError(f"image_key has {len(key)} entries for {frames.shape[0]} frames. Check --dataset and --axes.")
    fields: dict[str, np.ndarray | None] = {}
    for code, name in enumerate(("flat", "dark"), 1):
        source = given[name]
        if source is not None and not wanted:
            raise InputError(f"--{name} corrects intensities, and --signal says integrals. Drop one of the two.")
        if isinstance(source, str | Path):
            other = open_recording(source, companions=False)
            recording.linked_files += other.linked_files
            fields[name] = _field(name, other.array, frames)
        elif source is not None:
            check_numeric(np.asarray(source).dtype, name)
            fields[name] = _field(name, np.asarray(source), frames)
        elif wanted and key is not None and (key == code).any():
            fields[name] = frames.only(np.flatnonzero(key == code)).mean()
        else:
            fields[name] = _field(name, getattr(recording, name + "s") if wanted else None, frames)
    if fields["flat"] is not None and given["flat"] is None and not np.nan_to_num(fields["flat"]).any():
        fields = {"flat": None, "dark": None}  # a placeholder, as some beamlines write
    if key is not None and not (key == 0).any():
        raise InputError("image_key marks no frame as a projection. Check that the scan ran.")
    return Exposures(frames if key is None else frames.only(np.flatnonzero(key == 0)), **fields)
