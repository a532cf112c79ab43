"""OME-Zarr out, with coarser levels."""

from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.readers.ome_zarr import import_zarr
from ctrecon.io.writers.writer import Images, Settings, Shape, Writer

_UNITS = {"m": "meter", "cm": "centimeter", "mm": "millimeter", "um": "micrometer", "nm": "nanometer"}
_TILE = 512


def _halved(image: np.ndarray) -> np.ndarray:
    even = image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2]
    return (even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]) / 4


def _write(path: Path, shape: Shape, images: Images, settings: Settings) -> None:
    """OME-Zarr 0.4, with slices halved until they fit one tile."""
    group = import_zarr().open_group(str(path), mode="w", zarr_format=2)
    levels: list[Any] = []
    datasets = []
    pixel, unit = settings["pixel_size"], _UNITS.get(settings.get("unit") or "")
    while not levels or max(levels[-1].shape[-2:]) > _TILE:
        level = len(levels)
        sides = tuple(side >> level for side in shape[-2:])
        levels.append(
            group.create_array(
                str(level),
                shape=(*shape[:-2], *sides),
                dtype="float32",
                compressors=None,
                chunks=(1, *(min(side, _TILE) for side in sides))[-len(shape) :],
                chunk_key_encoding={"name": "v2", "separator": "/"},
            )
        )
        scale = [settings.get("slice_spacing", pixel), pixel * 2**level, pixel * 2**level][-len(shape) :]
        # The first coarse pixel lies at the middle of the fine ones that it averages.
        shift = [0.0, *[pixel * (2**level - 1) / 2] * 2][-len(shape) :]
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    for index, image in enumerate(images):
        for array in levels:
            array[index if len(shape) == 3 else ...] = image
            image = _halved(image)
    axes = [{"name": name, "type": "space"} | ({"unit": unit} if unit else {}) for name in "zyx"[-len(shape) :]]
    group.attrs.update(
        multiscales=[{"version": "0.4", "name": "reconstruction", "axes": axes, "datasets": datasets}], ctrecon=settings
    )


WRITER = Writer((".zarr",), _write, check=lambda _: import_zarr(), is_folder=True)
