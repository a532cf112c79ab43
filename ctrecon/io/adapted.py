"""Lazy views of another array: flipped, rescaled, looked up, or with rows and columns swapped."""

from dataclasses import dataclass

import numpy as np

from ctrecon.io.arrays import LazyArray


@dataclass(frozen=True, eq=False)
class _Adapted:
    """A wrapper that passes on the shape, type and chunks of a lazy array."""

    array: LazyArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return getattr(self.array, "chunks", None)


@dataclass(frozen=True, eq=False)
class Flipped(_Adapted):
    """A lazy array reversed along `axes`, which may be negative to count from the last axis.

    >>> Flipped(np.arange(5), (-1,))[(slice(0, 2),)]
    array([4, 3])
    """

    axes: tuple[int, ...]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        stored = list(index)
        for axis in self.axes:
            wanted = range(self.shape[axis])[::-1][index[axis]][::-1]
            stored[axis] = slice(wanted.start, wanted.stop, wanted.step)
        return np.flip(self.array[tuple(stored)], self.axes)


def flipped(array: LazyArray, rows: bool, cols: bool) -> LazyArray:
    """Return an array `[..., row, col]` with its rows, its columns, both or neither lazily reversed."""
    axes = tuple(axis for axis, is_flipped in ((-2, rows), (-1, cols)) if is_flipped)
    return Flipped(array, axes) if axes else array


@dataclass(frozen=True, eq=False)
class Transposed(_Adapted):
    """A lazy array `[image, row, col]` with the rows and columns of every image swapped."""

    @property
    def shape(self) -> tuple[int, ...]:
        images, rows, cols = self.array.shape
        return images, cols, rows

    @property
    def chunks(self) -> tuple[int, ...]:
        return (1, *self.shape[1:])

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return self.array[index[0], index[2], index[1]].transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class Rescaled(_Adapted):
    """A lazy float32 array whose values are the stored ones times `scale`, plus `offset`."""

    scale: float
    offset: float

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return (self.array[index].astype(float) * self.scale + self.offset).astype(np.float32)


def rescaled(array: LazyArray, scale: float, offset: float) -> LazyArray:
    """Return `array * scale + offset` as a lazy array, or the array itself if that would change nothing."""
    return array if (scale, offset) == (1, 0) else Rescaled(array, scale, offset)


@dataclass(frozen=True, eq=False)
class LookedUp(_Adapted):
    """A lazy array of the entries of `table`, whose first belongs to the stored value `first`. Its ends are held."""

    table: np.ndarray
    first: int

    @property
    def dtype(self) -> np.dtype:
        return self.table.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return self.table.take(self.array[index].astype(np.int32) - self.first, mode="clip")
