"""How the direct methods read a circular cone scan: each slab from the detector rows that it meets."""

import numpy as np

from ctrecon.methods.direct.rectification import Rectification
from ctrecon.methods.source import Source
from geometry.orbits import Orbit


def central_sinogram(orbit: Orbit, source: Source, height: float) -> tuple[np.ndarray, bool]:
    """Return the sinogram of the plane at `height` above the source's, and whether the detector reaches that plane.

    If it does not, the sinogram is that of the row nearest to the plane.
    """
    beam = orbit.beam
    rectification = Rectification(orbit, beam.row_pitch / beam.magnification)
    wanted = beam.center_row + height * beam.magnification / beam.row_pitch
    level = np.clip(wanted, 0, beam.rows - 1)
    rows = range(int(np.floor(level)), int(np.ceil(level)) + 1)
    measured = source.detector_sinograms(rectification.real_rows(rows))
    lines = rectification.views(measured.transpose(1, 0, 2), np.arange(beam.views), rows)
    sinogram = lines[:, 0] + np.float32(level % 1) * (lines[:, -1] - lines[:, 0])
    return sinogram, 0 <= beam.center_row <= beam.rows - 1 and not orbit.climb
