"""OME-Zarr volumes, in and out."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.arrays import reading
from ctrecon.io.recording import Recording
from geometry.checks import InputError

_UNITS = {"m": "meter", "cm": "centimeter", "mm": "millimeter", "um": "micrometer", "nm": "nanometer"}
_TILE = 512


def import_zarr() -> Any:
    try:
        import zarr
    except ImportError:
        raise InputError(
            "Zarr needs the cluster extra. From the ctrecon folder run: pip install '.[cluster]'"
        ) from None
    return zarr


def read_zarr(path: Path) -> Recording:
    zarr = import_zarr()
    with reading(path, "Zarr"):
        node = zarr.open(str(path.absolute()), mode="r")
        if isinstance(node, zarr.Array):
            return Recording("Zarr", node, linked_files=[path])
        if not (pyramids := node.attrs.get("ome", node.attrs).get("multiscales")):
            raise InputError(f"{path} is a Zarr group and no OME-Zarr image. Give the folder of an array inside it.")
        finest = pyramids[0]["datasets"][0]
        steps = [step for owner in (finest, pyramids[0]) for step in owner.get("coordinateTransformations", [])]
        pixel = math.prod(step["scale"][-1] for step in steps if "scale" in step)
        return Recording("OME-Zarr", node[finest["path"]], picture_pixel=pixel, linked_files=[path])


def _halved(image: np.ndarray) -> np.ndarray:
    even = image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2]
    return (even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]) / 4


def write_zarr(path: Path, shape: tuple[int, ...], images: Iterable[np.ndarray], settings: dict[str, Any]) -> None:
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
