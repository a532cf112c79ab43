"""MRC in. A tilt series takes its tilts from a .tlt or .rawtlt file, or from an FEI header."""

import numpy as np

from ctrecon.io.angles import Angles
from ctrecon.io.arrays import RawArray, reading
from ctrecon.io.listing import visible
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry

_ENDINGS = (".mrc", ".mrcs", ".st", ".ali", ".rec", ".map")
_OLD_FEI_FLOATS = 32  # for each view; item 0 is the tilt, and item 11 the pixel size in metres
_IMOD_STAMP = 1146047817


def _fei_records(header: np.recarray, extended: bytes, views: int) -> tuple[np.ndarray, float] | None:
    """(tilts in degrees, pixel size in metres)."""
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


def _read(location: Location) -> Recording:
    from mrcfile.dtypes import HEADER_DTYPE
    from mrcfile.utils import dtype_from_mode

    path = location.path
    with reading(path, "MRC"), path.open("rb") as file:
        raw = file.read(HEADER_DTYPE.itemsize)
        # Old headers have no machine stamp, so the byte order is the one that gives sensible numbers.
        readings = [np.rec.array(np.frombuffer(raw, HEADER_DTYPE.newbyteorder(o), 1).reshape(())) for o in "<>"]
        header = min(readings, key=lambda h: sum(abs(int(h[key])) for key in ("nx", "ny", "nz", "mode")))
        dtype = dtype_from_mode(header.mode).newbyteorder(header.mode.dtype.byteorder)
        stamp, flags = np.frombuffer(bytes(header.extra2), header.mode.dtype, 2, offset=40)
        if header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1:
            dtype = np.dtype(np.uint8)
        shape = (int(header.nz), int(header.ny), int(header.nx))
        array = RawArray(path.absolute(), len(raw) + int(header.nsymbt), dtype, shape)
        fei = _fei_records(header, file.read(max(int(header.nsymbt), 0)), shape[0])
    recording = Recording("MRC", array)
    angstroms = float(header.cella.x) / max(int(header.mx), 1)
    if 0 < angstroms < np.inf:
        recording.picture_pixel = angstroms
        if angstroms != 1:
            recording.geometry = StatedGeometry(pitch=angstroms / 10, unit="nm")
    if fei and np.isfinite(fei[0]).all() and 0 < np.ptp(fei[0]) <= 360:
        recording.angles = Angles(fei[0], "deg")
    if fei and 0 < fei[1] < 1e-3:
        recording.geometry = StatedGeometry(pitch=float(f"{fei[1] * 1e9:.6g}"), unit="nm")
    beside = {entry.name.lower(): entry for entry in visible(path.parent)}
    names = (path.stem.lower() + ending for ending in (".tlt", ".rawtlt"))
    recording.angle_files = [beside[name] for name in names if name in beside][:1]
    return recording


READER = Reader("MRC", lambda location: location.is_file_ending(*_ENDINGS), _read)
