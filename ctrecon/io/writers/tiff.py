"""TIFF out, as Fiji reads it: one file, or a folder with a file for each slice."""

import json
import math
from pathlib import Path

import numpy as np

from ctrecon.io.writers.writer import Images, Settings, Shape, Writer

_CLASSIC_TIFF_BYTES = 2**32 - 2**26


def _write_tiff(path: Path, shape: Shape, images: Images, settings: Settings) -> None:
    import tifffile

    pixel, unit = settings["pixel_size"], settings.get("unit") or "unit"
    if unit == "m":  # a TIFF holds its resolution as a ratio of 32-bit numbers
        pixel, unit = pixel * 1e6, "um"
    spacing = settings.get("slice_spacing", settings["pixel_size"]) * pixel / settings["pixel_size"]
    unit = "".join(letter for letter in unit if letter.isascii() and letter.isalnum()) or "unit"
    description = tifffile.imagej_description(shape, axes="ZYX"[-len(shape) :], unit=unit, spacing=spacing)
    with tifffile.TiffWriter(path, bigtiff=4 * math.prod(shape) > _CLASSIC_TIFF_BYTES) as file:
        file.write(
            iter(images),
            shape=shape,
            dtype=np.float32,
            photometric="minisblack",
            metadata=None,
            description=description + f"ctrecon={json.dumps(settings).replace('=', ':')}\n",
            software="ctrecon",
            resolution=(min(max(1 / pixel, 1e-9), 4e9),) * 2,
            resolutionunit="NONE",
        )


def _write_tiff_series(path: Path, shape: Shape, images: Images, settings: Settings) -> None:
    path.mkdir()
    for number, image in enumerate(images, settings.get("first_slice", 0)):
        _write_tiff(path / f"slice_{number:05d}.tif", shape[-2:], [image], settings)


WRITER = Writer((".tif", ".tiff"), _write_tiff)
SERIES_WRITER = Writer(("",), _write_tiff_series, is_folder=True)
