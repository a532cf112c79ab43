"""The voxel-driven backprojection of FBP and FDK, from a flat detector through the axis."""

import numpy as np

from geometry.kernels.compile import kernel
from geometry.kernels.vectors import (
    NARROW,
    count8,
    gather,
    lane,
    larger,
    load8,
    pick,
    smaller,
    store,
    whole_part,
)

LINE_BORDER = NARROW + 2  # zeros after each filtered line, so that a whole vector may be loaded from its end


@kernel
def backproject_plane(
    lines: np.ndarray,
    turns: np.ndarray,
    nearness: float,
    middle: float,
    step: float,
    rows: np.ndarray,
    picture: np.ndarray,
    sums: np.ndarray,
) -> None:
    """As `backproject_filtered`, for `lines[view, col]` with a zero before them and `LINE_BORDER` after.

    `sums` is scratch for a row and one more vector.
    """
    side, width = len(picture), lines.shape[1]
    half = (side - 1) / 2
    for row in rows:
        y = half - row
        sums[:] = 0
        for view in range(len(lines)):
            cos, sin = turns[view, 0], turns[view, 1]
            for col in range(0, side, NARROW):
                x = count8() + np.float32(col - half)
                zoom = 1 / larger(x * (-sin * nearness) + (1 + y * cos * nearness), 0.05)
                places = smaller(larger((x * (cos * step) + y * sin * step) * zoom + middle, 0), width - LINE_BORDER)
                lefts = whole_part(places)
                ends = lane(lefts, 0), lane(lefts, NARROW - 1)
                first = min(ends)
                if max(ends) - first < NARROW:
                    at, within = view * width + int(first), lefts - first
                    left, right = pick(load8(lines, at), within), pick(load8(lines, at + 1), within)
                else:
                    left, right = gather(lines, view * width, lefts), gather(lines, view * width + 1, lefts)
                values = (left + (places - lefts) * (right - left)) * (zoom * zoom)
                store(sums, col, load8(sums, col) + values)
        for col in range(side):
            picture[row, col] += sums[col]


@kernel
def backproject_filtered(
    filtered: np.ndarray,
    turns: np.ndarray,
    nearness: float,
    middle: tuple[float, float],
    steps: tuple[float, float],
    rows: np.ndarray,
    volume: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Add `filtered[view, row, col]`, whose border is zero, to these `rows` of `volume`.

    `nearness` is a voxel over the source's distance. The axis meets the source's plane at (row, col) `middle`,
    and a voxel there spans `steps` rows and columns. `scratch` is `[3, side]`.
    """
    depth, side, _ = volume.shape
    height, width = filtered.shape[1:]
    places, zooms, weights = scratch[0], scratch[1], scratch[2]
    half, one = np.float32((side - 1) / 2), np.float32(1)
    for view in range(len(filtered)):
        cos, sin, image = np.float32(turns[view, 0]), np.float32(turns[view, 1]), filtered[view]
        for row in rows:
            y = half - np.float32(row)
            for col in range(side):
                x = np.float32(col) - half
                zoom = one / max(one + (y * cos - x * sin) * np.float32(nearness), np.float32(0.05))
                place = np.float32(middle[1]) + (x * cos + y * sin) * zoom * np.float32(steps[1])
                places[col] = min(max(place, np.float32(0)), np.float32(width - 2))
                zooms[col], weights[col] = zoom, zoom * zoom
            for k in range(depth):
                line, z = volume[k, row], np.float32((k - (depth - 1) / 2) * steps[0])
                for col in range(side):
                    left = np.uint32(places[col])
                    right, across = left + np.uint32(1), places[col] - np.float32(left)
                    up = min(max(np.float32(middle[0]) + z * zooms[col], np.float32(0)), np.float32(height - 1.01))
                    top = np.uint32(up)
                    below = top + np.uint32(1)
                    value = image[top, left] + across * (image[top, right] - image[top, left])
                    other = image[below, left] + across * (image[below, right] - image[below, left])
                    value += (up - np.float32(top)) * (other - value)
                    line[col] += weights[col] * value
