"""Lazy arrays, which stay in their files until a part is indexed. All can be pickled for another process."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np

from ctrecon.io.inputs import note_input
from geometry.checks import InputError, readable_bytes, require_memory


class LazyArray(Protocol):
    """An array that is indexed with one slice for each axis, and reads only what that needs.

    It may have an attribute `chunks`: the shape of the smallest part that its file can decode.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, index: tuple[slice, ...], /) -> np.ndarray: ...


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn any error from reading `path` into an InputError. `kind` names the format, as in "a NumPy file"."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"You have no permission to read {path}. Change its permissions.") from None
    except Exception as error:
        reason = str(error).strip().split("\n")[0][:160] or type(error).__name__
        raise InputError(
            f"Cannot read {path} as {kind}: {reason}. The file may be cut off or damaged; copy it again."
        ) from error


def check_numeric(dtype: np.dtype, what: object) -> None:
    """Raise an InputError unless the type holds real numbers or booleans. `what` names the array in the message."""
    if dtype.hasobject:
        raise InputError(f"{what} holds pickled objects, which are never loaded. Save a plain array of numbers.")
    if dtype.kind not in "biuf":
        raise InputError(f"{what} holds {dtype} values. Save it as real numbers.")


def array_in_memory(values: Any, what: str) -> np.ndarray:
    """Return what a program gave as projections, as an array of two or three axes. Masked values become NaN."""
    try:
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim not in (2, 3) or not array.size:
        given = f"of the shape {array.shape}" if array.ndim and array.size else f"this {type(values).__name__}"
        raise InputError(f"{what} must be an array [view, col] or [view, row, col], and not {given}.")
    check_numeric(array.dtype, "The array of projections")
    return array


def whole_array(array: LazyArray) -> np.ndarray:
    """Read all of a lazy array, after checking that it and a float32 copy fit in memory."""
    require_memory(math.prod(array.shape) * (array.dtype.itemsize + 4), "This array", "Use a part of it.")
    return np.asarray(array[(slice(None),) * len(array.shape)])


def first_number(array: LazyArray | None) -> float | None:
    """Read only the first value of an array. Return None if there is none, or if it is not a finite number."""
    if array is None or array.dtype.kind not in "biuf" or not math.prod(array.shape):
        return None
    value = float(np.asarray(array[(slice(1),) * len(array.shape)]).flat[0])
    return value if math.isfinite(value) else None


@dataclass(frozen=True)
class AbsentArray:
    """A placeholder for images that a header describes but that are missing. Reading it raises `message`."""

    shape: tuple[int, ...]
    message: str
    dtype = np.dtype(np.float32)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        raise InputError(self.message)


@dataclass(frozen=True)
class RawArray:
    """A lazy array of uncompressed values that start `offset` bytes into a file.

    The file is memory-mapped only during a read, so that mapped pages do not pile up in the process's memory.
    """

    path: Path
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    order: Literal["C", "F"] = "C"

    def __post_init__(self) -> None:
        check_numeric(self.dtype, self.path)
        if not self.shape or min(self.shape) < 1:
            raise InputError(f"{self.path} holds no array of values (shape {self.shape}). Check how it was saved.")
        promised, size = self.offset + math.prod(self.shape) * self.dtype.itemsize, self.path.stat().st_size
        if promised > size or self.offset < 0:
            raise InputError(
                f"{self.path} is cut off: its header promises {readable_bytes(promised)} for shape {self.shape}, "
                f"and it has {readable_bytes(size)}. Copy it again."
            )

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        index = index if self.order == "C" else index[::-1]
        shape = self.shape if self.order == "C" else self.shape[::-1]
        outer = range(shape[0])[index[0]]
        plane = math.prod(shape[1:]) * self.dtype.itemsize
        step = max(1, (8 << 20) // (plane * abs(outer.step)))  # each mapping touches about 8 MiB at most
        out = np.empty([len(range(n)[part]) for n, part in zip(shape, index, strict=True)], self.dtype)
        with reading(self.path, "an array"), self.path.open("rb") as file:
            for k in range(0, len(outer), step):
                planes = outer[k : k + step]
                mapped: Any = np.memmap(file, self.dtype, "r", self.offset, shape)
                out[k : k + step] = mapped[(slice(planes.start, planes.stop, planes.step), *index[1:])]
        return out if self.order == "C" else out.T


def read_npy_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read the header of an open .npy file, and return (shape, whether it is in Fortran order, type)."""
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    return read(file)


def open_npy(path: Path) -> RawArray:
    """Open an .npy file as a lazy array. Pickled data are refused."""
    note_input(path)
    with reading(path, "a NumPy file"), path.open("rb") as file:
        if file.read(1) == b"\x80":
            check_numeric(np.dtype(object), path)
        file.seek(0)
        shape, fortran, dtype = read_npy_header(file)
        return RawArray(path.absolute(), file.tell(), dtype, shape, "F" if fortran else "C")
