"""Projections on disk in a layout that can be read in any order."""

import mmap
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctrecon.io.arrays import RawArray
from ctrecon.io.frames import AXES, Frames
from ctrecon.io.outputs import check_output, whole_or_nothing
from ctrecon.prepare.correction import Correction
from ctrecon.prepare.scan import Source


def is_read_by_view(source: Source, rows_at_once: int) -> bool:
    """Whether reading this many rows at a time would decode the same data more than about three times."""
    chunk = source.frames.chunks[1] / source.bins[0]
    reach = 0 if source.shifts is None else 2 * float(np.abs(source.shifts[:, 0]).max())
    return min(chunk + reach, source.rows) > 2 * rows_at_once


def staged(source: Source, path: Path) -> Source:
    """The same source, read once from end to end and kept as plain line integrals in `path`."""
    shape = (source.frames.shape[0], source.rows, source.cells)
    if not path.exists():
        check_output(path, False, size=4 * int(np.prod(shape)))
        with whole_or_nothing(path) as draft, draft.open("wb") as file:
            for _, block in source.blocks(np.arange(source.rows)):
                file.write(np.ascontiguousarray(block, "<f4").data)
    frames = Frames(RawArray(path, 0, np.dtype("<f4"), shape), AXES)
    return replace(source, frames=frames, first_row=0, bins=(1, 1), correction=Correction(), shifts=None)


class MappedArrays:
    """float32 arrays in files. `release` gives their pages back, so that only the views in use take memory."""

    def __init__(self, folder: Path, shape: tuple[int, ...]) -> None:
        self.folder, self.shape = folder, shape
        self._maps: list[mmap.mmap] = []

    def open(self, name: str) -> np.ndarray:
        with (self.folder / name).open("r+b") as file:
            self._maps.append(mmap.mmap(file.fileno(), 0))
        return np.frombuffer(self._maps[-1], np.float32).reshape(self.shape)

    def zeros(self, name: str) -> np.ndarray:
        # Real zeros, not a hole: a full disk must fail here, where it is an error and not a signal.
        size = 4 * int(np.prod(self.shape))
        with whole_or_nothing(self.folder / name) as draft, draft.open("wb") as file:
            for first in range(0, size, 1 << 22):
                file.write(bytes(min(1 << 22, size - first)))
        return self.open(name)

    def flush(self) -> None:
        for mapping in self._maps:
            mapping.flush()

    def release(self) -> None:
        if hasattr(mmap, "MADV_DONTNEED"):
            for mapping in self._maps:
                mapping.madvise(mmap.MADV_DONTNEED)
