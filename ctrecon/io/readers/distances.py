"""A source's distances and a detector's pitches, where they lie beside the projections under their usual names."""

from collections.abc import Mapping

import numpy as np

from ctrecon.io.arrays import LazyArray, whole_array
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry

# In lower case and without underscores. "sid" is the distance to the isocentre or to the image, whichever is missing.
_NAMES = {
    "source_origin": "sod dso sad sourceorigin sourceobject sourceaxis sourceorigindistance sourceobjectdistance",
    "source_detector": "sdd dsd sourcedetector sourcedetectordistance",
    "origin_detector": "odd dod origindetector objectdetector origindetectordistance objectdetectordistance",
    "either": "sid",
    "pitch": "du pitch pixelpitch detectorpitch detspacing detspacingx detectorspacing detectorpixelsize",
    "row_pitch": "dv rowpitch detspacingy",
}


def _lengths(arrays: Mapping[str, LazyArray], folder: str) -> dict[str, tuple[str, float]]:
    """For each role, the name of the one positive number that has it, and that number."""
    found = {}
    for name, array in arrays.items():
        word = name.removeprefix(folder).lower().replace("_", "")
        role = next((role for role, words in _NAMES.items() if word in words.split()), None)
        if role and name.startswith(folder) and array.dtype.kind in "iuf" and np.prod(array.shape) == 1:
            value = float(str(whole_array(array).ravel()[0]))  # as it was typed, not as float32 rounds it
            if 0 < value < np.inf:
                found[role] = name.removeprefix(folder), value
    return found


def add_stated_distances(arrays: Mapping[str, LazyArray], name: str, recording: Recording) -> None:
    found = _lengths(arrays, name[: name.rfind("/") + 1])
    names, lengths = ", ".join(one for one, _ in found.values()), {role: value for role, (_, value) in found.items()}
    if "either" in lengths:
        lengths.setdefault("source_detector" if "source_origin" in lengths else "source_origin", lengths.pop("either"))
    if (behind := lengths.pop("origin_detector", None)) and "source_origin" in lengths:
        lengths.setdefault("source_detector", lengths["source_origin"] + behind)
    if not lengths.get("source_origin", np.inf) <= lengths.get("source_detector", 0) or "pitch" not in lengths:
        if "source_origin" in lengths or "source_detector" in lengths:
            recording.notes.append(
                f"The file has {names}, which do not make a geometry, so they are not used. "
                "Give --beam, --source-origin, --source-detector and --pitch."
            )
        return
    is_cone = sum(length > 1 for length in recording.array.shape) > 2
    if not is_cone:
        lengths.pop("row_pitch", None)
    recording.geometry = StatedGeometry.among({"beam": "cone" if is_cone else "fan"} | lengths)
    recording.doubts.add("sense")
    recording.notes.append(
        f"The file's {names} give a {recording.geometry.beam} beam, with the axis {lengths['source_origin']:g} and the "
        f"detector {lengths['source_detector']:g} from the source, and cells of {lengths['pitch']:g}. Options override."
    )
