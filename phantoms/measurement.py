"""Simulated scans: exact line integrals, cells of finite width, and photon noise."""

import itertools
from dataclasses import replace

import numpy as np

from geometry.beams import FanBeam
from geometry.checks import InputError, positive, require_memory, whole
from geometry.reprojection import project_slices
from geometry.trajectories import ConeBeam, Geometry, VectorBeam, VolumeBeam
from phantoms.faults import measure_with_faults
from phantoms.phantom import Phantom

STANDARD_SIZE, STANDARD_PIXEL, STANDARD_PHOTONS = 243, 0.0752, 1e6
_RAYS_AT_ONCE = 1 << 17


def standard_beam(coarseness: int = 1) -> FanBeam:
    """The scan modelled on Herman's standard one, or that scan with fewer views and wider cells."""
    return FanBeam(
        angles_deg=np.arange(720 // coarseness) * 0.5 * coarseness,
        cells=345 // coarseness,
        pitch=0.10668 * coarseness,
        source_origin=78,
        source_detector=110.735,
        detector="arc",
    )


def _lines(beam: Geometry, rows: int, du: float, dv: float, lean_deg: float) -> tuple[np.ndarray, np.ndarray]:
    """A point on each ray and its direction, `[view, row, col, 3]`, shifted by fractions of a cell."""
    if isinstance(beam, ConeBeam | VectorBeam):
        return beam.lines(du, dv)
    across, up = np.arange(beam.cells) + du - beam.center, np.arange(rows)[:, None] - (rows - 1) / 2 + dv
    cos, sin = np.cos(np.deg2rad(lean_deg)), np.sin(np.deg2rad(lean_deg))
    tilt, offset = beam.cell_lines(beam.center + cos * across - sin * up)
    normal, height = np.deg2rad(beam.angles_deg)[:, None, None] - tilt, (sin * across + cos * up) * beam.ray_spacing
    cos, sin, z = np.broadcast_arrays(np.cos(normal), np.sin(normal), height)
    return np.stack([cos * offset, sin * offset, z], axis=-1), np.stack([-sin, cos, 0 * z], axis=-1)


def measure_phantom(
    phantom: Phantom,
    beam: Geometry,
    rows: int,
    rays_per_cell: int | None,
    lean_deg: float = 0.0,
    moves: np.ndarray | None = None,
) -> np.ndarray:
    """`[view, row, col]`: the mean of exact integrals along `rays_per_cell` rays across each cell.

    `lean_deg` turns the detector of a stack in its own plane, as `tilt_deg` does that of a cone beam.
    Each view is displaced by its (rows, columns) in `moves`.
    """
    solid = isinstance(beam, VolumeBeam) or phantom.is_3d or lean_deg != 0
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
        lines = (_lines(part, distinct_rows, du - across, dv - down, lean_deg) for du, dv in shifts)
        total = sum(phantom.line_integrals(p.reshape(-1, 3), d.reshape(-1, 3)) for p, d in lines)
        sums[first : first + step] = np.reshape(total, (part.views, -1, beam.cells)) / len(shifts)
    if not np.abs(sums).max() < 1e15:
        raise InputError("Some rays run along a shape that has no end. Give every shape its half-height w.")
    return sums


def measure_image(volume: np.ndarray, pixel_size: float, beam: Geometry) -> np.ndarray:
    """`[view, row, col]`: integrals through `volume[slice, row, col]`, averaged over each cell's width."""
    side = max(volume.shape[1:])
    beam.check_source_outside(side * pixel_size / 2, "picture", "lower --pixel-size")
    if isinstance(beam, ConeBeam | VectorBeam):
        raise InputError("A cone beam is simulated from shapes. Name a phantom or a TOML file, not an image.")
    require_memory(8 * beam.views * len(volume) * beam.cells, "This scan", "Lower --views or --cells.")
    return project_slices(volume, pixel_size, beam)


def finer(beam: Geometry, factor: int) -> Geometry:
    """The beam of a detector whose cells are each cut into `factor` each way."""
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
    """Replace `integrals` by those found from Poisson counts. A ray that counts nothing counts one half."""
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
