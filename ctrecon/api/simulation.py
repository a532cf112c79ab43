"""Phantoms by name or file, and scans of them."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ctrecon.io.phantom_file import read_phantom
from ctrecon.io.pictures import Picture, open_picture
from geometry.checks import MAX_SIDE, InputError, positive, whole
from geometry.trajectories import Geometry, VolumeBeam
from phantoms.catalogue import named_phantom
from phantoms.measurement import add_photon_noise, measure_image, measure_phantom
from phantoms.phantom import Phantom


def load_phantom(source: str | Path, *, seed: int = 0) -> Phantom:
    """A phantom of the catalogue, or one described in a TOML file. `seed` chooses the shapes of "random"."""
    return read_phantom(Path(source)) if Path(source).suffix.lower() == ".toml" else named_phantom(str(source), seed)


def simulate(
    subject: Phantom | Picture | ArrayLike,
    beam: Geometry,
    *,
    photons: float | None = None,
    seed: int = 0,
    rows: int | None = None,
    rays_per_cell: int | None = None,
    pixel_size: float | None = None,
) -> np.ndarray:
    """Line integrals `[view, col]`, or `[view, row, col]` if there are several rows.

    A phantom is integrated exactly along `rays_per_cell` rays across each cell (default: 5, or 2 x 2 in 3D).
    An image, whose pixels are `pixel_size` wide, is integrated across the whole cell. `photons` is the count
    of a ray through air, and adds Poisson noise.
    """
    if isinstance(beam, VolumeBeam) and rows not in (None, beam.rows):
        raise InputError(f"The beam has {beam.rows} rows, not {rows}. Drop rows.")
    if isinstance(subject, Phantom):
        if pixel_size is not None:
            raise InputError("A phantom is integrated exactly and has no pixels. Drop pixel_size.")
        rows = beam.rows if isinstance(beam, VolumeBeam) else whole("rows", 1 if rows is None else rows, most=MAX_SIDE)
        integrals = measure_phantom(subject, beam, rows, rays_per_cell)
    else:
        volume = open_picture(subject, "the image").read()
        if rays_per_cell is not None:
            raise InputError("An image is integrated across the whole cell. Drop --rays-per-cell.")
        if len(volume) > 1 and rows not in (None, len(volume)):
            raise InputError(f"Each of the {len(volume)} slices gives one row. Drop --rows.")
        integrals = measure_image(
            volume, beam.ray_spacing if pixel_size is None else positive("pixel_size", pixel_size), beam
        )
        if len(volume) == 1 and rows is not None:
            integrals = np.repeat(integrals, whole("rows", rows, most=MAX_SIDE), axis=1)
    if photons is not None:
        add_photon_noise(integrals, photons, seed)
    return integrals[:, 0] if integrals.shape[1] == 1 and not isinstance(beam, VolumeBeam) else integrals
