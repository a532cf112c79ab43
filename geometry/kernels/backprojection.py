"""The voxel-driven backprojection of FBP and FDK, from a flat detector through the axis."""

import numpy as np

from geometry.kernels.compile import kernel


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
    """Add `filtered[view, row, col]`, whose border is zero unless it has one row, to these `rows` of `volume`.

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
                    left, top = np.uint32(places[col]), np.uint32(0)
                    right, across = left + np.uint32(1), places[col] - np.float32(left)
                    if height == 1:
                        value = image[top, left] + across * (image[top, right] - image[top, left])
                    else:
                        up = min(max(np.float32(middle[0]) + z * zooms[col], np.float32(0)), np.float32(height - 1.01))
                        top = np.uint32(up)
                        below = top + np.uint32(1)
                        value = image[top, left] + across * (image[top, right] - image[top, left])
                        other = image[below, left] + across * (image[below, right] - image[below, left])
                        value += (up - np.float32(top)) * (other - value)
                    line[col] += weights[col] * value
