"""The projector of a volume of cubic voxels, for cone beams and vectors."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from geometry.kernels.voxels import BACKPROJECT, LIST, PROJECT, trace_voxels
from geometry.machine import usable_cores
from geometry.trajectories import ConeBeam, VectorBeam, view_frames

_TO_VOXELS = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])  # It turns (x, y, z) into (slice, row, column).
_MOST_SAMPLES = 8


class VoxelSystem:
    """Line integrals `[view, row, col]` of a volume of this `shape` about the origin, and their exact adjoint.

    A detector pixel is the mean of at least 2 x 2 rays, and of more where the voxels are finer than the rays.
    """

    def __init__(self, beam: ConeBeam | VectorBeam, shape: tuple[int, ...], voxel_size: float) -> None:
        self.shape, self._size, self._is_divergent = shape, voxel_size, beam.divergent
        self.ray_shape = (beam.views, beam.rows, beam.cells)
        self._samples = min(max(math.ceil(beam.ray_spacing / voxel_size - 1e-6), 2), _MOST_SAMPLES)
        frames = view_frames(beam) @ _TO_VOXELS.T / voxel_size
        frames[:, 0 if beam.divergent else 1 : 2] += np.array(shape) / 2
        self._frames = frames

    def _trace(self, action: int, view: int, volume: np.ndarray, image: np.ndarray, entries: int = 0) -> np.ndarray:
        listed = np.empty((entries, 3))
        count = trace_voxels(action, self._frames[view], self._is_divergent, self._samples, volume, image, listed)
        return listed[:count]

    def centers(self) -> np.ndarray:
        """Return the (x, y, z) of each voxel, in the order of the flattened volume."""
        return (np.indices(self.shape).reshape(3, -1).T - (np.array(self.shape) - 1) / 2) @ _TO_VOXELS * self._size

    def project(self, volume: np.ndarray) -> np.ndarray:
        values, sums = np.array(volume, np.float32, order="C").reshape(self.shape), np.zeros(self.ray_shape, np.float32)
        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(lambda view: self._trace(PROJECT, view, values, sums[view]), range(len(sums))))
        return sums * np.float32(self._size)

    def backproject(self, rays: np.ndarray) -> np.ndarray:
        volume = np.zeros(self.shape, np.float32)
        for view, image in enumerate(np.array(rays, np.float32, order="C").reshape(self.ray_shape)):
            self._trace(BACKPROJECT, view, volume, image)
        return volume * np.float32(self._size)

    @property
    def most_entries(self) -> int:
        """The most entries that `view_entries` can return."""
        return math.prod(self.ray_shape[1:]) * self._samples**2 * sum(self.shape)

    def view_entries(self, view: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rays, the voxels and the weights of one view's part of the matrix. Repeated places add up."""
        blank = np.zeros(self.shape, np.float32), np.zeros(self.ray_shape[1:], np.float32)
        rays, voxels, weights = self._trace(LIST, view, *blank, self.most_entries).T
        return rays.astype(np.int64), voxels.astype(np.int64), (weights * self._size).astype(np.float32)
