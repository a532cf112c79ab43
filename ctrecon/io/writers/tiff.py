"""TIFF output that Fiji can read: one stack, or a folder with a file for each slice."""

import json
import math
from pathlib import Path

import numpy as np

from ctrecon.io.encoding import dtype_of
from ctrecon.io.writers.placement import first_voxel
from ctrecon.io.writers.writer import Draft, Settings, Shape, Writer, put_in_block

_CLASSIC_TIFF_BYTES = 2**32 - 2**26  # classic TIFF's limit of 4 GiB, less room for tags; above it, BigTIFF is used


def _pixel_and_unit(settings: Settings) -> tuple[float, str]:
    """Return the pixel size and an ASCII name for its unit. Metres are converted to micrometres."""
    pixel, unit = settings["pixel_size"], settings.get("unit") or "unit"
    if unit == "m":  # a TIFF holds its resolution as a ratio of 32-bit numbers
        pixel, unit = pixel * 1e6, "um"
    return pixel, "".join(letter for letter in unit if letter.isascii() and letter.isalnum()) or "unit"


def _description(shape: Shape, settings: Settings) -> str:
    """Return the ImageDescription tag: ImageJ's metadata, followed by ctrecon's settings as JSON."""
    import tifffile

    pixel, unit = _pixel_and_unit(settings)
    spacing = (settings.get("slice_spacing") or settings["pixel_size"]) * pixel / settings["pixel_size"]
    description = tifffile.imagej_description(shape, axes="ZYX"[-len(shape) :], unit=unit, spacing=spacing)
    # ImageJ's origin is the place, in pixels of this file, of the whole volume's first voxel.
    description += "".join(
        f"{axis}origin={-first}\n" for axis, first in zip("zyx", first_voxel(settings), strict=True) if first
    )
    # Only unsigned values get a calibration function, because Fiji uses that function to represent signed ones.
    if "value_scale" in settings and dtype_of(settings).kind == "u":
        name = settings.get("value_unit", "attenuation")
        description += f"cf=0\nc0={settings['value_offset']}\nc1={settings['value_scale']}\nvunit={name}\n"
    return description + "ctrecon=" + json.dumps(settings).replace("=", "\\u003d") + "\n"


def _begin(path: Path, shape: Shape, settings: Settings) -> int:
    """Create the file with contiguous space for all slices, and return the byte offset of that space."""
    import tifffile

    is_big = dtype_of(settings).itemsize * math.prod(shape) > _CLASSIC_TIFF_BYTES
    with tifffile.TiffWriter(path, bigtiff=is_big, byteorder="<") as file:
        block = file.write(
            shape=shape,
            dtype=dtype_of(settings),
            photometric="minisblack",
            metadata=None,
            description=_description(shape, settings),
            software="ctrecon",
            resolution=(min(max(1 / _pixel_and_unit(settings)[0], 1e-9), 4e9),) * 2,
            resolutionunit="NONE",
            returnoffset=True,
        )
    assert block is not None
    return block[0]


def _finish(draft: Draft, settings: Settings) -> None:
    import tifffile

    if settings != draft.settings:
        with tifffile.TiffFile(draft.path, mode="r+b") as file:
            file.pages.first.tags["ImageDescription"].overwrite(_description(draft.shape, settings))


def _begin_series(path: Path, shape: Shape, settings: Settings) -> int:
    path.mkdir()
    return 0


def _slice_of(series: Draft, index: int) -> Draft:
    """Return the draft of the file that holds one slice of a series."""
    name = f"slice_{series.settings.get('first_slice', 0) + index:05d}.tif"
    return series._replace(path=series.path / name, shape=series.shape[-2:])


def _put_in_series(series: Draft, index: int, image: np.ndarray) -> list[Path]:
    one = _slice_of(series, index)
    return put_in_block(one._replace(offset=_begin(one.path, one.shape, one.settings)), 0, image)


def _get_from_series(series: Draft, index: int) -> np.ndarray:
    import tifffile

    return tifffile.imread(_slice_of(series, index).path)


def _finish_series(series: Draft, settings: Settings) -> None:
    for index in range(math.prod(series.shape[:-2])):
        _finish(_slice_of(series, index), settings)


def _record(path: Path) -> str | None:
    import tifffile

    if (first := min(path.glob("slice_*.tif"), default=None) if path.is_dir() else path) is None:
        return None
    with tifffile.TiffFile(first) as file:
        return (file.imagej_metadata or {}).get("ctrecon")


WRITER = Writer((".tif", ".tiff"), _begin, finish=_finish, record=_record)
SERIES_WRITER = Writer(
    ("",), _begin_series, _put_in_series, _finish_series, is_folder=True, record=_record, get=_get_from_series
)
