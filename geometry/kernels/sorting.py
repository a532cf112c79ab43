"""A fan's rays sorted into parallel views with even cells."""

import numpy as np

from geometry.kernels.compile import kernel


@kernel
def sort_fan(
    fan: np.ndarray,
    wraps: bool,
    first_views: np.ndarray,
    view_taps: np.ndarray,
    first_cells: np.ndarray,
    cell_taps: np.ndarray,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    """Interpolate `fan[view, cell]` between views into `line`, and that between cells into each view of `out`.

    For the first view of `out`, cell c takes `view_taps[c]` of the views from `first_views[c]` on.
    """
    views, cells = fan.shape
    for view in range(len(out)):
        for cell in range(cells):
            first, value = first_views[cell] + view, np.float32(0)
            if 0 <= first <= views - 4:
                for k in range(4):
                    value += view_taps[cell, k] * fan[np.uint32(first + k), cell]
            else:
                for k in range(4):
                    if wraps or 0 <= first + k < views:
                        value += view_taps[cell, k] * fan[(first + k) % views, cell]
            line[cell] = value
        for cell in range(out.shape[1]):
            value = np.float32(0)
            for k in range(6):
                value += cell_taps[cell, k] * line[np.uint32(min(max(first_cells[cell] + k, 0), cells - 1))]
            out[view, cell] = value
