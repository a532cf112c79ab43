"""DICOM input: projections with the geometry of the X-ray positioner module, or the slices of a volume."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.arrays import LazyArray, RawArray
from ctrecon.io.images.dicom_values import with_true_values
from ctrecon.io.images.image import DecodedImages, Images
from ctrecon.io.orientation import Frame
from ctrecon.io.stated_geometry import StatedGeometry

_PREAMBLE = 128  # bytes before the signature "DICM"


def is_dicom(path: Path) -> bool:
    """Return whether a file has the DICOM signature. DICOM files often have no ending."""
    with path.open("rb") as file:
        return file.read(_PREAMBLE + 4)[_PREAMBLE:] == b"DICM"


def _decode(path: Path, number: int) -> np.ndarray:
    from pydicom.pixels import pixel_array

    with warnings.catch_warnings(action="ignore"):
        return pixel_array(path, index=number)


def _numbers(data: Any, key: str) -> list[float]:
    value = data.get(key)
    return [] if value is None or value == "" else np.array(value, float).ravel().tolist()


def _number(data: Any, key: str, default: float | None = None) -> Any:
    return next(iter(_numbers(data, key)), default)


def _array(path: Path, data: Any) -> LazyArray:
    """Return the pixel data as a lazy array `[image, row, col]`, which is read in place if it needs no decoding."""
    shape, syntax = (int(_number(data, "NumberOfFrames", 1)), data.Rows, data.Columns), data.file_meta.TransferSyntaxUID
    dtype = np.dtype(f"<{'i' if data.get('PixelRepresentation') else 'u'}{data.BitsAllocated // 8}")
    if "PixelData" not in data:
        return DecodedImages(path.absolute(), shape, np.dtype(np.float32), _decode)
    is_packed = syntax.is_compressed or syntax.is_deflated or not syntax.is_little_endian
    if is_packed or data.get("SamplesPerPixel", 1) != 1 or data.BitsStored != data.BitsAllocated:
        return DecodedImages(path.absolute(), shape, dtype, _decode)
    return RawArray(path.absolute(), data.get_item("PixelData", keep_deferred=True).value_tell, dtype, shape)


def _angles(data: Any, frames: int) -> np.ndarray | None:
    """Return each frame's angle in degrees, or None if the file does not state it.

    The increment tag holds either one step for all frames, or each frame's offset from the first angle.
    """
    first, steps = _number(data, "PositionerPrimaryAngle"), _numbers(data, "PositionerPrimaryAngleIncrement")
    if first is None or frames == 1:
        return None if first is None else np.array([first])
    if len(steps) == frames:
        # Some scanners list the step from frame to frame instead. Such values are alike, and under 10 degrees.
        return first + (np.cumsum(steps) if np.ptp(steps) < 2 * abs(np.median(steps)) < 20 else np.array(steps))
    return first + steps[0] * np.arange(frames) if len(steps) == 1 else None


def _frame(data: Any) -> Frame:
    """Return the frame of a C-arm, with the patient's head as the top (DICOM PS3.3 C.8.7.5.1.2).

    At 0 degrees the beam runs from back to front, and the detector then moves toward the patient's left. The image
    has the left on its right and the head on top, unless PatientOrientation says otherwise.
    """
    stated = data.get("PatientOrientation") or ()
    across, down = (str(letters)[:1] for letters in stated) if len(stated) == 2 else ("", "")
    is_frontal = abs(_number(data, "PositionerPrimaryAngle", 0)) < 90
    return Frame("right" if across == "R" and is_frontal else "left", "up" if down == "H" else "down", "clockwise")


def _geometry(data: Any) -> StatedGeometry:
    spacing = _numbers(data, "ImagerPixelSpacing") or _numbers(data, "PixelSpacing")
    sod, sdd = _number(data, "DistanceSourceToPatient", 0), _number(data, "DistanceSourceToDetector", 0)
    if len(spacing) != 2:
        return StatedGeometry()
    cone = {"beam": "cone", "source_origin": sod, "source_detector": sdd} if 0 < sod <= sdd else {}
    return StatedGeometry(pitch=spacing[1], row_pitch=spacing[0], unit="mm", **cone)


def open_dicom(path: Path) -> Images:
    """Open a DICOM file, with its values rescaled and with any angles and geometry that it states."""
    import pydicom

    with warnings.catch_warnings(action="ignore"):
        data = pydicom.dcmread(path, defer_size=256)
        found = with_true_values(_array(path, data), data)
        found.pixel_size, found.angles_deg = _number(data, "PixelSpacing"), _angles(data, found.array.shape[0])
        found.frame = None if found.angles_deg is None else _frame(data)
        found.number, found.geometry = _number(data, "InstanceNumber"), _geometry(data)
        found.is_reconstruction = data.get("Manufacturer") == "ctrecon"
        if _number(data, "PositionerSecondaryAngle", 0):
            found.warnings.append(
                "The images state a PositionerSecondaryAngle, which is not used. Give per-view vectors with --geometry."
            )
        if "AXIAL" in data.get("ImageType", ()) and found.angles_deg is None:
            found.warnings.append("The images are marked as the slices of a volume. Check that they are projections.")
    return found
