"""The energy and the propagation distance, which set the Fresnel fringes of a phase-contrast scan."""

from typing import NamedTuple

from geometry.checks import InputError, positive
from geometry.trajectories import Geometry, VectorBeam
from geometry.units import Length, in_millimetres

_WAVELENGTH_MM_AT_1_KEV = 1.23984198e-6


class Propagation(NamedTuple):
    """The photon energy of a scan, and the distance over which the beam propagates behind the object."""

    energy_kev: float
    distance_mm: float  # from the object to the detector

    def fresnel_area(self, beam: Geometry, unit: str | None) -> float:
        """Return the wavelength times the distance, in detector pixels squared. `unit` is that of the beam's lengths.

        By the Fresnel scaling theorem, a cone beam has the fringes of a parallel beam whose distance and pixel size are
        both divided by the magnification.
        """
        pixel_mm = in_millimetres("--pitch", beam.ray_spacing, unit)
        return _WAVELENGTH_MM_AT_1_KEV / self.energy_kev * self.distance_mm / beam.magnification / pixel_mm**2


def propagation_of(
    beam: Geometry, unit: str | None, energy: float | None, distance: Length | None, stated_mm: float | None = None
) -> Propagation:
    """Return the energy and the propagation distance of a scan, or refuse it if either is unknown.

    The distance is the user's `distance` if given, else the beam's from axis to detector, else the file's `stated_mm`.
    """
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
