"""The energy and the distance behind the object, in NeXus and Data Exchange files."""

from collections.abc import Callable, Iterable

from ctrecon.io.arrays import first_number
from ctrecon.io.containers import Container
from ctrecon.io.recording import Recording
from geometry.units import millimetres_in

_ENERGIES = (
    "instrument/beam/incident_energy",
    "beam/incident_energy",
    "sample/beam/incident_energy",
    "instrument/monochromator/energy",
    "instrument/source/beam_energy",
)
_DISTANCES = (
    "sample/propagation_distance",
    "instrument/detector/distance",
    "instrument/camera_motor_stack/setup/camera_distance",
    "instrument/detector_motor_stack/setup/z",
    "instrument/sample/detector_distance",
)
_KEV_IN = {"ev": 1e-3, "kev": 1.0, "j": 6.241509e15, "": 1.0}


def _first(container: Container, places: Iterable[str], factor_of: Callable[[str], float | None]) -> float | None:
    for place in places:
        array = container.arrays.get(place)
        value, factor = first_number(array), factor_of(str(getattr(array, "units", "") or ""))
        if value and value > 0 and factor:
            return float(f"{value * factor:.7g}")
    return None


def add_optics(container: Container, entry: str, recording: Recording) -> None:
    """A bare energy is in keV. A bare distance is not used, since files give it in metres and in millimetres."""
    recording.energy_kev = _first(container, (entry + one for one in _ENERGIES), lambda unit: _KEV_IN.get(unit.lower()))
    recording.propagation_mm = _first(container, (entry + one for one in _DISTANCES), millimetres_in)
