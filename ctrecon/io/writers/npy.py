"""NumPy .npy out."""

from pathlib import Path

import numpy as np

from ctrecon.io.writers.writer import Images, Settings, Shape, Writer


def _write(path: Path, shape: Shape, images: Images, settings: Settings) -> None:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})
        for image in images:
            file.write(image.astype("<f4").tobytes())


WRITER = Writer((".npy",), _write)
