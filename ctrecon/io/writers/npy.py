"""NumPy .npy out."""

from pathlib import Path

import numpy as np

from ctrecon.io.writers.writer import Settings, Shape, Writer


def _begin(path: Path, shape: Shape, settings: Settings) -> int:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})
        return file.tell()


WRITER = Writer((".npy",), _begin)
