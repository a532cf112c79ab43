"""Exact lengths of rays in cubic voxels, by stepping from each face that a ray crosses to the next."""

import math

import numpy as np

from geometry.kernels.compile import helper, kernel

PROJECT, BACKPROJECT, LIST = range(3)
_TINY = 1e-12  # A ray that moves less than this along an axis is taken to be parallel to it.


@helper
def _crossing(start: float, rate: float, count: int) -> tuple[float, float]:
    """Return where a ray enters and leaves the range from 0 to `count` of one axis."""
    if abs(rate) < _TINY:
        return (-np.inf, np.inf) if 0 <= start < count else (np.inf, -np.inf)
    return min(-start / rate, (count - start) / rate), max(-start / rate, (count - start) / rate)


@helper
def _first_face(start: float, rate: float, count: int, enter: float) -> tuple[int, int, float, float]:
    """Return, along one axis, the first voxel, the step, where the ray leaves that voxel, and the length of a step."""
    voxel = min(max(math.floor(start + enter * rate), 0), count - 1)
    if abs(rate) < _TINY:
        return voxel, 0, np.inf, np.inf
    return voxel, 1 if rate > 0 else -1, (voxel + (rate > 0) - start) / rate, abs(1 / rate)


@kernel
def trace_voxels(
    action: int,
    frame: np.ndarray,
    is_divergent: bool,
    samples: int,
    volume: np.ndarray,
    image: np.ndarray,
    entries: np.ndarray,
) -> int:
    """Trace one view, with `samples` x `samples` rays in each detector pixel. Lengths are in voxels.

    `frame` holds the source or the ray direction, the first pixel, and the steps to the next column and row. Each is
    (slice, row, column), counted from the volume's corner. PROJECT adds to `image[row, col]`, and BACKPROJECT to
    `volume`. LIST writes (pixel, voxel, weight) to the rows of `entries`, and returns their number.
    """
    (depth, rows, cols), count, share = volume.shape, 0, 1 / samples**2
    for ray in range(image.size * samples**2):
        pixel, sample = divmod(ray, samples**2)
        row, col = divmod(pixel, image.shape[1])
        a, b = col + (sample % samples + 0.5) / samples - 0.5, row + (sample // samples + 0.5) / samples - 0.5
        z = frame[1, 0] + a * frame[2, 0] + b * frame[3, 0]
        y = frame[1, 1] + a * frame[2, 1] + b * frame[3, 1]
        x = frame[1, 2] + a * frame[2, 2] + b * frame[3, 2]
        dz, dy, dx = z * is_divergent - frame[0, 0], y * is_divergent - frame[0, 1], x * is_divergent - frame[0, 2]
        norm = math.sqrt(dz * dz + dy * dy + dx * dx)
        dz, dy, dx = dz / norm, dy / norm, dx / norm
        spans = _crossing(z, dz, depth), _crossing(y, dy, rows), _crossing(x, dx, cols)
        at, leave = max(spans[0][0], spans[1][0], spans[2][0]), min(spans[0][1], spans[1][1], spans[2][1])
        if not at < leave:
            continue
        k, step_k, face_k, apart_k = _first_face(z, dz, depth, at)
        j, step_j, face_j, apart_j = _first_face(y, dy, rows, at)
        i, step_i, face_i, apart_i = _first_face(x, dx, cols, at)
        total = 0.0
        while 0 <= k < depth and 0 <= j < rows and 0 <= i < cols:
            face = min(face_k, face_j, face_i)
            weight, at = max(face - at, 0.0) * share, max(face, at)
            if action == PROJECT:
                total += weight * volume[k, j, i]
            elif action == BACKPROJECT:
                volume[k, j, i] += weight * image[row, col]
            else:
                entries[count, 0], entries[count, 1], entries[count, 2] = pixel, (k * rows + j) * cols + i, weight
                count += 1
            if face == face_i:
                i, face_i = i + step_i, face_i + apart_i
            elif face == face_j:
                j, face_j = j + step_j, face_j + apart_j
            else:
                k, face_k = k + step_k, face_k + apart_k
        if action == PROJECT:
            image[row, col] += total
    return count
