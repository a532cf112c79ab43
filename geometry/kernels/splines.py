"""Sample filtered views where points project, with the derivatives that tell how a shift would change each sample.

A quadratic B-spline gives the value, the slopes and the curvatures from the same three by three detector pixels.
"""

import numpy as np

from geometry.kernels.compile import inlined, kernel

_ONE, _HALF = np.float32(1), np.float32(0.5)


@inlined
def _spline(before: np.float32, here: np.float32, after: np.float32, offset: np.float32) -> tuple:
    """Return the value, slope and curvature at `offset` from the middle one of three samples."""
    slope, bend = (after - before) * _HALF, after + before - here - here
    return here + bend * np.float32(0.125) + offset * (slope + offset * bend * _HALF), slope + offset * bend, bend


@inlined
def _nearest(place: np.float32, length: int) -> tuple:
    """Return the nearest pixel that has both its neighbours, and the offset from it."""
    place = min(max(place, _HALF), np.float32(length - 1.501))
    pixel = np.int32(place + _HALF)
    return np.uint32(pixel - 1), place - np.float32(pixel)


@kernel
def sample_views(views: np.ndarray, cols: np.ndarray, rows: np.ndarray, samples: np.ndarray) -> None:
    """Fill `samples[point, term, view]` from `views[view, row, col]`, at the places `cols` and `rows[point, view]`.

    With one row, the terms are the value and its derivatives by c and cc, where c is the column. With more rows they
    are the value and its derivatives by c, r, cc, cr and rr.
    """
    count, height, width = views.shape
    one, two = np.uint32(1), np.uint32(2)
    for point in range(len(cols)):
        terms = samples[point]
        for view in range(count):
            left, right = _nearest(cols[point, view], width)
            if height == 1:
                line = views[view, 0]
                terms[0, view], terms[1, view], terms[2, view] = _spline(
                    line[left], line[left + one], line[left + two], right
                )
                continue
            low, up = _nearest(rows[point, view], height)
            lower, middle, upper = views[view, low], views[view, low + one], views[view, low + two]
            a = _spline(lower[left], lower[left + one], lower[left + two], right)
            b = _spline(middle[left], middle[left + one], middle[left + two], right)
            c = _spline(upper[left], upper[left + one], upper[left + two], right)
            terms[0, view], terms[2, view], terms[5, view] = _spline(a[0], b[0], c[0], up)
            terms[1, view], terms[4, view], _ = _spline(a[1], b[1], c[1], up)
            terms[3, view] = _spline(a[2], b[2], c[2], up)[0]
