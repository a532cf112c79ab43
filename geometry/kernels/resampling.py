"""Reading views along a slanted line, with Lanczos's window, which keeps nearly all their detail."""

import numpy as np

from geometry.kernels.compile import helper, kernel


def lanczos_taps(places: np.ndarray, length: int, taps: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices and weights `[place, tap]`. Beyond its ends a line goes on as it ended."""
    places = np.clip(places, 0, length - 1)[:, None]
    indices = np.floor(places) + np.arange(1 - taps // 2, 1 + taps // 2)
    weights = np.sinc(indices - places) * np.sinc((indices - places) / (taps // 2))
    weights /= weights.sum(axis=1, keepdims=True)
    return np.clip(indices, 0, length - 1).astype(np.int32), weights.astype(np.float32)


@helper
def _between(below: float, above: float, lower_weight: float, upper_weight: float) -> float:
    """Near a masked ray: from the two nearest, and masked if the nearer of them is."""
    nearer, further = (below, above) if lower_weight >= upper_weight else (above, below)
    if np.isnan(further):
        return nearer
    return (below * lower_weight + above * upper_weight) / (lower_weight + upper_weight)


@kernel
def resample_views(
    views: np.ndarray,
    rows: np.ndarray,
    row_weights: np.ndarray,
    cols: np.ndarray,
    col_weights: np.ndarray,
    line: np.ndarray,
    turned: np.ndarray,
    row: int,
) -> None:
    """Fill `turned[:, row]` from `views[view, row, col]`. `line` is scratch."""
    cells, taps = rows.shape
    low, high = taps // 2 - 1, taps // 2
    for view in range(len(views)):
        image = views[view]
        for col in range(cells):
            value = np.float32(0)
            for tap in range(taps):
                value += row_weights[col, tap] * image[np.uint32(rows[col, tap]), col]
            if np.isnan(value):
                below, above = image[rows[col, low], col], image[rows[col, high], col]
                value = _between(below, above, row_weights[col, low], row_weights[col, high])
            line[col] = value
        for col in range(cells):
            value = np.float32(0)
            for tap in range(taps):
                value += col_weights[col, tap] * line[np.uint32(cols[col, tap])]
            if np.isnan(value):
                value = _between(
                    line[cols[col, low]], line[cols[col, high]], col_weights[col, low], col_weights[col, high]
                )
            turned[view, row, col] = value
