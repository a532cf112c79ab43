"""The system matrix as a SciPy operator, for use in other solvers."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ctrecon.methods.grid import choose_grid
from ctrecon.methods.iterative.method import IterativeMethod
from ctrecon.methods.table import requested_method
from ctrecon.methods.task import Task
from ctrecon.options.python import errors_in_keywords
from geometry.blobs import Blob
from geometry.checks import InputError, one_of, require_memory
from geometry.trajectories import ConeBeam, Geometry, VectorBeam
from geometry.voxel_system import VoxelSystem


class _Lattice:
    """Blobs, or the pixels of a slice, with the system matrix that the iterative methods use."""

    def __init__(self, task: Task, basis: str, blob: Blob | None) -> None:
        method = requested_method("art", {"basis": basis, "blob": blob})
        assert isinstance(method, IterativeMethod)
        lattice = method.lattice(method.plan(task).task)
        require_memory(16 * lattice.points, "This projector", "Lower the size.")
        self._basis, self._is_volume = lattice.basis(), task.is_volume
        self._system, self._lattice = self._basis.system, self._basis.system.lattice
        self.shape = (task.beam.views * self._system.rays_per_view, self._lattice.points)

    def centers(self) -> np.ndarray:
        return self._lattice.centers() * self._system.unit

    def project(self, x: np.ndarray) -> np.ndarray:
        return self._system.project(self._lattice.pack(x.reshape(1, -1))) * np.float32(self._system.unit)

    def backproject(self, values: np.ndarray) -> np.ndarray:
        rays = np.array(values, np.float32).reshape(1, self._system.beam.views, -1)
        return self._lattice.unpack(self._system.backproject(rays)) * np.float32(self._system.unit)

    def image(self, x: np.ndarray) -> np.ndarray:
        images = self._basis.to_images(self._lattice.pack(x.reshape(1, -1)), 1)
        return images if self._is_volume else images[0]

    def matrices(self) -> Iterator[sparse.csr_array]:
        numbers = self._lattice.zeros().view(np.int32)
        self._lattice.grid(numbers)[:, self._lattice.occupied()] = np.arange(self.shape[1])
        for view in range(self._system.beam.views):
            lengths, places, weights = self._system.view_entries(view)
            starts = np.r_[0, np.cumsum(lengths)].astype(np.int32)
            entries = (weights * np.float32(self._system.unit), numbers[0, places], starts)
            yield sparse.csr_array(entries, shape=(len(lengths), self.shape[1])).sorted_indices()


class _Voxels:
    """The cubic voxels of a volume whose rays cross slices."""

    def __init__(self, task: Task) -> None:
        beam, grid = task.beam, task.grid
        assert isinstance(beam, ConeBeam | VectorBeam) and grid.depth is not None
        require_memory(8 * task.pixels, "This projector", "Lower the size.")
        self._system = system = VoxelSystem(beam, (grid.depth, grid.size, grid.size), grid.pixel_size)
        self.centers, self.project, self.backproject = system.centers, system.project, system.backproject
        self.shape = (math.prod(system.ray_shape), task.pixels)

    def image(self, x: np.ndarray) -> np.ndarray:
        return x.astype(np.float32).reshape(self._system.shape)

    def matrices(self) -> Iterator[sparse.csr_array]:
        views = self._system.ray_shape[0]
        require_memory(50 * self._system.most_entries, "One view of this matrix", "Use the operator itself.")
        for rays, voxels, weights in map(self._system.view_entries, range(views)):
            yield sparse.csr_array((weights, (rays, voxels)), shape=(self.shape[0] // views, self.shape[1]))


class Projector(LinearOperator):
    """The forward projector: `A @ x` gives the line integrals, view after view, for the coefficients `x`.

    If all coefficients are equal, the image has that attenuation everywhere. `A.T` is the exact adjoint, and both work
    in float32. `centers[n]` is the position of basis function n.

    beam: The geometry of the scan.
    size: The pixels on each side of a slice. Default: the detector's columns.
    pixel_size: The width of a pixel, in the beam's unit. Default: the ray spacing at the axis.
    depth: The slices of a cone beam's volume. Default: the detector's rows.
    basis: The basis functions, "blob" (default) or "pixel". In a volume, those pixels are cubic voxels.
    blob: The shape of the blobs in 2D, as a `Blob`. Default: `Blob()`.

    >>> from geometry.beams import ParallelBeam
    >>> A = Projector(ParallelBeam(angles_deg=[0, 90], cells=8), basis="pixel")
    >>> A.shape, round(float((A @ np.ones(64))[3]), 1)
    ((16, 64), 8.0)
    """

    @errors_in_keywords
    def __init__(
        self,
        beam: Geometry,
        *,
        size: int | None = None,
        pixel_size: float | None = None,
        depth: int | None = None,
        basis: str = "blob",
        blob: Blob | None = None,
    ) -> None:
        task = Task(beam=beam, grid=choose_grid(beam, size, pixel_size, depth))
        has_voxels = task.is_volume and one_of("--basis", basis, ("blob", "pixel")) == "pixel" and blob is None
        self._functions, self._views = _Voxels(task) if has_voxels else _Lattice(task, basis, blob), beam.views
        super().__init__(np.float32, self._functions.shape)

    @property
    def centers(self) -> np.ndarray:
        """The positions `[function, coordinate]` of the basis functions, in the beam's unit."""
        return self._functions.centers()

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._functions.project(x).ravel()

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._functions.backproject(values).ravel()

    def to_image(self, x: ArrayLike) -> np.ndarray:
        """Return the image `[row, col]`, or the volume `[slice, row, col]`, that these coefficients represent.

        x: The coefficients `[function]`, in attenuation per unit of length.
        """
        if np.size(x) != self.shape[1]:
            raise InputError(f"The projector has {self.shape[1]} coefficients, and x has {np.size(x)}.")
        return self._functions.image(np.asarray(x))

    def to_sparse(self) -> sparse.csr_array:
        """Return the system matrix `[ray, function]` itself, which takes 8 bytes for each non-zero."""
        matrices = self._functions.matrices()
        first = next(matrices)
        require_memory(20 * first.nnz * self._views, "This matrix", "Use the operator itself.")
        return sparse.vstack([first, *matrices], format="csr")
