"""From the options of `ctrecon simulate` to a scan file. What is not given is fitted to the object."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.angles import read_angles
from ctrecon.io.geometry_file import read_geometry
from ctrecon.io.outputs import check_output
from ctrecon.io.pictures import Picture, open_picture
from ctrecon.io.scan_file import write_scan
from ctrecon.prepare.frames import MAX_VIEWS
from ctrecon.prepare.layout import angles_in_degrees
from ctrecon.prepare.settings import beam_from_settings, merge_settings, picture_settings
from ctrecon.simulation import load_phantom, simulate
from geometry.checks import MAX_SIDE, InputError, non_negative, one_of, positive, whole
from geometry.naming import beam_settings
from geometry.trajectories import Geometry, VolumeBeam
from phantoms.measurement import STANDARD_PHOTONS, STANDARD_PIXEL, STANDARD_SIZE, standard_beam
from phantoms.phantom import Phantom

_USUAL_VIEWS, _USUAL_CONE_VIEWS = 360, 120


def _standard_settings() -> dict[str, Any]:
    beam = standard_beam()
    settings = beam_settings(beam) | {"angles": "0:360", "views": beam.views, "photons": STANDARD_PHOTONS}
    del settings["center"]
    return settings | {"size": STANDARD_SIZE, "pixel_size": STANDARD_PIXEL}


def _angles(settings: dict[str, Any], guesses: list[str]) -> np.ndarray:
    if "vectors" in settings:
        if settings.get("views", len(settings["vectors"])) != len(settings["vectors"]):
            raise InputError("The vectors fix the number of views. Drop --views.")
        return np.zeros(len(settings["vectors"]))
    name = settings.get("beam", "parallel")
    listed = read_angles(settings.get("angles", "0:180" if name == "parallel" else "0:360"))
    usual = listed.count or (_USUAL_CONE_VIEWS if name == "cone" else _USUAL_VIEWS)
    views = whole("--views", settings.get("views", usual), most=MAX_VIEWS)
    return angles_in_degrees(listed, views, settings.get("angle_unit") if "angles" in settings else None, guesses)


def _fitted_beam(
    settings: dict[str, Any], angles: np.ndarray, reach: float, pixel: float, slices: int | None
) -> Geometry:
    """A beam whose detector covers a ball of radius `reach`. `slices` is None for an object that has no height."""
    probe = beam_from_settings({key: value for key, value in settings.items() if key != "center"}, angles, (1, 1))
    distance = getattr(probe, "source_origin", math.inf)
    shadow = 2 * reach * probe.magnification / math.sqrt(1 - min(reach / distance, 0.9) ** 2)
    cells = whole("--cells", settings["cells"], least=2, most=MAX_SIDE) if "cells" in settings else None
    pitch = probe.pitch
    if "pitch" not in settings and "vectors" not in settings:
        pitch = shadow / cells if cells else pixel * probe.magnification
        settings = settings | {"pitch": pitch}
    cells = cells or whole("The number of cells", max(2, math.ceil(shadow / pitch - 1e-6)), most=MAX_SIDE)
    rows = settings.get("rows", cells if isinstance(probe, VolumeBeam) else slices or 1)
    return beam_from_settings(settings, angles, (whole("--rows", rows, most=MAX_SIDE), cells))


def simulate_to_file(
    source: str,
    output: Path,
    options: dict[str, Any],
    *,
    preset: str | None = None,
    geometry: Path | None = None,
    seed: int = 0,
    rays_per_cell: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """`options` holds the keys of a geometry file, and views, cells, rows and photons. Returns facts about the scan."""
    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"A scan is written as HDF5, with its geometry. End the output in .h5, not {output.suffix!r}.")
    check_output(output, overwrite, [Path(source)])
    base = _standard_settings() if preset is not None and one_of("--preset", preset, ["standard"]) else {}
    stated = merge_settings(read_geometry(geometry) if geometry else {}, options)
    if "angles" in stated and read_angles(stated["angles"]).count:
        base.pop("views", None)
    settings = merge_settings(base, stated)
    picture = picture_settings({}, settings, 1)
    guesses: list[str] = []
    angles = _angles(settings, guesses)
    is_image = Path(source).suffix.lower() != ".toml" and (bool(Path(source).suffix) or Path(source).is_dir())
    subject: Phantom | Picture = open_picture(source, "the image") if is_image else load_phantom(source, seed=seed)
    if isinstance(subject, Phantom):
        size = picture.get("size", subject.size)
        pixel = picture.get("pixel_size", subject.width / size)
        beam = _fitted_beam(settings, angles, subject.width / 2, pixel, size if subject.is_3d else None)
        rows, image_pixel = settings.get("rows", size if subject.is_3d else 1), None
    else:
        size = picture.get("size", max(subject.shape[1:]))
        pixel = image_pixel = positive("pixel_size", picture.get("pixel_size", subject.pixel_size or 1.0))
        beam = _fitted_beam(settings, angles, math.hypot(*subject.shape[1:]) * pixel / 2, pixel, subject.shape[0])
        rows = settings.get("rows")
    picture |= {"size": size, "pixel_size": pixel}
    if isinstance(beam, VolumeBeam):
        rows, picture["depth"] = None, picture.get("depth", size)
    elif "depth" in picture:
        raise InputError("--depth is for cone beams and vectors. Here each row gives a slice: use --rows.")
    photons = non_negative("--photons", settings.get("photons", 0)) or None
    integrals = simulate(
        subject, beam, photons=photons, seed=seed, rows=rows, rays_per_cell=rays_per_cell, pixel_size=image_pixel
    )
    integrals = integrals.reshape(beam.views, -1, beam.cells)
    write_scan(output, integrals, beam, picture, photons)
    warnings = []
    if photons and (dark := np.mean(integrals > math.log(photons))) > 0.01:
        warnings.append(f"{dark:.0%} of the rays counted no photon. Raise --photons, or lower the object's density.")
    return {
        "output": str(output),
        **beam_settings(beam),
        "views": beam.views,
        "rows": integrals.shape[1],
        **picture,
        "photons": photons,
        "guesses": guesses,
        "warnings": warnings,
    }
