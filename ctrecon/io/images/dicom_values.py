"""How the stored values of a DICOM image relate to X-ray intensity (DICOM PS3.3 C.8.7.1.1.2 and C.8.11.3.1.2)."""

from typing import Any

import numpy as np

from ctrecon.io.adapted import LookedUp, rescaled
from ctrecon.io.arrays import LazyArray
from ctrecon.io.images.image import Images

_USUAL_BITS = (12, 14, 16)  # the depths of detectors, which are often stored in 16 bits without saying so
_NOT_ATTENUATION = "so the result's values are not true attenuations. Export linear counts if you need those."


def _looked_up(stored: LazyArray, table: Any) -> LazyArray:
    """Return the values that an item of the ModalityLUTSequence gives. Its descriptor's length 0 means 65,536."""
    length, first, _ = table.LUTDescriptor
    entries = np.frombuffer(table.LUTData, "<u2") if isinstance(table.LUTData, bytes) else np.ravel(table.LUTData)
    if len(entries) < (length or 1 << 16):
        raise ValueError("its modality lookup table is incomplete")
    return LookedUp(stored, entries[: length or 1 << 16].astype(np.float32), int(first))


def _highest(stored: LazyArray, data: Any) -> int:
    """Return the highest value that the detector can give. Only a file with a whole scan can show a smaller depth."""
    frames, bits = stored.shape[0], int(data.BitsStored) - (stored.dtype.kind == "i")
    if frames > 1 and bits == _USUAL_BITS[-1]:
        largest = max(stored[k : k + 1, :, :].max() for k in {0, frames // 2, frames - 1})
        bits = next(usual for usual in _USUAL_BITS if largest < 1 << usual)
    return (1 << bits) - 1


def with_true_values(stored: LazyArray, data: Any) -> Images:
    """Return the images as intensities, or as line integrals if the file holds logarithms that it cannot undo."""
    relation = str(data.get("PixelIntensityRelationship") or "").upper()
    is_falling = (data.get("PixelIntensityRelationshipSign") or 1) < 0
    if tables := data.get("ModalityLUTSequence"):
        return Images(_looked_up(stored, tables[0]), signal="intensity" if relation in ("LIN", "LOG") else None)
    slope, intercept = float(data.get("RescaleSlope") or 1), float(data.get("RescaleIntercept") or 0)
    found = Images(rescaled(stored, slope, intercept))
    if relation == "LOG":
        found.signal = "integrals"
        found.array = found.array if is_falling else rescaled(stored, -slope, slope * _highest(stored, data))
        found.warnings.append(f"The images hold logarithms on a scale that they do not state, {_NOT_ATTENUATION}")
    elif relation == "LIN":
        found.signal = "intensity"
        if is_falling:
            found.array = rescaled(stored, -slope, slope * (highest := _highest(stored, data)))
            found.warnings.append(
                f"The stored values fall as the intensity rises, and {highest} is taken for no intensity. If that is "
                "wrong, the values are not true attenuations: give --dark the counts that this leaves without beam."
            )
    elif relation:
        found.warnings.append(f"The images were processed for display ({relation[:16]}), {_NOT_ATTENUATION}")
    return found
