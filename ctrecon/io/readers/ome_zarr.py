"""A Zarr array, or the finest level of an OME-Zarr image."""

import math
from typing import Any

from ctrecon.io.arrays import reading
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording
from geometry.checks import InputError


def import_zarr() -> Any:
    try:
        import zarr
    except ImportError:
        raise InputError(
            "Zarr needs the cluster extra. From the ctrecon folder run: pip install '.[cluster]'"
        ) from None
    return zarr


def _read(location: Location) -> Recording:
    zarr, path = import_zarr(), location.path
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


def _accepts(location: Location) -> bool:
    path = location.path
    is_marked = any((path / name).is_file() for name in (".zarray", ".zgroup", "zarr.json"))
    return path.is_dir() and (path.suffix.lower() == ".zarr" or is_marked)


READER = Reader("Zarr", _accepts, _read)
