"""The position of a volume's voxels in space, for the formats that record it."""

import numpy as np

from ctrecon.io.orientation import Orientation
from ctrecon.io.writers.writer import Settings, Shape


def first_voxel(settings: Settings) -> tuple[int, int, int]:
    """Return the (slice, row, col) in the whole volume at which this part of it begins."""
    (top, _), (left, _) = settings.get("region") or ((0, 0), (0, 0))
    return settings.get("first_slice", 0), top, left


def voxel_size(settings: Settings) -> tuple[float, float, float]:
    """Return the spacing of the slices, rows and columns, in the scan's unit."""
    pixel = settings["pixel_size"]
    return settings.get("slice_spacing") or pixel, pixel, pixel


def whole_slice(shape: Shape, settings: Settings) -> tuple[int, ...]:
    """Return the rows and columns of a slice before any region was cut from it."""
    return (settings["size"],) * 2 if settings.get("region") else shape[-2:]


def voxels_to_space(shape: Shape, settings: Settings) -> np.ndarray:
    """Return the 4 x 4 affine matrix from (col, row, slice, 1) to the instrument's (x, y, z, 1), in the scan's unit.

    Those axes are right-handed, with z up along the rotation axis.
    """
    middle = (np.array([settings.get("depth") or 1, *whole_slice(shape, settings)]) - 1) / 2
    steps = np.array(voxel_size(settings))[::-1] * (1, -1, 1) * Orientation.recorded_in(settings).signs
    matrix = np.diag([*steps, 1.0])
    matrix[:3, 3] = (first_voxel(settings) - middle)[::-1] * steps
    return matrix
