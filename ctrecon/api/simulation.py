"""Load phantoms by name or from a file, and simulate scans of phantoms and images."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ctrecon.io.phantom_file import read_phantom
from ctrecon.io.stored_image import StoredImage, open_stored_image
from ctrecon.options.python import errors_in_keywords
from geometry.checks import MAX_SIDE, InputError, finite, non_negative, positive, whole
from geometry.fresnel import propagation_of
from geometry.trajectories import Geometry, VolumeBeam
from geometry.units import Length
from phantoms.catalogue import named_phantom
from phantoms.faults import MAIN_SPELLINGS, OF_FILES, Faults, checked_faults, displacements
from phantoms.measurement import add_photon_noise, finer, measure_image, measure_phantom
from phantoms.misalignment import Misalignment, true_geometry
from phantoms.phantom import Phantom
from phantoms.physics import USUAL_MATERIAL, Spectrum, propagate, spectrum_of

# Fresnel fringes are computed on detector pixels this many times finer each way, and so few views at once that the
# finer ones fit in memory.
_FINENESS, _VIEWS_AT_ONCE = 4, 4


@errors_in_keywords
def load_phantom(source: str | Path, *, seed: int = 0) -> Phantom:
    """Return a phantom: a known object that is made of simple shapes.

    source: A name from the catalogue, such as "shepp-logan", or a TOML file of shapes.
    seed: It chooses the shapes of "random" and "rock". Default: 0.
    """
    return read_phantom(Path(source)) if Path(source).suffix.lower() == ".toml" else named_phantom(str(source), seed)


def _by_material(phantom: Phantom, material: str) -> dict[str, Phantom]:
    """Split a phantom into one phantom for each material. Shapes that name none are of `material`."""
    names = dict.fromkeys(shape.material or material for shape in phantom.shapes)
    parts = {name: tuple(one for one in phantom.shapes if (one.material or material) == name) for name in names}
    return {name: replace(phantom, shapes=shapes) for name, shapes in parts.items()} or {material: phantom}


@dataclass(frozen=True)
class _Subject:
    """A phantom or a volume, and how it is to be measured."""

    body: Phantom | np.ndarray
    rows: int
    rays_per_cell: int | None
    pixel_size: float
    askew: Misalignment
    spectrum: Spectrum | None
    material: str

    def measure(self, beam: Geometry, moves: np.ndarray | None, fineness: int = 1) -> np.ndarray:
        """Return line integrals `[view, row, col]` on detector pixels that are `fineness` times smaller.

        The rows are refined only if they differ from each other. `moves` displaces the object in each view.
        """
        if isinstance(self.body, np.ndarray):
            parts = {self.material: measure_image(self.body, self.pixel_size, finer(beam, fineness))}
        else:
            is_solid = isinstance(beam, VolumeBeam) or (self.rows > 1 and (self.body.is_3d or self.askew.mixes_rows))
            rows, rays = self.rows * (fineness if is_solid else 1), self.rays_per_cell or (1 if fineness > 1 else None)
            moves = None if moves is None else moves * fineness
            bodies = _by_material(self.body, self.material) if self.spectrum else {self.material: self.body}
            parts = {
                name: measure_phantom(body, finer(beam, fineness), rows, rays, self.askew, moves)
                for name, body in bodies.items()
            }
        return self.spectrum.harden(parts) if self.spectrum else parts[self.material]

    def with_fringes(self, beam: Geometry, moves: np.ndarray | None, ratio: float, fresnel_area: float) -> np.ndarray:
        """Return line integrals with Fresnel fringes, for a delta over beta of `ratio`.

        The wave is propagated on a finer grid, since a detector pixel averages the intensity and not the wave.
        """
        aspect, views = getattr(beam, "row_pitch", beam.pitch) / beam.pitch, []
        for first in range(0, beam.views, _VIEWS_AT_ONCE):
            some = slice(first, first + _VIEWS_AT_ONCE)
            fine = self.measure(beam[some], None if moves is None else moves[some], _FINENESS)
            rows_a_pixel = _FINENESS if fine.shape[1] == _FINENESS * self.rows else 1
            propagate(fine, ratio, fresnel_area * _FINENESS**2, aspect * _FINENESS / rows_a_pixel)
            cells = np.exp(-fine).reshape(len(fine), -1, rows_a_pixel, beam.cells, _FINENESS)
            views.append(-np.log(np.maximum(cells.mean(axis=(2, 4)), np.float32(1e-30))))
        return np.concatenate(views)


def _checked_volume(
    image: StoredImage | ArrayLike, rows: int | None, rays_per_cell: int | None, moves: bool
) -> np.ndarray:
    volume = open_stored_image(image, "the image").read()
    if moves:
        raise InputError(
            "Tilts, slant, lenses, jitter and drift are simulated from shapes. Name a phantom or a TOML file."
        )
    if rays_per_cell is not None:
        raise InputError("An image is integrated across the whole detector pixel. Drop --rays-per-cell.")
    if len(volume) > 1 and rows not in (None, len(volume)):
        raise InputError(f"Each of the {len(volume)} slices gives one row. Drop --rows.")
    return volume


@errors_in_keywords
def simulate(
    subject: Phantom | StoredImage | ArrayLike,
    beam: Geometry,
    *,
    photons: float | None = None,
    seed: int = 0,
    rows: int | None = None,
    rays_per_cell: int | None = None,
    pixel_size: float | None = None,
    tilt_deg: float | None = None,
    faults: Faults | None = None,
    spectrum: str | None = None,
    material: str | None = None,
    phase: float | None = None,
    energy: float | None = None,
    propagation: Length | None = None,
    unit: str | None = None,
) -> np.ndarray:
    """Return the line integrals of a known object: float32 `[view, col]`, or `[view, row, col]` for several rows.

    subject: A `Phantom`, which is integrated exactly, or attenuation as `[row, col]` or `[slice, row, col]`. In a
        cone beam, that volume has cubic voxels and its middle lies at the origin.
    beam: The geometry of the scan.
    photons: The mean count of a ray through air, which adds Poisson noise. Default: no noise.
    seed: The seed of the noise and the faults. Default: 0.
    rows: The rows of a parallel or fan stack, one ray spacing apart. Default: 1, or the slices of a volume.
    rays_per_cell: The rays that are averaged in each detector pixel, for a phantom. Default: 5, or 2 each way in 3D.
    pixel_size: The width of an image's pixels, in the beam's unit. Default: the ray spacing.
    tilt_deg: The axis tilt of a parallel or fan stack, in the detector's plane, in degrees. Default: 0.
    faults: Faults of real scans, as "zingers,rings=0.02" or as a dict of strengths. Default: none.
    spectrum: A tube such as "120kV,Al:1", or lines such as "40:0.3,60:0.7" in keV. A density is then the attenuation of
        a thin piece. Default: one energy.
    material: The material of the shapes that name none, with `spectrum`. Default: "water".
    phase: The object's delta over beta, for a scan with Fresnel fringes. Default: none.
    energy: The photon energy in keV, with `phase`.
    propagation: The distance from the object to the detector, with `phase`: a number in `unit`, or text such as "0.2m".
        Default: that of a beam with a source.
    unit: The unit of the beam's lengths, with `phase`. Default: "mm".
    """
    strengths = checked_faults(faults)
    if tilt_deg is not None and isinstance(beam, VolumeBeam):
        raise InputError("A cone beam or its vectors hold the axis tilt themselves. Drop tilt_deg.")
    count = beam.rows if isinstance(beam, VolumeBeam) else whole("rows", 1 if rows is None else rows, most=MAX_SIDE)
    beam, askew = true_geometry(beam, count, finite("tilt_deg", tilt_deg or 0.0), strengths)
    if of_files := [name for name in OF_FILES if name in strengths]:
        raise InputError(f"The fault {of_files[0]} is one of a scan's file. Give it to the command ctrecon simulate.")
    jitter, drift, rise = (strengths.pop(name, 0.0) for name in ("jitter", "drift", "rise"))
    seed = whole("seed", seed, least=0)
    moves = displacements(beam.views, jitter, drift, rise, seed) if jitter or drift or rise else None
    if strengths and photons is None:
        name = next(iter(strengths))
        raise InputError(f"The fault {MAIN_SPELLINGS.get(name, name)} acts on counts. Give --photons.")
    if isinstance(beam, VolumeBeam) and rows not in (None, beam.rows):
        raise InputError(f"The beam has {beam.rows} rows, not {rows}. Drop rows.")
    if material is not None and spectrum is None:
        raise InputError("--material has no effect without --spectrum. Drop it, or give a spectrum such as 120kV.")
    if phase is None and (energy, propagation, unit) != (None, None, None):
        raise InputError("--energy and --propagation have no effect without --phase. Drop them, or give it.")
    if phase is not None and spectrum is not None:
        raise InputError("Fringes are simulated at one energy. Drop --spectrum or --phase.")
    if phase is not None and askew.lens is not None:
        raise InputError("Fringes are not simulated through a distorting lens. Drop --phase or the fault lens.")
    body: Phantom | np.ndarray
    if isinstance(subject, Phantom):
        if pixel_size is not None:
            raise InputError("A phantom is integrated exactly and has no pixels. Drop pixel_size.")
        body = subject
    else:
        slices = None if isinstance(beam, VolumeBeam) else rows
        body = _checked_volume(subject, slices, rays_per_cell, askew != Misalignment() or moves is not None)
    pixel = beam.ray_spacing if pixel_size is None else positive("pixel_size", pixel_size)
    energies = None if spectrum is None else spectrum_of(spectrum)
    measured = _Subject(body, count, rays_per_cell, pixel, askew, energies, material or USUAL_MATERIAL)
    if phase is None:
        integrals = measured.measure(beam, moves)
    else:
        area = propagation_of(beam, unit, energy, propagation).fresnel_area(beam, unit)
        integrals = measured.with_fringes(beam, moves, non_negative("--phase", phase), area)
    if integrals.shape[1] == 1 < count:
        integrals = np.repeat(integrals, count, axis=1)
    if photons is not None:
        add_photon_noise(integrals, photons, seed, strengths)
    return integrals[:, 0] if integrals.shape[1] == 1 and not isinstance(beam, VolumeBeam) else integrals
