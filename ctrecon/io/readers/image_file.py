"""A single image file, with one page or many."""

import math

import numpy as np

from ctrecon.io.angles import Angles
from ctrecon.io.arrays import reading, whole_array
from ctrecon.io.images.dicom import is_dicom
from ctrecon.io.images.image import Images
from ctrecon.io.images.raw import RAW_ENDINGS
from ctrecon.io.images.table import IMAGE_ENDINGS, IMAGE_FORMATS, format_of, open_image
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording
from geometry.checks import MAX_SIDE, InputError

# An image with too many columns is still read up to this size, as it may be a sinogram with one view in each column.
_MAX_WIDE_IMAGE_VALUES = 1 << 26
_LEAST_TURN_DEG = 0.1  # The reading of a motor at rest trembles by far less.


def recording_of(name: str, images: Images) -> Recording:
    """Return a recording of these images and their metadata. `name` is the format's name in messages."""
    recording = Recording(name, images.array, geometry=images.geometry, warnings=list(images.warnings))
    recording.image_pixel_size, recording.is_reconstruction = images.pixel_size, images.is_reconstruction
    recording.frame, recording.signal = images.frame, images.signal
    listed = [images.angles_deg] if images.angles_deg is not None else images.motors.values()
    if turning := [angles for angles in listed if np.ptp(angles) > _LEAST_TURN_DEG]:
        angles = max(turning, key=np.ptp)
        recording.angles = Angles(images.frame.our_angles(angles) if images.frame else angles, "deg")
        recording.axes = "view,row,col"
    if images.geometry.beam == "cone":
        recording.doubts.add("sense")
    return recording


def _read(location: Location) -> Recording:
    path = location.path
    recording = recording_of(format_of(path, location.raw).name, open_image(path, location.raw))
    count, rows, cols = recording.array.shape
    if cols > MAX_SIDE and math.prod(recording.array.shape) > _MAX_WIDE_IMAGE_VALUES:
        raise InputError(f"{path} has {rows} x {cols} values, over the limit of {MAX_SIDE} columns. Check the file.")
    if count == 1:
        recording.array = whole_array(recording.array)[0]
    return recording


def _accepts(location: Location) -> bool:
    if location.is_file_ending(*IMAGE_ENDINGS, *RAW_ENDINGS):
        return True
    with reading(location.path, "a file"):
        return location.path.is_file() and (location.raw is not None or is_dicom(location.path))


READER = Reader(", ".join([*(kind.name for kind in IMAGE_FORMATS), "raw"]), _accepts, _read)
