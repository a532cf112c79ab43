"""The coefficients that show a given picture, for a reconstruction to start from."""

import numpy as np

from ctrecon.feasibility.representation import fit_blobs
from ctrecon.methods.iterative.solver import Solver
from geometry.lattice import Lattice

# Of the picture's range. No sum of blobs follows a sharp edge closely, so wider ones are tried in turn.
_TOLERANCES = (0.1, 0.2, 0.4)


def _nearest_pixels(picture: np.ndarray, lattice: Lattice, pixel: float) -> np.ndarray:
    col, row = np.rint(lattice.centers().T * [[1], [-1]] / pixel + (len(picture) - 1) / 2).astype(int)
    return np.pad(picture, 1)[np.clip(row + 1, 0, len(picture) + 1), np.clip(col + 1, 0, len(picture) + 1)]


def coefficients_of(picture: np.ndarray, solver: Solver) -> np.ndarray:
    task, lattice = solver.task, solver.lattice
    assert isinstance(lattice, Lattice)
    pixel = task.grid.pixel_size / task.unit
    if solver.basis.blob is not None and np.ptp(picture):
        for share in _TOLERANCES:
            fit = fit_blobs(picture, lattice, solver.basis.blob, pixel, share * float(np.ptp(picture)))
            if fit.status in ("feasible", "optimal"):
                return np.asarray(fit.x)
    return _nearest_pixels(picture, lattice, pixel)
