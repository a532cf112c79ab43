"""OME-Zarr output, with a pyramid of downsampled levels."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.encoding import dtype_of
from ctrecon.io.readers.ome_zarr import import_zarr
from ctrecon.io.writers.placement import first_voxel, voxel_size
from ctrecon.io.writers.writer import Draft, Settings, Shape, Writer

_UNITS = {"m": "meter", "cm": "centimeter", "mm": "millimeter", "um": "micrometer", "nm": "nanometer"}
_UNITS |= {"angstrom": "angstrom"}
_TILE = 512  # pixels on a chunk's side; larger chunks mean fewer files, but more to load for a small region


def _halved(image: np.ndarray) -> np.ndarray:
    """Bin an image 2 x 2, dropping an odd last row or column."""
    even = image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2].astype(np.float32)
    means = (even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]) / 4
    return means if image.dtype.kind == "f" else np.rint(means).astype(image.dtype)


def _begin(path: Path, shape: Shape, settings: Settings) -> int:
    """Create an empty OME-Zarr 0.4 pyramid. Each level halves the rows and columns, until a slice fits one chunk."""
    group = import_zarr().open_group(str(path), mode="w", zarr_format=2)
    levels: list[Any] = []
    datasets = []
    voxel, unit = np.array(voxel_size(settings)), _UNITS.get(settings.get("unit") or "")
    while not levels or max(levels[-1].shape[-2:]) > _TILE:
        level = len(levels)
        sides = tuple(side >> level for side in shape[-2:])
        levels.append(
            group.create_array(
                str(level),
                shape=(*shape[:-2], *sides),
                dtype=dtype_of(settings).name,
                compressors=None,
                chunks=(1, *(min(side, _TILE) for side in sides))[-len(shape) :],
                chunk_key_encoding={"name": "v2", "separator": "/"},
            )
        )
        binned = np.array([1, 2**level, 2**level])
        scale = (voxel * binned)[-len(shape) :].tolist()
        # The first coarse pixel lies at the middle of the fine ones that it averages.
        shift = (voxel * (first_voxel(settings) + (binned - 1) / 2))[-len(shape) :].tolist()
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    axes = [{"name": name, "type": "space"} | ({"unit": unit} if unit else {}) for name in "zyx"[-len(shape) :]]
    group.attrs["multiscales"] = [{"version": "0.4", "name": "reconstruction", "axes": axes, "datasets": datasets}]
    return 0


def _opened(draft: Draft) -> Any:
    return import_zarr().open_group(str(draft.path), mode="r+", zarr_format=2)


def _put(draft: Draft, index: int, image: np.ndarray) -> list[Path]:
    """Write one slice to every level, and return the chunk files that hold it."""
    group, is_stack, files = _opened(draft), len(draft.shape) == 3, []
    for level in group.attrs["multiscales"][0]["datasets"]:
        group[level["path"]][index if is_stack else ...] = image
        files += list((draft.path / level["path"] / (str(index) if is_stack else "")).glob("*/*"))
        image = _halved(image)
    return files


def _get(draft: Draft, index: int) -> np.ndarray:
    return np.asarray(_opened(draft)["0"][index if len(draft.shape) == 3 else ...])


def _finish(draft: Draft, settings: Settings) -> None:
    _opened(draft).attrs["ctrecon"] = settings


def _record(path: Path) -> str:
    return json.dumps(json.loads((path / ".zattrs").read_bytes()).get("ctrecon"))


WRITER = Writer(
    (".zarr",), _begin, _put, _finish, check=lambda _: import_zarr(), is_folder=True, record=_record, get=_get
)
