"""Small parts of a scan, from which guesses are made."""

import numpy as np

from ctrecon.io.frames import Frames
from geometry.checks import InputError

_SAMPLE_ROWS, _SAMPLE_BYTES = 7, 16 << 20


def sample_rows(rows: int, row_bytes: int) -> np.ndarray:
    """A few rows, spread evenly and away from the ends."""
    count = min(rows, _SAMPLE_ROWS, max(1, _SAMPLE_BYTES // row_bytes) | 1)
    return ((np.arange(count) + 0.5) * rows / count).astype(int)


def level_sample(frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """Some views of some rows of the whole detector, so that levels do not depend on `--slices`."""
    some = frames.only(np.arange(0, frames.shape[0], max(1, frames.shape[0] // 96)))
    rows = sample_rows(frames.shape[1], 4 * some.shape[0] * some.shape[2])
    sample = some.read(rows)
    if not np.isfinite(sample).any() and not any(
        np.isfinite(b).any() for _, b in frames.blocks(np.arange(frames.shape[1]))
    ):
        raise InputError("The data hold no finite value: all are NaN or infinite. Check how the file was made.")
    return sample, rows
