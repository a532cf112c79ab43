"""Arrays that stay in their files until a part is asked for. All can be sent to another process."""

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
    """Indexed by a slice for each axis. An optional `chunks` gives the shape that is decoded at once."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, index: tuple[slice, ...], /) -> np.ndarray: ...


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises for a damaged file into one message."""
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
    if dtype.hasobject:
        raise InputError(f"{what} holds pickled objects, which are never loaded. Save a plain array of numbers.")
    if dtype.kind not in "biuf":
        raise InputError(f"{what} holds {dtype} values. Save it as real numbers.")


def whole_array(array: LazyArray) -> np.ndarray:
    require_memory(math.prod(array.shape) * (array.dtype.itemsize + 4), "This array", "Use a part of it.")
    return np.asarray(array[(slice(None),) * len(array.shape)])


def first_number(array: LazyArray | None) -> float | None:
    """If there is one and it is finite. No more is read, however many there are."""
    if array is None or array.dtype.kind not in "biuf" or not math.prod(array.shape):
        return None
    value = float(np.asarray(array[(slice(1),) * len(array.shape)]).flat[0])
    return value if math.isfinite(value) else None


@dataclass(frozen=True)
class AbsentArray:
    """Images that a header describes, and that are not there. `message` says so."""

    shape: tuple[int, ...]
    message: str
    dtype = np.dtype(np.float32)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        raise InputError(self.message)


@dataclass(frozen=True)
class RawArray:
    """Uncompressed values at `offset`. The mapping lasts for one read, so that it adds little to our memory."""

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
        step = max(1, (8 << 20) // (plane * abs(outer.step)))
        out = np.empty([len(range(n)[part]) for n, part in zip(shape, index, strict=True)], self.dtype)
        with reading(self.path, "an array"), self.path.open("rb") as file:
            for k in range(0, len(outer), step):
                planes = outer[k : k + step]
                mapped: Any = np.memmap(file, self.dtype, "r", self.offset, shape)
                out[k : k + step] = mapped[(slice(planes.start, planes.stop, planes.step), *index[1:])]
        return out if self.order == "C" else out.T


def read_npy_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    return read(file)


def open_npy(path: Path) -> RawArray:
    note_input(path)
    with reading(path, "a NumPy file"), path.open("rb") as file:
        if file.read(1) == b"\x80":
            check_numeric(np.dtype(object), path)
        file.seek(0)
        shape, fortran, dtype = read_npy_header(file)
        return RawArray(path.absolute(), file.tell(), dtype, shape, "F" if fortran else "C")
