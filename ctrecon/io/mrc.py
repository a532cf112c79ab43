"""MRC, in and out. A tilt series takes its tilts from a .tlt or .rawtlt file, or from an FEI header."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.angles import Angles
from ctrecon.io.arrays import RawArray, reading
from ctrecon.io.folders import visible
from ctrecon.io.recording import Recording

MRC_ENDINGS = (".mrc", ".mrcs", ".st", ".ali", ".rec", ".map")
_OLD_FEI_FLOATS = 32  # for each view; item 0 is the tilt, and item 11 the pixel size in metres
_IMOD_STAMP = 1146047817
_ANGSTROMS = {"m": 1e10, "cm": 1e8, "mm": 1e7, "um": 1e4, "nm": 10.0}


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


def read_mrc(path: Path) -> Recording:
    from mrcfile.dtypes import HEADER_DTYPE
    from mrcfile.utils import dtype_from_mode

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
            recording.geometry = {"pitch": angstroms / 10, "unit": "nm"}
    if fei and np.isfinite(fei[0]).all() and 0 < np.ptp(fei[0]) <= 360:
        recording.angles = Angles(fei[0], "deg")
    if fei and 0 < fei[1] < 1e-3:
        recording.geometry = {"pitch": float(f"{fei[1] * 1e9:.6g}"), "unit": "nm"}
    beside = {entry.name.lower(): entry for entry in visible(path.parent)}
    names = (path.stem.lower() + ending for ending in (".tlt", ".rawtlt"))
    recording.angle_files = [beside[name] for name in names if name in beside][:1]
    return recording


def write_mrc(path: Path, shape: tuple[int, ...], images: Iterable[np.ndarray], settings: dict[str, Any]) -> None:
    """The library makes the header of one pixel. The slices follow it one by one, and it is then corrected."""
    import mrcfile

    pixel, scale = settings["pixel_size"], _ANGSTROMS.get(settings.get("unit") or "", 1.0)
    with mrcfile.new(path, np.zeros((1,) * len(shape), np.float32)) as template:
        header = template.header.copy()
    counts = header.nx, header.ny, header.nz = header.mx, header.my, header.mz = (*shape[::-1], 1)[:3]
    header.cella = tuple(np.multiply(counts, (pixel, pixel, settings.get("slice_spacing") or pixel)) * scale)
    header.label[0] = f"ctrecon {settings.get('method', '')}".ljust(80)
    low, high, total, squares = np.inf, -np.inf, 0.0, 0.0
    with path.open("wb") as file:
        file.seek(header.nbytes)
        for image in images:
            file.write(image.astype(np.float32).tobytes())
            low, high = min(low, image.min()), max(high, image.max())
            total, squares = total + image.sum(dtype=float), squares + np.square(image, dtype=float).sum()
        mean = total / math.prod(shape)
        header.dmin, header.dmax, header.dmean = low, high, mean
        header.rms = math.sqrt(max(squares / math.prod(shape) - mean**2, 0))
        file.seek(0)
        file.write(header.tobytes())
