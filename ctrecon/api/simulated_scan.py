"""Write a scan file from the options of `ctrecon simulate`. What is not given is chosen to suit the object."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrecon.api.simulation import load_phantom, simulate
from ctrecon.io.angles import read_angles
from ctrecon.io.geometry_file import read_geometry
from ctrecon.io.inputs import noting_inputs
from ctrecon.io.lengths import in_one_unit
from ctrecon.io.outputs import check_output
from ctrecon.io.scan_file import write_scan
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.io.stored_image import StoredImage, open_stored_image
from ctrecon.messages import Messages
from ctrecon.prepare.beam_and_grid import stated_beam, stated_grid
from ctrecon.prepare.estimate.angles import angles_in_degrees
from geometry.beams import Beam
from geometry.checks import MAX_SIDE, MAX_VIEWS, InputError, non_negative, one_of, positive, whole
from geometry.fresnel import propagation_of
from geometry.naming import beam_settings
from geometry.trajectories import Geometry, VolumeBeam
from phantoms.catalogue import SEEDED
from phantoms.faults import OF_FILES, checked_faults, shaken_flats
from phantoms.measurement import STANDARD_PHOTONS, STANDARD_PIXEL, STANDARD_SIZE, standard_beam
from phantoms.misalignment import lens_of
from phantoms.phantom import Phantom

# Each view of a cone beam holds a whole detector of rays, so it gets fewer, to keep the simulation quick.
_USUAL_VIEWS, _USUAL_CONE_VIEWS = 360, 120


class ScanSize(NamedTuple):
    """The views, detector rows and detector columns of a scan. None is chosen to suit the object."""

    views: int | None = None
    rows: int | None = None
    cells: int | None = None


def _standard_geometry() -> StatedGeometry:
    """Return the geometry of `--preset standard`, which is modelled on Herman's standard fan-beam scan."""
    stated = StatedGeometry.among(beam_settings(standard_beam()))
    return replace(stated, angles="0:360", center=None, size=STANDARD_SIZE, pixel_size=STANDARD_PIXEL)


def _angles(stated: StatedGeometry, views: int | None, messages: Messages) -> np.ndarray:
    if stated.vectors is not None:
        count = len(np.atleast_1d(stated.vectors))
        if views not in (None, count):
            raise InputError("The vectors fix the number of views. Drop --views.")
        return np.zeros(count)
    usual_arc = "0:180" if stated.beam in (None, "parallel") else "0:360"
    listed = read_angles(usual_arc if stated.angles is None else stated.angles)
    usual = listed.count or (_USUAL_CONE_VIEWS if stated.beam == "cone" else _USUAL_VIEWS)
    views = whole("--views", usual if views is None else views, most=MAX_VIEWS)
    return angles_in_degrees(listed, views, None if stated.angles is None else stated.angle_unit, messages)


def _fitted_beam(
    stated: StatedGeometry, wanted: ScanSize, angles: np.ndarray, object_radius: float, pixel: float, slices: int
) -> Geometry:
    """Return a beam whose detector covers a ball of `object_radius`, and has a row for each slice of a stack."""
    probe = stated_beam(replace(stated, center=None), angles, 1, 1)
    distance = getattr(probe, "source_origin", math.inf)
    shadow = 2 * object_radius * probe.magnification / math.sqrt(1 - min(object_radius / distance, 0.9) ** 2)
    cells = None if wanted.cells is None else whole("--cells", wanted.cells, least=2, most=MAX_SIDE)
    pitch = probe.pitch
    if stated.pitch is None and stated.vectors is None:
        pitch = shadow / cells if cells else pixel * probe.magnification
        stated = replace(stated, pitch=pitch)
    cells = cells or whole("The number of detector columns", max(2, math.ceil(shadow / pitch - 1e-6)), most=MAX_SIDE)
    usual_rows = cells if isinstance(probe, VolumeBeam) else slices
    rows = whole("--rows", usual_rows if wanted.rows is None else wanted.rows, most=MAX_SIDE)
    return stated_beam(stated, angles, rows, cells)


def _as_stored(
    integrals: np.ndarray, beam: Geometry, flats: np.ndarray | None, faults: dict[str, float]
) -> tuple[np.ndarray, Geometry, np.ndarray | None]:
    """Return the views, the beam and the flats as a file with these faults holds them."""
    if not isinstance(beam, Beam) and (of_files := [name for name in OF_FILES if name in faults]):
        raise InputError(f"The fault {of_files[0]} needs a circular scan, not one given by vectors.")
    if "sideways" in faults:
        if integrals.shape[1] < 2:
            raise InputError("The fault sideways swaps rows and columns, and this scan has one row. Give --rows.")
        integrals, flats = integrals.swapaxes(1, 2), None if flats is None else flats.swapaxes(1, 2)
    if "radians" in faults and isinstance(beam, Beam):
        beam = replace(beam, angles_deg=np.deg2rad(beam.angles_deg))
    return integrals, beam, flats


def simulate_to_file(
    source: str,
    output: Path,
    asked: StatedGeometry,
    wanted: ScanSize,
    *,
    preset: str | None = None,
    geometry: Path | None = None,
    photons: float | None = None,
    seed: int = 0,
    rays_per_cell: int | None = None,
    faults: str | None = None,
    physics: dict[str, Any] | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Simulate a scan of `source`, write it as HDF5, and return the facts that `--json` prints.

    `source` is a phantom's name, a TOML file of shapes, or an image. `physics` holds keywords of `simulate`.
    """
    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"A scan is written as HDF5, with its geometry. End the output in .h5, not {output.suffix!r}.")
    check_output(output, overwrite, [Path(source)])
    with noting_inputs() as side_files:
        _, stated = in_one_unit(StatedGeometry(), *([read_geometry(geometry)] if geometry else []), asked)
        stated = stated if stated.angles is None else replace(stated, angles=read_angles(stated.angles))
    if (stated.out_of_plane_deg or stated.slant_deg) and stated.beam != "cone":
        raise InputError("Only a cone beam's file can state an out-of-plane tilt or a slant. Give them as --faults.")
    if stated.angle_unit is not None and stated.angles is None:
        raise InputError("--angle-unit has no effect without --angles. Drop it.")
    if preset is not None and one_of("--preset", preset, ["standard"]):
        standard, has_list = standard_beam(), stated.angles is not None and read_angles(stated.angles).count
        if wanted.views is None and not has_list:
            wanted = wanted._replace(views=standard.views)
        if wanted.cells is None:
            wanted = wanted._replace(cells=standard.cells)
        stated, photons = _standard_geometry().overridden_by(stated), STANDARD_PHOTONS if photons is None else photons
    image = stated_grid(StatedGeometry(), stated)
    messages = Messages()
    angles = _angles(stated, wanted.views, messages)
    is_image = Path(source).suffix.lower() != ".toml" and (bool(Path(source).suffix) or Path(source).is_dir())
    subject: Phantom | StoredImage = (
        open_stored_image(source, "the image") if is_image else load_phantom(source, seed=seed)
    )
    check_output(output, overwrite, [*side_files, *(subject.files if isinstance(subject, StoredImage) else ())])
    rows = wanted.rows
    if isinstance(subject, Phantom):
        size = image.size or subject.size
        pixel, image_pixel, slices = image.pixel_size or subject.width / size, None, size if subject.is_3d else 1
        beam = _fitted_beam(stated, wanted, angles, subject.width / 2, pixel, slices)
        rows = rows or slices
    else:
        slices, height, width = subject.shape
        size = image.size or max(height, width)
        pixel = image_pixel = positive("pixel_size", image.pixel_size or subject.pixel_size or 1.0)
        sides = (height, width, *[slices] * (stated.beam == "cone"))
        beam = _fitted_beam(stated, wanted, angles, math.hypot(*sides) * pixel / 2, pixel, slices)
    image = image._replace(size=size, pixel_size=pixel)
    if isinstance(beam, VolumeBeam):
        rows, image = None, image._replace(depth=image.depth or (slices if is_image else size))
    elif image.depth is not None:
        raise InputError("--depth is for cone beams and vectors. Here each row gives a slice: use --rows.")
    image_facts = {key: value for key, value in image._asdict().items() if value is not None}
    photons = non_negative("--photons", photons or 0) or None
    if stated.tilt_deg == "auto":
        raise InputError("A simulation has no axis tilt to find. Give --tilt-deg a number, or drop it.")
    tilt_deg = None if isinstance(beam, VolumeBeam) or stated.tilt_deg is None else float(stated.tilt_deg)
    strengths, physics = checked_faults(faults), dict(physics or {})
    if "phase" in physics:
        physics["unit"] = stated.unit or "mm"
    integrals = simulate(
        subject,
        beam,
        photons=photons,
        seed=seed,
        rows=rows,
        rays_per_cell=rays_per_cell,
        pixel_size=image_pixel,
        tilt_deg=tilt_deg,
        faults={name: value for name, value in strengths.items() if name not in OF_FILES},
        **physics,
    )
    if "phase" in physics:
        way = propagation_of(beam, stated.unit, physics.pop("energy"), physics.pop("propagation", None))
        physics |= way._asdict()
        image_facts["unit"] = physics.pop("unit")
    integrals = integrals.reshape(beam.views, -1, beam.cells)
    placed = beam_settings(beam) | ({} if tilt_deg is None else {"tilt_deg": tilt_deg})
    unstated = ["tilt_deg"] * ("lean" in strengths) + ["center", "center_row", "tilt_deg"] * ("sideways" in strengths)
    recorded = {key: value for key, value in placed.items() if key not in unstated}
    flats = None
    if "moving-flats" in strengths and photons:
        flats = shaken_flats((integrals.shape[1], beam.cells), photons, strengths["moving-flats"], seed)
    if "lens" in strengths:
        lens = lens_of(strengths["lens"], integrals.shape[1], beam.cells)
        numbers = ",".join(f"{number:g}" for number in (lens.col, lens.row, *lens.factors))
        messages.assume(f"The lens is centred on the detector, and --lens {numbers} undoes it.")
    stored, stored_beam, flats = _as_stored(integrals, beam, flats, strengths)
    write_scan(output, stored, stored_beam, recorded | image_facts, photons, strengths, physics, flats)
    warnings = []
    if seed and photons is None and "jitter" not in strengths and (is_image or source not in SEEDED):
        warnings.append("--seed has no effect, since this scan has no noise and its object is not random.")
    if photons and (dark := np.mean(integrals > math.log(photons))) > 0.01:
        warnings.append(f"{dark:.0%} of the rays counted no photon. Raise --photons, or lower the object's density.")
    return {
        "output": str(output),
        **placed,
        "views": beam.views,
        "rows": integrals.shape[1],
        **image_facts,
        "photons": photons,
        "faults": strengths,
        "physics": physics,
        "guesses": list(messages.sentences()),
        "warnings": warnings,
    }
