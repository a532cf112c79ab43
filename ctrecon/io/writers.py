"""Pictures and volumes out. Every writer takes one slice at a time, so no volume is ever held."""

import json
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.mrc import write_mrc
from ctrecon.io.ome_zarr import import_zarr, write_zarr
from ctrecon.io.outputs import check_output, whole_or_nothing
from geometry.checks import InputError

Shape = tuple[int, ...]
Images = Iterable[np.ndarray]
Settings = dict[str, Any]

_CLASSIC_TIFF_BYTES = 2**32 - 2**26


def _write_npy(path: Path, shape: Shape, images: Images, settings: Settings) -> None:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})
        for image in images:
            file.write(image.astype("<f4").tobytes())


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


def _write_png(path: Path, shape: Shape, images: Images, settings: Settings) -> None:
    import imageio.v3 as imageio
    from PIL.PngImagePlugin import PngInfo

    (image,) = images
    low, high = display_window(image)
    notes = PngInfo()
    notes.add_text("ctrecon", json.dumps(settings | {"window": [low, high]}))
    grey = np.rint(np.clip((image - low) / (high - low), 0, 1) * 255).astype(np.uint8)
    imageio.imwrite(path, grey, extension=".png", pnginfo=notes)


def _write_hdf5(path: Path, shape: Shape, images: Images, settings: Settings) -> None:
    import h5py

    from ctrecon.io.hdf5 import RESULT_VERSION

    # Through a Python file, a full disk is a plain OSError and leaves HDF5 in a sound state.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(ctrecon_format="result", ctrecon_format_version=RESULT_VERSION)
        file.attrs["settings"] = json.dumps({key: value for key, value in settings.items() if key != "history"})
        file["history"] = json.dumps(settings.get("history", []))
        dataset = file.create_dataset("image", shape, np.float32)
        dataset.attrs["pixel_size"] = settings["pixel_size"]
        for index, image in enumerate(images):
            dataset[index if len(shape) == 3 else ...] = image


_WRITERS: dict[str, Callable[[Path, Shape, Images, Settings], None]] = {
    ".npy": _write_npy,
    ".tif": _write_tiff,
    ".tiff": _write_tiff,
    ".png": _write_png,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
    ".mrc": write_mrc,
    ".zarr": write_zarr,
    "": _write_tiff_series,
}


def display_window(image: np.ndarray) -> tuple[float, float]:
    """The values shown as black and white: all but the outer thousandths."""
    values = image[np.isfinite(image)]
    low, high = (float(value) for value in np.percentile(values, (0.1, 99.9))) if values.size else (0.0, 0.0)
    return (low, high) if high > low else (low, max(float(values.max(initial=low)), low + max(abs(low), 1e-30)))


def check_picture_output(
    path: Path, overwrite: bool, shape: Shape = (1, 1), inputs: Iterable[Path] = (), copies: int = 1
) -> None:
    """Refuse now what `write_picture` would fail on. The disk must hold `copies` of the volume."""
    ending = path.suffix.lower()
    if ending not in _WRITERS:
        raise InputError(
            f"Cannot write the format {path.suffix!r}. End the output in .tif, .h5, .npy, .png, .mrc or .zarr, "
            "or in nothing for a folder of TIFFs."
        )
    if ending == ".png" and math.prod(shape[:-2]) > 1:
        raise InputError(f"A PNG holds one slice, and there are {shape[0]}. Pick one with --slices, or write .tif.")
    if ending == ".zarr":
        import_zarr()
    check_output(path, overwrite, inputs, 4 * copies * math.prod(shape), folder=ending in ("", ".zarr"))


def write_picture(path: Path, shape: Shape, images: Images, settings: Settings, scratch: Path | None = None) -> None:
    """Write `images`, each `[row, col]`, in the format of the ending. `settings` has at least `pixel_size`."""
    writer = _WRITERS[path.suffix.lower()]
    if writer is not _write_hdf5:
        settings = {key: value for key, value in settings.items() if key != "history"}
    with whole_or_nothing(path, scratch) as draft:
        writer(draft, tuple(int(length) for length in shape), images, settings)
