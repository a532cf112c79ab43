"""Zeiss (Xradia) files, which are OLE compound documents with a stream for each image and each setting."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.arrays import LazyArray, reading
from ctrecon.io.images.image import Images
from ctrecon.io.orientation import Frame
from ctrecon.io.stated_geometry import StatedGeometry
from geometry.checks import MAX_SIDE, MAX_VIEWS, whole

_FRAME = Frame(columns="right", rows="up", sample_turns="anticlockwise")
_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_CONE_BEAM = 1  # the value of XrayGeometry; other values mean optics that image a parallel beam
_IMAGES_PER_FOLDER = 100  # the format groups its image streams into ImageData1, ImageData2, and so on


@dataclass(frozen=True, eq=False)
class _Streams:
    """A lazy array `[image, row, col]` that reads rows straight from the file, as olefile reads only whole streams.

    `extents[image]` lists the (start, length) in bytes of each contiguous part of that image.
    """

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    extents: list[np.ndarray]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        rows, width, images = range(self.shape[1])[index[1]], self.shape[2] * self.dtype.itemsize, []
        first, stop = rows[0] * width, (rows[-1] + 1) * width
        with reading(self.path, "a Zeiss file"), self.path.open("rb") as file:
            for extents in self.extents[index[0]]:
                ends, stored = np.cumsum(extents[:, 1]), bytearray()
                for k in range(np.searchsorted(ends, first, "right"), np.searchsorted(ends, stop) + 1):
                    place = first + len(stored)
                    file.seek(extents[k].sum() - (ends[k] - place))
                    stored += file.read(min(ends[k], stop) - place)
                image = np.frombuffer(stored, self.dtype).reshape(rows[-1] + 1 - rows[0], -1)
                images.append(image[:: rows.step, index[2]])
        return np.stack(images)


class Xradia:
    """An open Zeiss file, whose settings and images are looked up by the names of their streams."""

    def __init__(self, path: Path, ole: Any) -> None:
        self.path, self._ole = path, ole

    def has(self, name: str) -> bool:
        return bool(self._ole.exists(name))

    def floats(self, name: str, count: int) -> np.ndarray | None:
        """Return the first `count` values of a float setting, or None if it lacks that many finite ones."""
        values = np.frombuffer(self._ole.openstream(name).read(), "<f4") if self.has(name) else ()
        is_whole = len(values) >= count and np.isfinite(values[:count]).all()
        return np.array([float(str(value)) for value in values[:count]]) if is_whole else None

    def number(self, name: str) -> float:
        """Return the first value of a float setting, or 0 if it is missing."""
        values = self.floats(name, 1)
        return 0.0 if values is None else float(values[0])

    def integer(self, name: str, default: int | None = None) -> int:
        if default is not None and not self.has(name):
            return default
        return int.from_bytes(self._ole.openstream(name).read(4), "little", signed=True)

    @cached_property
    def _run_ends(self) -> np.ndarray:
        """The sectors at which a contiguous run ends, according to the file's allocation table."""
        following = np.asarray(self._ole.fat, np.int64)
        return np.flatnonzero(following != np.arange(1, len(following) + 1))

    def _extents(self, name: str, size: int) -> np.ndarray:
        """Return the (start, length) in bytes of each contiguous part of a stream of `size` bytes."""
        sector, unit, extents = self._ole.direntries[self._ole._find(name)].isectStart, self._ole.sectorsize, []
        while size > 0:
            last = int(self._run_ends[np.searchsorted(self._run_ends, sector)])
            extents.append(((sector + 1) * unit, min((last + 1 - sector) * unit, size)))
            sector, size = self._ole.fat[last], size - extents[-1][1]
        if max(map(sum, extents)) > self.path.stat().st_size:
            raise ValueError(f"{name} ends beyond the end of the file")
        return np.array(extents, np.int64)

    def images(self, names: list[str], type_name: str = "ImageInfo/DataType") -> LazyArray:
        """Return the named streams as an array `[image, row, col]`, of the type that the setting `type_name` gives."""
        rows, cols = (
            whole(key, self.integer(f"ImageInfo/{key}"), 1, MAX_SIDE) for key in ("ImageHeight", "ImageWidth")
        )
        if (code := self.integer(type_name, self.integer("ImageInfo/DataType"))) not in _TYPES:
            raise ValueError(f"its values have the unknown type {code}")
        dtype, shape = np.dtype(_TYPES[code]), (len(names), rows, cols)
        size = rows * cols * dtype.itemsize
        if len(names) * size > self.path.stat().st_size or any(self._ole.get_size(name) != size for name in names):
            raise ValueError(f"it does not hold {len(names)} image(s) of {rows} x {cols}")
        if size < self._ole.minisectorcutoff:  # OLE packs small streams together, outside the regular sectors
            return np.frombuffer(b"".join(self._ole.openstream(name).read() for name in names), dtype).reshape(shape)
        return _Streams(self.path.absolute(), shape, dtype, [self._extents(name, size) for name in names])

    def geometry(self) -> StatedGeometry:
        """Return the cone or parallel-beam geometry that the file states.

        Its PixelSize is in micrometres at the sample. Its distances are signed, in millimetres from the rotation axis.
        """
        pixel = self.number("ImageInfo/PixelSize")
        sod, odd = (abs(self.number(f"ImageInfo/{key}toRADistance")) for key in "SD")
        if not pixel > 0:
            return StatedGeometry()
        if self.integer("ImageInfo/XrayGeometry", _CONE_BEAM) != _CONE_BEAM or not sod:
            return StatedGeometry(beam="parallel", pitch=pixel, unit="um")
        pitch = pixel / 1000 * (sod + odd) / sod
        return StatedGeometry(beam="cone", pitch=pitch, source_origin=sod, source_detector=sod + odd, unit="mm")

    def projections(self) -> Images:
        """Return the images that were actually taken, with their angles and geometry."""
        planned = whole("NoOfImages", self.integer("ImageInfo/NoOfImages"), 1, MAX_VIEWS)
        count = min(planned, max(self.integer("ImageInfo/ImagesTaken", planned), 0) or planned)
        names = [f"ImageData{k // _IMAGES_PER_FOLDER + 1}/Image{k + 1}" for k in range(count)]
        angles = self.floats("ImageInfo/Angles", count)
        found = Images(self.images(names), angles_deg=angles, frame=_FRAME, geometry=self.geometry())
        if count < planned:
            found.warnings.append(f"The scan was stopped after {count} of its {planned} views.")
        return found


@contextlib.contextmanager
def xradia_file(path: Path) -> Iterator[Xradia]:
    """Open a Zeiss file for the duration of the block, turning any error into an InputError."""
    import olefile

    with reading(path, "a Zeiss file"), olefile.OleFileIO(str(path)) as ole:
        yield Xradia(path, ole)


def open_xrm(path: Path) -> Images:
    """Open an .xrm file, which usually holds one projection."""
    with xradia_file(path) as file:
        return file.projections()
