"""Rays that lie in files, of which only the views in use take memory."""

import math
import mmap
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ctrecon.io.outputs import whole_or_nothing
from ctrecon.methods.rays import Part, RayStore

_ZEROS_AT_ONCE = 1 << 22


class PagedRays(RayStore):
    """Each array is a file in `folder`. Unless `is_new`, another process has made them."""

    def __init__(self, folder: Path, shape: tuple[int, ...], is_new: bool = True) -> None:
        self._folder, self._shape = folder, shape
        self._maps: list[mmap.mmap] = []
        super().__init__(self.zeros("data") if is_new else self.open("data"))

    def open(self, name: str) -> np.ndarray:
        with (self._folder / name).open("r+b") as file:
            self._maps.append(mmap.mmap(file.fileno(), 0))
        return np.frombuffer(self._maps[-1], np.float32).reshape(self._shape)

    def zeros(self, name: str) -> np.ndarray:
        # Real zeros, not a hole: a full disk must fail here, where it is an error and not a signal.
        size = 4 * math.prod(self._shape)
        with whole_or_nothing(self._folder / name) as draft, draft.open("wb") as file:
            for first in range(0, size, _ZEROS_AT_ONCE):
                file.write(bytes(min(_ZEROS_AT_ONCE, size - first)))
        return self.open(name)

    def each(self, parts: Iterable[Part]) -> Iterator[Part]:
        for part in parts:
            yield part
            if hasattr(mmap, "MADV_DONTNEED"):
                for mapping in self._maps:
                    mapping.madvise(mmap.MADV_DONTNEED)

    def flush(self) -> None:
        for mapping in self._maps:
            mapping.flush()
