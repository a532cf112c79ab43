"""NIfTI input, such as a volume that ctrecon wrote. The axes are not reoriented."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.arrays import check_numeric, reading
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording

_BEST_COMPRESSION = 1032  # Deflate cannot pack more bytes than this into one.


def _check_size(path: Path, image: Any) -> None:
    """Raise a ValueError unless the file can hold the array that its header describes."""
    if not image.shape or min(image.shape) < 1:
        raise ValueError(f"its header gives the shape {image.shape}")
    needed = image.dataobj.offset + math.prod(image.shape) * image.get_data_dtype().itemsize
    if needed > path.stat().st_size * (_BEST_COMPRESSION if path.suffix.lower() == ".gz" else 1):
        raise ValueError(f"it is too short for the shape {image.shape}")


class _Volume:
    """A NIfTI file as a lazy float32 array `[slice, row, col]`.

    A compressed file stays open, because it would have to be decompressed from its start after each opening.
    """

    def __init__(self, path: Path) -> None:
        import nibabel

        self._path = path.absolute()
        with reading(path, "NIfTI"):
            self.image: Any = nibabel.load(path, mmap=False, keep_file_open=path.suffix.lower() == ".gz")
            check_numeric(self.image.get_data_dtype(), path)
            _check_size(path, self.image)
            self.pixel_size = float(self.image.header.get_zooms()[0])
        self.shape: tuple[int, ...] = self.image.shape[::-1]
        self.dtype, self.chunks = np.dtype(np.float32), (*[1] * (len(self.shape) - 2), *self.shape[-2:])

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return _Volume, (self._path,)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        with reading(self._path, "NIfTI"):
            return np.asarray(self.image.dataobj[index[::-1]], np.float32).T


def _read(location: Location) -> Recording:
    volume = _Volume(location.path)
    header = volume.image.header
    is_ours = bytes(header["descrip"]).startswith(b"ctrecon")
    return Recording("NIfTI", volume, is_reconstruction=is_ours, image_pixel_size=volume.pixel_size)


READER = Reader(
    "NIfTI",
    lambda location: location.path.is_file() and location.path.name.lower().endswith((".nii", ".nii.gz")),
    _read,
)
