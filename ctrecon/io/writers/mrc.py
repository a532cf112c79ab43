"""MRC out, with the pixel size in ångströms if the unit is known."""

import math
from pathlib import Path

import numpy as np

from ctrecon.io.writers.writer import Images, Settings, Shape, Writer

_ANGSTROMS = {"m": 1e10, "cm": 1e8, "mm": 1e7, "um": 1e4, "nm": 10.0}


def _write(path: Path, shape: Shape, images: Images, settings: Settings) -> None:
    """The library makes the header of one pixel. The slices follow it one by one, and it is then corrected."""
    import mrcfile

    pixel, scale = settings["pixel_size"], _ANGSTROMS.get(settings.get("unit") or "", 1.0)
    with mrcfile.new(path, np.zeros((1,) * len(shape), np.float32)) as template:
        header = template.header.copy()
    counts = header.nx, header.ny, header.nz = header.mx, header.my, header.mz = (*shape[::-1], 1)[:3]
    header.cella = tuple(np.multiply(counts, (pixel, pixel, settings.get("slice_spacing") or pixel)) * scale)
    header.label[0] = f"ctrecon {settings.get('method', '')}".ljust(80)
    low, high, total, squares = np.inf, -np.inf, 0.0, 0.0
    with path.open("wb") as file:
        file.seek(header.nbytes)
        for image in images:
            file.write(image.astype(np.float32).tobytes())
            low, high = min(low, image.min()), max(high, image.max())
            total, squares = total + image.sum(dtype=float), squares + np.square(image, dtype=float).sum()
        mean = total / math.prod(shape)
        header.dmin, header.dmax, header.dmean = low, high, mean
        header.rms = math.sqrt(max(squares / math.prod(shape) - mean**2, 0))
        file.seek(0)
        file.write(header.tobytes())


WRITER = Writer((".mrc",), _write)
