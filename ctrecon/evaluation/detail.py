"""Which part of a picture is worth a close look."""

import numpy as np

from ctrecon.io.cards import pooled

_COARSE_CELLS = 128


def _best_start(scores: np.ndarray, shape: tuple[int, ...], part: tuple[int, ...]) -> tuple[slice, ...]:
    """`scores` cover `shape` coarsely."""
    from scipy import ndimage

    scales = np.divide(shape, scores.shape)
    sums = ndimage.uniform_filter(scores, np.maximum(np.rint(part / scales), 1).astype(int), mode="constant")
    middle = (np.array(np.unravel_index(np.argmax(sums), sums.shape)) + 0.5) * scales
    starts = np.clip(np.rint(middle - np.divide(part, 2)), 0, np.maximum(np.subtract(shape, part), 0)).astype(int)
    return tuple(
        slice(start, min(start + length, whole))
        for start, length, whole in zip(starts.tolist(), part, shape, strict=True)
    )


def _coarse(image: np.ndarray) -> np.ndarray:
    return pooled(np.nan_to_num(image), *(max(side // _COARSE_CELLS, 1) for side in image.shape))


def busiest_part(image: np.ndarray, part: tuple[int, ...], shape: tuple[int, ...] | None = None) -> tuple[slice, ...]:
    """That with the most edges. `image` may be a picture or a volume, and a coarse likeness of one of `shape`."""
    coarse = _coarse(image) if shape is None else image
    edges = sum(np.abs(np.diff(coarse, axis=axis, append=coarse.take([-1], axis))) for axis in (-1, -2))
    return _best_start(np.asarray(edges), shape or image.shape, part)


def most_changed_part(before: np.ndarray, after: np.ndarray, side: int) -> tuple[slice, ...]:
    return _best_start(_coarse((after - before) ** 2), after.shape, (side, side))
