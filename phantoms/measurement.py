"""Simulated scans: exact line integrals, detector pixels of finite width, and photon noise."""

import itertools
from dataclasses import replace

import numpy as np

from geometry.beams import FanBeam
from geometry.checks import InputError, positive, require_memory, whole
from geometry.reprojection import project_slices
from geometry.trajectories import ConeBeam, Geometry, VectorBeam, VolumeBeam
from geometry.voxel_system import VoxelSystem
from phantoms.faults import measure_with_faults
from phantoms.misalignment import Misalignment, rays_of
from phantoms.phantom import Phantom

# Herman's standard scan: pixels a side, the pixel size in cm, and photons in the open beam.
STANDARD_SIZE, STANDARD_PIXEL, STANDARD_PHOTONS = 243, 0.0752, 1e6
_RAYS_AT_ONCE = 1 << 17  # bounds the memory of the temporary arrays


def standard_beam(coarseness: int = 1) -> FanBeam:
    """Return the fan beam modelled on Herman's standard scan, in cm.

    It has `coarseness` times fewer views, and detector columns that are as many times fewer and wider.
    """
    return FanBeam(
        angles_deg=np.arange(720 // coarseness) * 0.5 * coarseness,
        cells=345 // coarseness,
        pitch=0.10668 * coarseness,
        source_origin=78,
        source_detector=110.735,
        detector="arc",
    )


def measure_phantom(
    phantom: Phantom,
    beam: Geometry,
    rows: int,
    rays_per_cell: int | None,
    askew: Misalignment = Misalignment(),  # noqa: B008
    moves: np.ndarray | None = None,
) -> np.ndarray:
    """Return a phantom's projections, `[view, row, col]`, as means of exact line integrals.

    `rays_per_cell` rays cross each detector pixel, and in 3D that many each way. `moves[view]` displaces each view
    by (rows, columns).
    """
    solid = isinstance(beam, VolumeBeam) or phantom.is_3d or askew.mixes_rows
    rays = (2 if solid else 5) if rays_per_cell is None else whole("rays_per_cell", rays_per_cell, most=64)
    beam.check_source_outside(phantom.radius, "object", "make the phantom smaller")
    require_memory(8 * beam.views * rows * beam.cells, "This scan", "Lower --views, --cells or --rows.")
    distinct_rows = rows if solid else 1
    within = (np.arange(rays) + 0.5) / rays - 0.5
    shifts = list(itertools.product(within, within if solid else [0.0]))
    sums = np.empty((beam.views, rows, beam.cells), np.float32)
    step = max(1, _RAYS_AT_ONCE // (distinct_rows * beam.cells)) if moves is None else 1
    for first in range(0, beam.views, step):
        part, (down, across) = beam[first : first + step], (0, 0) if moves is None else moves[first]
        lines = (rays_of(part, distinct_rows, du - across, dv - down, askew) for du, dv in shifts)
        total = sum(phantom.line_integrals(p.reshape(-1, 3), d.reshape(-1, 3)) for p, d in lines)
        sums[first : first + step] = np.reshape(total, (part.views, -1, beam.cells)) / len(shifts)
    if not np.abs(sums).max() < 1e15:
        raise InputError("Some rays run along a shape that has no end. Give every shape its half-height w.")
    return sums


def measure_image(volume: np.ndarray, pixel_size: float, beam: Geometry) -> np.ndarray:
    """Return the projections `[view, row, col]` of `volume[slice, row, col]`, averaged over each detector pixel."""
    side = max(volume.shape[1:])
    beam.check_source_outside(side * pixel_size / 2, "image", "lower --pixel-size")
    rows = beam.rows if isinstance(beam, VolumeBeam) else len(volume)
    require_memory(8 * beam.views * rows * beam.cells, "This scan", "Lower --views or --cells.")
    if isinstance(beam, ConeBeam | VectorBeam):
        return VoxelSystem(beam, volume.shape, pixel_size).project(volume)
    return project_slices(volume, pixel_size, beam)


def finer(beam: Geometry, factor: int) -> Geometry:
    """Return the same scan with each detector pixel divided into `factor` columns, and as many rows in 3D."""
    if factor == 1:
        return beam
    if isinstance(beam, VectorBeam):
        vectors = beam.vectors * np.repeat([1, 1, 1 / factor, 1 / factor], 3)
        return replace(beam, vectors=vectors, rows=beam.rows * factor, cells=beam.cells * factor)
    if isinstance(beam, ConeBeam):
        middle = (beam.center_row + 0.5) * factor - 0.5
        beam = replace(beam, rows=beam.rows * factor, row_pitch=beam.row_pitch / factor, center_row=middle)
    return replace(
        beam, cells=beam.cells * factor, pitch=beam.pitch / factor, center=(beam.center + 0.5) * factor - 0.5
    )


def add_photon_noise(integrals: np.ndarray, photons: float, seed: int, faults: dict[str, float] | None = None) -> None:
    """Add Poisson noise, and any `faults`, to `integrals[view, row, col]` in place.

    `photons` is the mean count in the open beam. A count of zero is taken as one half, to keep its logarithm finite.
    """
    photons = positive("photons", photons)
    if integrals.min() < -5:
        raise InputError("Photon noise needs an object that attenuates, but some integrals are negative.")
    seed = whole("seed", seed, least=0)
    if faults:
        return measure_with_faults(integrals, photons, faults, seed)
    generator = np.random.default_rng(seed)
    for view in integrals:
        counts = generator.poisson(photons * np.exp(-view.astype(np.float64)))
        view[:] = np.log(photons / np.maximum(counts, 0.5))
