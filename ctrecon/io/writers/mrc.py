"""MRC out, with the pixel size in ångströms if the unit is known."""

import math
from pathlib import Path

import numpy as np

from ctrecon.io.writers.writer import Draft, Settings, Shape, Writer

_ANGSTROMS = {"m": 1e10, "cm": 1e8, "mm": 1e7, "um": 1e4, "nm": 10.0}


def _begin(path: Path, shape: Shape, settings: Settings) -> int:
    """The library makes the header of one pixel, which is then corrected."""
    import mrcfile

    pixel, scale = settings["pixel_size"], _ANGSTROMS.get(settings.get("unit") or "", 1.0)
    with mrcfile.new(path, np.zeros((1,) * len(shape), np.float32)) as template:
        header = template.header.copy()
    counts = header.nx, header.ny, header.nz = header.mx, header.my, header.mz = (*shape[::-1], 1)[:3]
    header.cella = tuple(np.multiply(counts, (pixel, pixel, settings.get("slice_spacing") or pixel)) * scale)
    path.write_bytes(header.tobytes())
    return int(header.nbytes)


def _finish(draft: Draft, settings: Settings) -> None:
    """The header holds the statistics of the values, so they are read once more."""
    from mrcfile.dtypes import HEADER_DTYPE

    low, high, total, squares, count = np.inf, -np.inf, 0.0, 0.0, math.prod(draft.shape)
    with draft.path.open("r+b") as file:
        header = np.frombuffer(bytearray(file.read(draft.offset)), HEADER_DTYPE).view(np.recarray)[0]
        for _ in range(math.prod(draft.shape[:-2])):
            image = np.fromfile(file, "<f4", math.prod(draft.shape[-2:]))
            low, high = min(low, image.min()), max(high, image.max())
            total, squares = total + image.sum(dtype=float), squares + np.square(image, dtype=float).sum()
        header.dmin, header.dmax, header.dmean = low, high, total / count
        header.rms = math.sqrt(max(squares / count - (total / count) ** 2, 0))
        header.label[0] = f"ctrecon {settings.get('method', '')}".ljust(80)
        file.seek(0)
        file.write(header.tobytes())


WRITER = Writer((".mrc",), _begin, finish=_finish)
