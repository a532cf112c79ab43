"""The coefficients that show a given picture, for a reconstruction to start from."""

import numpy as np

from ctrecon.solvers.solver import Solver
from geometry.blobs import Blob
from geometry.lattice import Lattice

# Of the picture's range. No sum of blobs follows a sharp edge closely, so wider ones are tried in turn.
_TOLERANCES = (0.1, 0.2, 0.4)


def _nearest_pixels(picture: np.ndarray, lattice: Lattice, pixel: float) -> np.ndarray:
    col, row = np.rint(lattice.centers().T * [[1], [-1]] / pixel + (len(picture) - 1) / 2).astype(int)
    return np.pad(picture, 1)[np.clip(row + 1, 0, len(picture) + 1), np.clip(col + 1, 0, len(picture) + 1)]


def coefficients_of(picture: np.ndarray, solver: Solver) -> np.ndarray:
    task, lattice = solver.task, solver.lattice
    assert isinstance(lattice, Lattice)
    pixel = task.field.pixel_size / task.unit
    if task.method.name != "art-tv" and task.method.basis != "pixel" and np.ptp(picture):
        from ctrecon.feasibility.representation import fit_blobs

        for share in _TOLERANCES:
            fit = fit_blobs(picture, lattice, task.method.blob or Blob(), pixel, share * float(np.ptp(picture)))
            if fit.status in ("feasible", "optimal"):
                return np.asarray(fit.x)
    return _nearest_pixels(picture, lattice, pixel)
