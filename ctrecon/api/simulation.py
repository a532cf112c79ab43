"""Phantoms by name or file, and scans of them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ctrecon.io.phantom_file import read_phantom
from ctrecon.io.pictures import Picture, open_picture
from geometry.checks import MAX_SIDE, InputError, finite, positive, whole
from geometry.trajectories import ConeBeam, Geometry, VectorBeam, VolumeBeam
from phantoms.catalogue import named_phantom
from phantoms.faults import Faults, checked_faults
from phantoms.measurement import add_photon_noise, measure_image, measure_phantom
from phantoms.phantom import Phantom


def load_phantom(source: str | Path, *, seed: int = 0) -> Phantom:
    """A phantom of the catalogue, or one described in a TOML file. `seed` chooses the shapes of "random" and "rock"."""
    return read_phantom(Path(source)) if Path(source).suffix.lower() == ".toml" else named_phantom(str(source), seed)


def _true_geometry(beam: Geometry, tilt_deg: float | None, lean_deg: float, reverse: bool) -> tuple[Geometry, float]:
    """The beam as it really is, and the lean that is left to a stack's detector."""
    if tilt_deg is not None and isinstance(beam, VolumeBeam):
        raise InputError("A cone beam or its vectors hold the tilt themselves. Drop tilt_deg.")
    if isinstance(beam, VectorBeam):
        if lean_deg or reverse:
            raise InputError("The faults lean and reverse need a circular scan, and this one is given by vectors.")
        return beam, 0.0
    if reverse:
        beam = replace(beam, angles_deg=-beam.angles_deg)
    if isinstance(beam, ConeBeam):
        return replace(beam, tilt_deg=beam.tilt_deg + lean_deg), 0.0
    return beam, lean_deg + finite("tilt_deg", tilt_deg or 0.0)


def simulate(
    subject: Phantom | Picture | ArrayLike,
    beam: Geometry,
    *,
    photons: float | None = None,
    seed: int = 0,
    rows: int | None = None,
    rays_per_cell: int | None = None,
    pixel_size: float | None = None,
    tilt_deg: float | None = None,
    faults: Faults | None = None,
) -> np.ndarray:
    """Line integrals `[view, col]`, or `[view, row, col]` if there are several rows.

    A phantom is integrated exactly along `rays_per_cell` rays across each cell (default: 5, or 2 x 2 in 3D).
    An image, whose pixels are `pixel_size` wide, is integrated across the whole cell. `photons` is the count
    of a ray through air, and adds Poisson noise. `tilt_deg` leans the axis of a parallel or fan stack.
    `faults` names the faults of real scans to add, as "spots,rings=0.02" or as a dict of strengths.
    """
    strengths = checked_faults(faults)
    beam, lean_deg = _true_geometry(beam, tilt_deg, strengths.pop("lean", 0.0), bool(strengths.pop("reverse", 0)))
    if strengths and photons is None:
        raise InputError(f"The fault {next(iter(strengths))} acts on counts. Give --photons.")
    if isinstance(beam, VolumeBeam) and rows not in (None, beam.rows):
        raise InputError(f"The beam has {beam.rows} rows, not {rows}. Drop rows.")
    if isinstance(subject, Phantom):
        if pixel_size is not None:
            raise InputError("A phantom is integrated exactly and has no pixels. Drop pixel_size.")
        rows = beam.rows if isinstance(beam, VolumeBeam) else whole("rows", 1 if rows is None else rows, most=MAX_SIDE)
        integrals = measure_phantom(subject, beam, rows, rays_per_cell, lean_deg)
    else:
        volume = open_picture(subject, "the image").read()
        if lean_deg:
            raise InputError("A leaning axis is simulated from shapes. Name a phantom or a TOML file, not an image.")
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
        add_photon_noise(integrals, photons, seed, strengths)
    return integrals[:, 0] if integrals.shape[1] == 1 and not isinstance(beam, VolumeBeam) else integrals
