"""The interface of a writer, and slice access for formats that store their values contiguously."""

import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.encoding import DTYPES, dtype_of

Shape = tuple[int, ...]
Images = Iterable[np.ndarray]
Settings = dict[str, Any]


class Draft(NamedTuple):
    """An output that is being written. If its values are contiguous in one file, they start at the byte `offset`."""

    path: Path
    shape: Shape
    settings: Settings
    offset: int


def put_in_block(draft: Draft, index: int, image: np.ndarray) -> list[Path]:
    """Write one slice to its place among a draft's contiguous values, and return the file's path in a list."""
    values = np.ascontiguousarray(image, dtype_of(draft.settings))
    start = draft.offset + index * values.nbytes
    with draft.path.open("r+b") as file:
        file.seek(start)
        file.write(values.data)
        file.flush()
        if hasattr(os, "posix_fadvise"):  # starts writing to the disk, so that a later fsync waits less
            os.posix_fadvise(file.fileno(), start, values.nbytes, os.POSIX_FADV_DONTNEED)
    return [draft.path]


def get_from_block(draft: Draft, index: int) -> np.ndarray:
    """Read back one slice that `put_in_block` wrote."""
    dtype, count = dtype_of(draft.settings), math.prod(draft.shape[-2:])
    return np.fromfile(draft.path, dtype, count, offset=draft.offset + index * count * dtype.itemsize)


class Writer(NamedTuple):
    """The functions and properties of one output format.

    Slices are written straight to their final place, in any order and by any process, so no second copy is needed.

    `begin(path, shape, settings)` makes the empty output and returns its offset. `put(draft, index, image)` returns
    the files that it wrote to. `finish(draft, settings)` records what is known only at the end, and may be repeated.
    `get(draft, index)` reads back the values of one slice, so that a resumed run can check its finished work.
    `check(shape)` raises an InputError, before any work, if the output is impossible.
    `record(path)` returns the JSON of the settings in a finished output. A format without it gets a file beside it.

    The first of `dtypes` is the default. `keeps_history` and `keeps_scale` say whether the format can record the
    convergence history and the scale of integer values. A format that `has_handedness` defines the directions of its
    axes, and `reverses_rows(settings)` says whether it stores each slice upside down to suit them.

    A format that `is_written_last` needs its final settings first and its slices in order, so it is written after the
    reconstruction has finished.
    """

    endings: tuple[str, ...]
    begin: Callable[[Path, Shape, Settings], int]
    put: Callable[[Draft, int, np.ndarray], list[Path]] = put_in_block
    finish: Callable[[Draft, Settings], None] = lambda *_: None
    check: Callable[[Shape], object] = lambda _: None
    is_folder: bool = False
    keeps_history: bool = False
    keeps_scale: bool = True
    dtypes: tuple[str, ...] = DTYPES
    is_written_last: bool = False
    has_handedness: bool = False
    reverses_rows: Callable[[Settings], bool] = lambda _: False
    record: Callable[[Path], str | None] | None = None
    get: Callable[[Draft, int], np.ndarray] = get_from_block
