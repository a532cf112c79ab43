"""The ESRF data format (EDF), with the positions of the rotation motors that its header has."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.arrays import LazyArray, RawArray
from ctrecon.io.images.image import DecodedImages, Images

_ROTATION_MOTORS = ("srot", "somega", "mrsrot", "hrsrot", "rot", "omega")


def _opened(path: Path) -> Any:
    from fabio.edfimage import EdfImage

    logging.getLogger("fabio").setLevel(logging.CRITICAL)
    return EdfImage().read(str(path))


def _decode(path: Path, number: int) -> np.ndarray:
    with _opened(path) as file:
        return file.get_frame(number).data


def _motors(header: Any) -> dict[str, float]:
    """Return the positions of the known rotation motors in a frame's header."""
    motors = dict(zip(header.get("motor_mne", "").lower().split(), header.get("motor_pos", "").split(), strict=False))
    return {name: float(motors[name]) for name in _ROTATION_MOTORS if name in motors}


def open_edf(path: Path) -> Images:
    """Open an EDF file. A single uncompressed image is read in place, and others are decoded by FabIO."""
    with _opened(path) as file:
        frames = [file.get_frame(number) for number in range(file.nframes)]
        if file.incomplete_file or not frames or any(len(frame.shape) != 2 for frame in frames):
            raise ValueError("it lacks a whole image")
        first, positions = frames[0], [_motors(frame.header) for frame in frames]
        shape = (len(frames), *first.shape)
        array: LazyArray = DecodedImages(path.absolute(), shape, np.dtype(first.dtype), _decode)
        is_plain = first.header.get("Compression", "None").upper().startswith("NO") and first.bfname is None
        if len(frames) == 1 and is_plain:
            order = ">" if "High" in first.header.get("ByteOrder", "") else "<"
            array = RawArray(path.absolute(), first.start, np.dtype(first.dtype).newbyteorder(order), shape)
    shared = [name for name in positions[0] if all(name in one for one in positions)]
    return Images(array, motors={name: np.array([one[name] for one in positions]) for name in shared})
