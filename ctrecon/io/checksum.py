"""A short name for the values of arrays, by which a change in them is noticed."""

import zlib

import numpy as np


def checksum(*arrays: np.ndarray) -> str:
    value = 0
    for array in arrays:
        for part in array if array.ndim > 2 else [array]:
            value = zlib.crc32(np.ascontiguousarray(part).data, value)
    return f"checksum {value:08x}"
