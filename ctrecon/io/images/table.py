"""The table of image formats, and a series of image files as one lazy array."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctrecon.io.arrays import check_numeric, reading
from ctrecon.io.images.dicom import open_dicom
from ctrecon.io.images.edf import open_edf
from ctrecon.io.images.fits import open_fits
from ctrecon.io.images.image import Images
from ctrecon.io.images.png import open_png
from ctrecon.io.images.raw import RAW_ENDINGS, RawLayout, open_raw
from ctrecon.io.images.tiff import open_tiff
from ctrecon.io.images.xradia import open_xrm
from geometry.checks import InputError


class ImageFormat(NamedTuple):
    """An image format: its name in messages, its file endings, and the function that opens a file."""

    name: str
    endings: tuple[str, ...]
    open: Callable[[Path], Images]


DICOM = ImageFormat("DICOM", (".dcm", ".dicom", ".ima"), open_dicom)
IMAGE_FORMATS = (
    ImageFormat("TIFF", (".tif", ".tiff"), open_tiff),
    ImageFormat("PNG", (".png",), open_png),
    ImageFormat("BMP", (".bmp",), open_png),
    ImageFormat("FITS", (".fits", ".fit", ".fts", ".fz"), open_fits),
    ImageFormat("EDF", (".edf",), open_edf),
    ImageFormat("Zeiss image", (".xrm",), open_xrm),
    DICOM,
)
IMAGE_ENDINGS = tuple(ending for kind in IMAGE_FORMATS for ending in kind.endings)


def format_of(path: Path, raw: RawLayout | None = None) -> ImageFormat:
    """Return a file's format by its ending. An unknown ending means raw if a layout is given, and otherwise DICOM."""
    ending = path.suffix.lower()
    if ending in RAW_ENDINGS or (raw is not None and ending not in IMAGE_ENDINGS):
        return ImageFormat("raw", RAW_ENDINGS, lambda file: open_raw(file, raw))
    return next((kind for kind in IMAGE_FORMATS if ending in kind.endings), DICOM)


def open_image(path: Path, raw: RawLayout | None = None) -> Images:
    """Open an image file of any known format, and check that it holds real numbers."""
    with reading(path, "an image"):
        images = format_of(path, raw).open(path)
    check_numeric(images.array.dtype, path)
    return images


class ImageSeries:
    """Several image files as one lazy array `[image, row, col]`.

    If every file states a distinct number, as in DICOM, the files are sorted by it. Otherwise they keep their order.
    """

    def __init__(self, paths: list[Path], raw: RawLayout | None = None) -> None:
        self.files = [open_image(path, raw) for path in paths]
        first = self.files[0].array
        for path, part in zip(paths, (file.array for file in self.files), strict=True):
            if part.shape[1:] != first.shape[1:]:
                raise InputError(
                    f"The images differ in size: {paths[0].name} is {first.shape[1]} x {first.shape[2]} and "
                    f"{path.name} is {part.shape[1]} x {part.shape[2]}. Move the odd one out, or give a pattern."
                )
        numbers = [file.number for file in self.files if file.number is not None]
        self.is_reordered = len(set(numbers)) == len(paths) and numbers != sorted(numbers)
        if self.is_reordered:
            self.files.sort(key=lambda file: file.number or 0)
        self._starts = np.cumsum([0] + [file.array.shape[0] for file in self.files])
        self.shape: tuple[int, ...] = (int(self._starts[-1]), *first.shape[1:])
        self.dtype = np.result_type(*{file.array.dtype for file in self.files})
        self.chunks = next(filter(None, (getattr(file.array, "chunks", None) for file in self.files)), None)
        self.is_packed = self.chunks is not None  # the files need decoding, which threads can share

    def as_images(self) -> Images:
        """Return the series with the first file's metadata, and with angles if every file states its own."""
        first, angles = self.files[0], [file.angles_deg for file in self.files if file.angles_deg is not None]
        return Images(
            self,
            first.pixel_size,
            np.concatenate(angles) if len(angles) == len(self.files) else None,
            motors={
                name: np.concatenate([file.motors[name] for file in self.files])
                for name in first.motors
                if all(name in file.motors for file in self.files)
            },
            frame=first.frame,
            signal=first.signal,
            geometry=first.geometry,
            is_reconstruction=first.is_reconstruction,
            warnings=list(dict.fromkeys(warning for file in self.files for warning in file.warnings)),
        )

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        first, stop, step = index[0].indices(self.shape[0])
        touched = np.flatnonzero((self._starts[1:] > first) & (self._starts[:-1] < stop))
        spans = ((k, slice(max(first - self._starts[k], 0), stop - self._starts[k])) for k in touched)
        return np.concatenate([self.files[k].array[(span, *index[1:])] for k, span in spans])[::step]
