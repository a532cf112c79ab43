"""What a finished picture leaves unexplained in one detector row."""

import numpy as np

from ctrecon.prepare.scan import Scan
from ctrecon.result import Result
from geometry.trajectories import ConeBeam, VectorBeam
from phantoms.measurement import measure_image

_MOST_VIEWS = 180


def _sums_through_volume(result: Result, beam: ConeBeam | VectorBeam, row: int) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    volume, size = result.image.reshape(-1, *result.shape[-2:]), result.shape[-1]
    middle = np.array(
        [(result.settings["depth"] - 1) / 2 - result.settings["first_slice"], (size - 1) / 2, (size - 1) / 2]
    )
    reach = np.hypot(size * 2**0.5, result.settings["depth"]) / 2
    steps, sums = np.arange(-reach, reach)[:, None, None], []
    for view in range(beam.views):
        point, direction = (part[0, row] for part in beam[view : view + 1].lines())
        nearest = (point - (point * direction).sum(axis=1, keepdims=True) * direction) / result.pixel_size
        places = (nearest + steps * direction)[..., ::-1] * (1, -1, 1) + middle
        sums.append(map_coordinates(volume, np.moveaxis(places, -1, 0), order=1, mode="grid-constant").sum(axis=0))
    return np.array(sums) * result.pixel_size


def middle_row_residual(result: Result, scan: Scan) -> tuple[int, np.ndarray, np.ndarray]:
    """(the row, its sinogram, the sinogram less the projections of the picture)."""
    row, beam = scan.rows // 2, scan.geometry
    sinogram = scan.read(slice(row, row + 1))[:, 0]
    if isinstance(beam, ConeBeam | VectorBeam):
        some = slice(None, None, -(-beam.views // _MOST_VIEWS))
        return row, sinogram[some], sinogram[some] - _sums_through_volume(result, beam[some], row)
    return row, sinogram, sinogram - measure_image(result.stored.read(np.array([row])), result.pixel_size, beam)[:, 0]
