"""The lengths on which a beam's fringes depend."""

import re
from typing import NamedTuple

from geometry.checks import InputError, positive
from geometry.trajectories import Geometry, VectorBeam
from geometry.units import millimetres_in

_WAVELENGTH_MM_AT_1_KEV = 1.23984198e-6
Length = float | str


def in_millimetres(flag: str, length: Length, unit: str | None) -> float:
    """A bare number is in the scan's `unit`, which is the millimetre unless something says otherwise.

    >>> in_millimetres("--propagation", "0.2 m", "um"), in_millimetres("--propagation", 3, "cm")
    (200.0, 30.0)
    """
    match = re.fullmatch(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(\w*)\s*", str(length))
    named = match and match[2]
    try:
        return positive(flag, float(match[1])) * millimetres_in(named or unit or "mm")  # type: ignore[index, operator]
    except (TypeError, ValueError):
        fix = "The scan's own unit is not known, so add one" if match and not named and unit else "Give one above 0"
        raise InputError(f"{flag} {length} is no length. {fix}, such as 50mm or 0.2m.") from None


class Propagation(NamedTuple):
    energy_kev: float
    distance_mm: float  # from the object to the detector

    def fresnel_area(self, beam: Geometry, unit: str | None) -> float:
        """The wavelength times the distance, in cells squared.

        A cone beam has the fringes of a parallel one at the distance over the magnification, in cells at the object.
        """
        cell = in_millimetres("--pitch", beam.ray_spacing, unit)
        return _WAVELENGTH_MM_AT_1_KEV / self.energy_kev * self.distance_mm / beam.magnification / cell**2


def propagation_of(
    beam: Geometry, unit: str | None, energy: float | None, distance: Length | None, stated_mm: float | None = None
) -> Propagation:
    """The user's `distance` goes first, then that of a beam with a source, and then the one that a file states."""
    behind = getattr(beam, "source_detector", 0) - getattr(beam, "source_origin", 0)
    if isinstance(beam, VectorBeam) and beam.divergent:
        behind = float((beam.central_rays() ** 2).sum(axis=1).mean()) ** 0.5 * (1 - 1 / beam.magnification)
    if distance is None and behind > 0:
        distance = behind
    millimetres = stated_mm if distance is None else in_millimetres("--propagation", distance, unit)
    if energy is None or millimetres is None:
        lacking = {"--energy KEV": energy, "--propagation L, from the object to the detector": millimetres}
        raise InputError(f"--phase needs {' and '.join(key for key, value in lacking.items() if value is None)}.")
    return Propagation(positive("--energy", energy), millimetres)
