"""MRC input. A tilt series takes its angles from a .tlt or .rawtlt file, or from an FEI or SerialEM header."""

import re
from pathlib import Path

import numpy as np

from ctrecon.io.adapted import flipped, rescaled
from ctrecon.io.angles import Angles
from ctrecon.io.arrays import RawArray, reading
from ctrecon.io.listing import visible
from ctrecon.io.orientation import Frame
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.readers.tilt_axis import axis_angle, is_aligned, set_axis_angle
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry

ENDINGS = (".mrc", ".mrcs", ".st", ".ali", ".rec", ".map")
# IMOD projects the point (x, y, z) of a tomogram to (x cos(tilt) + z sin(tilt), y).
FRAME = Frame(columns="right", rows="up", sample_turns="anticlockwise", keeps_angles=True)
ROWS_REVERSED = "ctrecon rows reversed, so that x, y, z are right-handed"  # a label of our own volumes
_OLD_FEI_FLOATS = 32  # floats in each view's record; item 0 is the tilt, and item 11 the pixel size in metres
_IMOD_STAMP = 1146047817  # "IMOD" as an integer, which says that IMOD's flags follow
_LONGEST_RECORD = 1 << 16  # bytes of extended header read for each view, in case its stated size is corrupt
_OUR_SCALE = re.compile(rb"ctrecon value = (\S+) \* stored \+ (\S+)")


def _fei_records(header: np.recarray, extended: bytes, views: int) -> tuple[np.ndarray, float] | None:
    """Return (tilt angles in degrees, pixel size in metres) from an FEI extended header, or None without one."""
    from mrcfile.dtypes import get_ext_header_dtype

    order = header.mode.dtype.byteorder
    if bytes(header.exttyp) in (b"FEI1", b"FEI2"):
        layout = get_ext_header_dtype(bytes(header.exttyp), order)
        if len(extended) < views * layout.itemsize:
            return None
        records = np.frombuffer(extended, layout, views)
        return records["Alpha tilt"].astype(float), float(records["Pixel size X"][0])
    integers, floats = np.frombuffer(bytes(header.extra2), order + "i2", 2, offset=16)
    if (integers, floats) != (0, _OLD_FEI_FLOATS) or len(extended) < views * 4 * _OLD_FEI_FLOATS:
        return None
    table = np.frombuffer(extended, order + "f4", views * _OLD_FEI_FLOATS).reshape(views, -1)
    return table[:, 0].astype(float), float(table[0, 11])


def _serialem_tilts(header: np.recarray, extended: bytes, views: int) -> np.ndarray | None:
    """Return the tilt angles in degrees from a SerialEM extended header, or None without one.

    Each view has a record of `length` bytes. If the lowest flag is set, it starts with the tilt in 0.01 degrees.
    """
    order = header.mode.dtype.byteorder
    length, flags = np.frombuffer(bytes(header.extra2), order + "i2", 2, offset=16).tolist()
    if bytes(header.exttyp) != b"SERI" or not flags & 1 or length < 2 or length % 2 or len(extended) < views * length:
        return None
    return np.frombuffer(extended, order + "i2", views * length // 2)[:: length // 2] / 100


def _dtype(header: np.recarray) -> np.dtype:
    """Return the type of the values. Bytes are signed, unless IMOD's flag or the header's range of values says not."""
    from mrcfile.utils import dtype_from_mode

    if header.mode == 0:
        stamp, flags = np.frombuffer(bytes(header.extra2), header.mode.dtype, 2, offset=40)
        if not flags & 1 if stamp == _IMOD_STAMP else header.dmin >= 0 and header.dmax > 127:
            return np.dtype(np.uint8)
    return dtype_from_mode(header.mode).newbyteorder(header.mode.dtype.byteorder)


def _zero_level(array: RawArray, is_fei: bool) -> float | None:
    """Return the stored value of zero counts if signed integers hold counts with an offset, and otherwise None.

    Counts are often stored minus half their type's range. They then go far below zero, which plain counts do not.
    """
    if array.dtype.kind != "i":
        return None
    (views, rows, _), lowest = array.shape, float(np.iinfo(array.dtype).min)
    # About 64 rows of the middle view are a cheap sample. FEI and 8-bit files usually have the offset, so less evidence
    # is asked of them.
    least = array[views // 2 : views // 2 + 1, :: max(rows // 64, 1), :].min()
    return lowest if least < lowest * (1 / 64 if is_fei or array.dtype.itemsize == 1 else 1 / 2) else None


def _add_pixel_size(recording: Recording, header: np.recarray, acquired_nm: float) -> None:
    """Set the pitch from the main header, or else from `acquired_nm`, the microscope's own record.

    The main header comes first, because programs that bin a stack update it and leave the microscope's record alone.
    """
    across, down = (float(header.cella[axis]) / max(int(header["m" + axis]), 1) for axis in "xy")
    recording.image_pixel_size = across if 0 < across < np.inf else None
    # A size of exactly 1 Å is a placeholder. The tolerances below allow for rounding in the header.
    if recording.image_pixel_size not in (None, 1):
        is_non_square = 0 < down < np.inf and abs(down / across - 1) > 1e-3
        recording.geometry = StatedGeometry(
            pitch=across / 10, row_pitch=down / 10 if is_non_square else None, unit="nm"
        )
        if acquired_nm and abs(across / 10 / acquired_nm - 1) > 0.01:
            recording.notes.append(
                f"The main header gives a pixel size of {across / 10:g} nm, and the microscope recorded "
                f"{acquired_nm:g} nm. Used the main header's; --pitch overrides."
            )
    elif acquired_nm:
        recording.geometry = StatedGeometry(pitch=acquired_nm, unit="nm")


def read_mrc(path: Path) -> tuple[Recording, str]:
    """Return an MRC file as `[view, row, col]`, and its titles.

    The recording has the tilt angles, the pixel size and the zero level, where they are known.
    """
    from mrcfile.dtypes import HEADER_DTYPE

    with reading(path, "MRC"), path.open("rb") as file:
        raw = file.read(HEADER_DTYPE.itemsize)
        # Old headers have no machine stamp, so the byte order is the one that gives sensible numbers.
        readings = [np.rec.array(np.frombuffer(raw, HEADER_DTYPE.newbyteorder(o), 1).reshape(())) for o in "<>"]
        header = min(readings, key=lambda h: sum(abs(int(h[key])) for key in ("nx", "ny", "nz", "mode")))
        shape = (int(header.nz), int(header.ny), int(header.nx))
        array = RawArray(path.absolute(), len(raw) + int(header.nsymbt), _dtype(header), shape)
        extended = file.read(min(max(int(header.nsymbt), 0), shape[0] * _LONGEST_RECORD))
        fei = _fei_records(header, extended, shape[0])
        tilts = fei[0] if fei else _serialem_tilts(header, extended, shape[0])
        recording = Recording("MRC", array, frame=FRAME, zero_level=_zero_level(array, fei is not None))
        if scale := _OUR_SCALE.search(raw):
            recording.array = rescaled(array, float(scale[1]), float(scale[2]))
        titles = "\n".join(label.decode("latin-1") for label in header.label[: max(int(header.nlabl), 0)])
        recording.array = flipped(recording.array, ROWS_REVERSED in titles, False)
    _add_pixel_size(recording, header, float(f"{fei[1] * 1e9:.6g}") if fei and 0 < fei[1] < 1e-3 else 0.0)
    if tilts is not None and np.isfinite(tilts).all() and 0 < np.ptp(tilts) <= 360:
        recording.angles = Angles(tilts, "deg")
    beside = {entry.name.lower(): entry for entry in visible(path.parent)}
    names = (path.stem.lower() + ending for ending in (".tlt", ".rawtlt"))
    recording.angle_files = [beside[name] for name in names if name in beside][:1]
    return recording, titles


def _read(location: Location) -> Recording:
    recording, titles = read_mrc(location.path)
    if not is_aligned(location.path, titles):
        set_axis_angle(recording, axis_angle(titles), location.path)
    return recording


READER = Reader("MRC", lambda location: location.is_file_ending(*ENDINGS), _read)
