"""The faults of geometry: a scan is measured in another geometry than its file states."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geometry.beams import FanBeam, ParallelBeam
from geometry.checks import InputError
from geometry.coverage import stretched
from geometry.lens import Lens
from geometry.trajectories import ConeBeam, Geometry, VectorBeam, VolumeBeam
from phantoms.faults import MAIN_SPELLINGS

_OF_CIRCLES = ("lean", "reverse", "arc", "distance", "out-of-plane", "slant")
# The beams that each of these faults applies to.
_BEAMS = {"distance": "fan fan-arc cone", "out-of-plane": "parallel cone", "slant": "fan cone"}


class Misalignment(NamedTuple):
    """What a beam cannot hold itself: the angles of a stack's detector, in degrees, and a lens's distortion."""

    tilt_deg: float = 0.0
    out_of_plane_deg: float = 0.0
    slant_deg: float = 0.0
    lens: Lens | None = None

    @property
    def mixes_rows(self) -> bool:
        """Whether the rows of a stack differ even for an object that is the same at every height."""
        return bool(self.tilt_deg or self.out_of_plane_deg or self.lens)


def lens_of(pixels: float, rows: int, columns: int) -> Lens:
    """Return a lens about the detector's middle that moves its corners inward by so many pixels, as a barrel does."""
    corner = float(np.hypot(rows - 1, columns - 1) / 2)
    return Lens((columns - 1) / 2, (rows - 1) / 2, (1.0, 0.0, float(f"{-pixels / corner**3:.6g}")))


def true_geometry(
    beam: Geometry, rows: int, tilt_deg: float, faults: dict[str, float]
) -> tuple[Geometry, Misalignment]:
    """Return the geometry that really measures, and take its faults out of `faults`.

    `tilt_deg` is the axis tilt that a stack is stated to have.
    """
    own = {name: faults.pop(name, 0.0) for name in _OF_CIRCLES}
    lens = lens_of(pixels, rows, beam.cells) if (pixels := faults.pop("lens", 0.0)) else None
    for name in (name for name in own if own[name]):
        if isinstance(beam, VectorBeam):
            raise InputError(
                f"The fault {MAIN_SPELLINGS.get(name, name)} needs a circular scan, not one given by vectors."
            )
        if beam.name not in _BEAMS.get(name, beam.name).split():
            raise InputError(f"The fault {name} has no meaning for a {beam.name} beam. Drop it, or check --beam.")
    if isinstance(beam, VectorBeam):
        return beam, Misalignment(lens=lens)
    angles = stretched(beam.angles_deg, 1 + own["arc"]) if own["arc"] else beam.angles_deg
    beam = replace(beam, angles_deg=-angles if own["reverse"] else angles)
    if isinstance(beam, FanBeam | ConeBeam):
        farther = 1 + own["distance"]
        beam = replace(beam, source_origin=farther * beam.source_origin, source_detector=farther * beam.source_detector)
    if not isinstance(beam, ConeBeam):
        return beam, Misalignment(tilt_deg + own["lean"], own["out-of-plane"], own["slant"], lens)
    tilt_deg, slant_deg = beam.tilt_deg + own["lean"], beam.slant_deg + own["slant"]
    climb_deg = beam.out_of_plane_deg + own["out-of-plane"]
    return replace(beam, tilt_deg=tilt_deg, slant_deg=slant_deg, out_of_plane_deg=climb_deg), Misalignment(lens=lens)


def rays_of(beam: Geometry, rows: int, du: float, dv: float, askew: Misalignment) -> tuple[np.ndarray, np.ndarray]:
    """Return a point on each ray and its direction, `[view, row, col, 3]`, shifted by `du` columns and `dv` rows."""
    own_rows, own_cols = np.arange(rows)[:, None], np.arange(beam.cells)
    at_rows, at_cols = own_rows + dv, own_cols + du
    if askew.lens is not None:
        at_rows, at_cols = askew.lens.undistorted(*np.broadcast_arrays(at_rows, at_cols))
    if isinstance(beam, VolumeBeam):
        return beam.lines(du, dv) if askew.lens is None else beam.lines(at_cols - own_cols, at_rows - own_rows)
    across, up = at_cols - beam.center, at_rows - (rows - 1) / 2
    tilt, climb, slant = np.deg2rad(askew[:3])
    across, up = np.cos(tilt) * across - np.sin(tilt) * up, np.sin(tilt) * across + np.cos(tilt) * up
    if isinstance(beam, FanBeam):
        across = across * np.cos(slant) / (1 + np.sin(slant) * across * beam.pitch / beam.source_detector)
    fan_angle, offset = beam.cell_lines(beam.center + across)
    normal = np.deg2rad(beam.angles_deg)[:, None, None] - fan_angle
    cos, sin, height = np.broadcast_arrays(np.cos(normal), np.sin(normal), up * beam.ray_spacing)
    points, ahead = np.stack([cos * offset, sin * offset, height], axis=-1), np.stack([-sin, cos, 0 * height], axis=-1)
    if not (climb and isinstance(beam, ParallelBeam)):
        return points, ahead
    upward = np.cos(climb) * np.array([0, 0, 1]) - np.sin(climb) * ahead
    return points * [1, 1, 0] + height[..., None] * upward, np.cos(climb) * ahead + [0, 0, np.sin(climb)]
