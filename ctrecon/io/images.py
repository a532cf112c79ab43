"""TIFF and PNG in: one image, the pages of one file, or several files as one array."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.arrays import LazyArray, RawArray, check_numeric, reading
from geometry.checks import InputError, require_memory

TIFF_ENDINGS = (".tif", ".tiff")
IMAGE_ENDINGS = (*TIFF_ENDINGS, ".png")


def _grey(image: np.ndarray, path: Path) -> np.ndarray:
    """Drop the channels of a grey image that was saved in colour."""
    if image.ndim == 2:
        return image
    if image.shape[2] > 2 and (image[..., 1:3] != image[..., :1]).any():
        raise InputError(f"{path} is a colour image. Save it in grey levels.")
    return image[..., 0]


@dataclass(frozen=True)
class _DecodedImages:
    """The images of one file, `[image, row, col]`, each of which has to be decoded whole."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return (1, *self.shape[1:])

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        import tifffile

        require_memory(16 * math.prod(self.shape[1:]), f"An image of {self.path}", "Check the file.")
        with reading(self.path, "an image"):
            if self.path.suffix.lower() not in TIFF_ENDINGS:
                import imageio.v3 as imageio

                return _grey(imageio.imread(self.path, index=0), self.path)[None][index]
            with tifffile.TiffFile(self.path) as file:
                planes = self.shape[0] // len(file.pages)
                images = []
                for number in range(self.shape[0])[index[0]]:
                    image = file.pages[number // planes].asarray()
                    image = image[number % planes] if planes > 1 else _grey(image, self.path)
                    images.append(image[index[1:]].copy())
                return np.stack(images)


def _open_tiff(path: Path) -> tuple[LazyArray, float | None]:
    import tifffile

    complaints: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")
    collect: Any = complaints.append
    logger.addFilter(collect)  # also keeps them off the terminal
    try:
        with tifffile.TiffFile(path) as file:
            first, series = file.pages.first, file.series[0]
            image = (first.imagelength, first.imagewidth)
            pixel = None
            if file.is_imagej and "unit" in file.imagej_metadata and "XResolution" in first.tags:
                pixels, length = first.tags["XResolution"].value
                pixel = length / pixels if pixels else None
            planes = first.shape[0] if first.shape[1:] == image else 1
            count = len(file.pages) * planes
            if any(record.levelno >= logging.ERROR or "corrupt" in record.getMessage() for record in complaints):
                raise ValueError(complaints[0].getMessage())
            if len(file.series) == 1 and series.dataoffset is not None and series.shape[-2:] == image:
                shape = (math.prod(series.shape[:-2]), *image)
                dtype = np.dtype(file.byteorder + series.dtype.char)
                return RawArray(path.absolute(), series.dataoffset, dtype, shape), pixel
            for number, page in enumerate(file.pages):
                if page.shape != first.shape:
                    raise InputError(
                        f"The pages of {path} differ in size: page 0 is {first.shape} and page {number} is "
                        f"{page.shape}. Save the projections alone."
                    )
            if page.dataoffsets[-1] + page.databytecounts[-1] > path.stat().st_size:
                raise ValueError("its last image ends beyond the end of the file")
            return _DecodedImages(path.absolute(), (count, *image), first.dtype), pixel
    finally:
        logger.removeFilter(collect)


def open_image(path: Path) -> tuple[LazyArray, float | None]:
    """`[image, row, col]`, and the pixel size if the file gives it."""
    with reading(path, "an image"):
        if path.suffix.lower() in TIFF_ENDINGS:
            array, pixel = _open_tiff(path)
        else:
            import imageio.v3 as imageio

            properties = imageio.improps(path, index=0, plugin="pillow")
            array, pixel = _DecodedImages(path.absolute(), (1, *properties.shape[:2]), properties.dtype), None
    check_numeric(array.dtype, path)
    return array, pixel


class ImageSeries:
    """Image files in order, as one array `[image, row, col]`."""

    def __init__(self, paths: list[Path]) -> None:
        opened = [open_image(path) for path in paths]
        self.parts, self.pixel_size = [array for array, _ in opened], opened[0][1]
        first = self.parts[0]
        for path, part in zip(paths, self.parts, strict=True):
            if part.shape[1:] != first.shape[1:]:
                raise InputError(
                    f"The images differ in size: {paths[0].name} is {first.shape[1]} x {first.shape[2]} and "
                    f"{path.name} is {part.shape[1]} x {part.shape[2]}. Move the odd one out, or give a pattern."
                )
        self.starts = np.cumsum([0] + [part.shape[0] for part in self.parts])
        self.shape: tuple[int, ...] = (int(self.starts[-1]), *first.shape[1:])
        self.dtype = np.result_type(*{part.dtype for part in self.parts})
        self.chunks = next((part.chunks for part in self.parts if isinstance(part, _DecodedImages)), None)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        first, stop, _ = index[0].indices(self.shape[0])
        touched = np.flatnonzero((self.starts[1:] > first) & (self.starts[:-1] < stop))
        spans = ((k, slice(max(first - self.starts[k], 0), stop - self.starts[k])) for k in touched)
        return np.concatenate([self.parts[k][(span, *index[1:])] for k, span in spans])
