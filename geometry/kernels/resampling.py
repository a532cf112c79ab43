"""Resampling of views by Lanczos-3 interpolation, which keeps nearly all their detail, to shift or rotate them."""

import functools
from typing import NamedTuple

import numpy as np

from geometry.kernels.compile import helper, kernel

TAPS = 6  # three lobes on each side
_PHASES = 1024  # positions within a detector pixel for which the weights are tabulated


class Line(NamedTuple):
    """Sampling positions along one axis: column c of output row k is read at `firsts[k] + c * step`, in pixels.

    `bends[k, c]` is added to that, unless it is empty.
    """

    firsts: np.ndarray
    step: float
    bends: np.ndarray = np.zeros((0, 0))


class _Taps(NamedTuple):
    """For each output column, the pixel just below its sampling position and its `weights[tap, col]`.

    `runs` are the first columns of stretches within which each tap reads consecutive memory.
    """

    cells: np.ndarray
    weights: np.ndarray
    runs: np.ndarray


@functools.cache
def _table() -> np.ndarray:
    """Return the normalized Lanczos weights, `[phase, tap]`."""
    distances = np.arange(1 - TAPS // 2, 1 + TAPS // 2) - np.arange(_PHASES)[:, None] / _PHASES
    weights = np.sinc(distances) * np.sinc(distances / (TAPS // 2))
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@helper
def _fill_taps(taps: _Taps, line: Line, row: int, length: int, advance: int, table: np.ndarray) -> int:
    """Fill `taps` for one output row, and return the number of runs. Positions are clamped to the detector."""
    count, first = 0, line.firsts[row]
    for col in range(len(taps.cells)):
        bend = line.bends[row, col] if len(line.bends) else 0.0
        place = int(min(max(first + col * line.step + bend, 0.0), length - 1.0) * _PHASES + 0.5)
        cell = taps.cells[col] = place // _PHASES
        for tap in range(TAPS):
            taps.weights[tap, col] = table[place % _PHASES, tap]
        if col == 0 or cell != taps.cells[col - 1] + advance or (advance and not TAPS <= cell < length - TAPS):
            taps.runs[count] = col
            count += 1
    taps.runs[count] = len(taps.cells)
    return count


@helper
def _tap_index(cell: int, tap: int, length: int) -> int:
    return min(max(cell + tap + 1 - TAPS // 2, 0), length - 1)


@helper
def _add_products(sums: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    for k in range(len(sums)):
        sums[k] += weights[k] * values[k]


@helper
def _interpolate_near_mask(values: np.ndarray, taps: _Taps, col: int) -> float:
    """Interpolate from the two nearest pixels only. The result is masked if the nearer of them is."""
    below, above = values[taps.cells[col]], values[min(taps.cells[col] + 1, len(values) - 1)]
    lower_weight, upper_weight = taps.weights[TAPS // 2 - 1, col], taps.weights[TAPS // 2, col]
    nearer, further = (below, above) if lower_weight >= upper_weight else (above, below)
    if np.isnan(further):
        return nearer
    return (below * lower_weight + above * upper_weight) / (lower_weight + upper_weight)


@kernel
def _resample(
    views: np.ndarray,
    rows: Line,
    cols: Line,
    down: _Taps,
    along: _Taps,
    table: np.ndarray,
    line: np.ndarray,
    turned: np.ndarray,
) -> None:
    _, height, cells = views.shape
    for row in range(turned.shape[1]):
        runs_down = _fill_taps(down, rows, row, height, 0, table)
        runs_along = _fill_taps(along, cols, row, cells, 1, table)
        for view in range(len(views)):
            image, result = views[view], turned[view, row]
            for col in range(cells):
                line[col] = 0
            for run in range(runs_down):
                first, stop = down.runs[run], down.runs[run + 1]
                for tap in range(TAPS):
                    values = image[_tap_index(down.cells[first], tap, height), first:]
                    _add_products(line[first:stop], down.weights[tap, first:], values)
            for col in range(cells):
                if np.isnan(line[col]):
                    line[col] = _interpolate_near_mask(image[:, col], down, col)
            for run in range(runs_along):
                first, stop = along.runs[run], along.runs[run + 1]
                for tap in range(TAPS):
                    values = line[_tap_index(along.cells[first], tap, cells) :]
                    _add_products(result[first:stop], along.weights[tap, first:], values)
            for col in range(cells):
                if np.isnan(result[col]):
                    result[col] = _interpolate_near_mask(line, along, col)


def resample_views(views: np.ndarray, rows: Line, cols: Line) -> np.ndarray:
    """Resample `views[view, row, col]` in two passes, and return one row for each of `rows.firsts`.

    First each column is interpolated at its position in `rows`. That line is then interpolated at `cols`.
    """
    cells = views.shape[2]
    down, along = (
        _Taps(np.empty(cells, np.int64), np.empty((TAPS, cells), np.float32), np.empty(cells + 1, np.int64))
        for _ in range(2)
    )
    turned = np.zeros((len(views), len(rows.firsts), cells), np.float32)
    _resample(np.ascontiguousarray(views), rows, cols, down, along, _table(), np.empty(cells, np.float32), turned)
    return turned


def shifted_views(views: np.ndarray, rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return these `rows` of `views[view, row, col]`, each view sampled `shifts[view]` (rows, columns) further on."""
    moved = np.empty((len(views), len(rows), views.shape[2]), np.float32)
    for view, result, (down, across) in zip(views, moved, shifts, strict=True):
        if down % 1 or across % 1:
            result[:] = resample_views(view[None], Line(rows + down, 0.0), Line(np.full(len(rows), across), 1.0))[0]
        else:
            cols = np.arange(views.shape[2]) + int(across)
            view.take(rows + int(down), axis=0, mode="clip").take(cols, axis=1, mode="clip", out=result)
    return moved


def mapped_views(views: np.ndarray, held: np.ndarray, rows: np.ndarray, maps: np.ndarray, height: int) -> np.ndarray:
    """Return these `rows` of the views after an affine map: pixel (row, col) is read at `maps[view] @ (row, col, 1)`.

    Pixels that are read outside the detector, which has `height` rows, are masked. `views` holds only the ascending
    detector rows `held`, which must include all between a wanted row and the rows that it is read from.
    """
    cols, moved = np.arange(views.shape[2]), np.empty((len(views), len(rows), views.shape[2]), np.float32)
    skipped = rows - np.searchsorted(held, rows)
    for view, result, (down, across) in zip(views, moved, maps, strict=True):
        first_rows, first_cols, fall = down[0] * rows + down[2], across[0] * rows + across[2], down[1] / across[1]
        crossings = Line(first_rows - fall * first_cols - skipped, fall)
        result[:] = resample_views(view[None], crossings, Line(first_cols, across[1]))[0]
        for firsts, step, length in ((first_rows, down[1], height), (first_cols, across[1], len(cols))):
            places = (firsts - (length - 1) / 2).astype(np.float32)[:, None] + (step * cols).astype(np.float32)
            result[np.abs(places) > length / 2] = np.nan
    return moved
