"""MRC output, with the pixel size in ångströms if the unit is known.

An MRC file's (column, row, section) are a right-handed set, so the rows are reversed where ours are not.
"""

import math
from pathlib import Path

import numpy as np

from ctrecon.io.encoding import dtype_of
from ctrecon.io.orientation import Orientation
from ctrecon.io.readers.mrc import ROWS_REVERSED
from ctrecon.io.writers.placement import first_voxel, voxel_size, whole_slice
from ctrecon.io.writers.writer import Draft, Settings, Shape, Writer, get_from_block, put_in_block
from geometry.units import millimetres_in


def _reverses_rows(settings: Settings) -> bool:
    return not Orientation.recorded_in(settings).is_mirrored  # Our y falls as the row grows.


def _begin(path: Path, shape: Shape, settings: Settings) -> int:
    """Write the header and return its length. mrcfile makes one for a single voxel, which is then resized."""
    import mrcfile

    angstroms = np.array(voxel_size(settings)[::-1]) * 1e7 * (millimetres_in(settings.get("unit")) or 1e-7)
    with mrcfile.new(path, np.zeros((1,) * len(shape), dtype_of(settings))) as template:
        header = template.header.copy()
    counts = header.nx, header.ny, header.nz = header.mx, header.my, header.mz = (*shape[::-1], 1)[:3]
    section, row, col = first_voxel(settings)
    row = whole_slice(shape, settings)[0] - row - shape[-2] if _reverses_rows(settings) else row
    header.cella, header.origin = tuple(counts * angstroms), tuple((col, row, section) * angstroms)
    path.write_bytes(header.tobytes())
    return int(header.nbytes)


def _put(draft: Draft, index: int, image: np.ndarray) -> list[Path]:
    return put_in_block(draft, index, image[::-1] if _reverses_rows(draft.settings) else image)


def _get(draft: Draft, index: int) -> np.ndarray:
    image = get_from_block(draft, index).reshape(draft.shape[-2:])
    return image[::-1] if _reverses_rows(draft.settings) else image


def _finish(draft: Draft, settings: Settings) -> None:
    """Read the volume back to fill in the header's statistics, and record in labels how to read it."""
    from mrcfile.dtypes import HEADER_DTYPE

    low, high, total, squares, count = np.inf, -np.inf, 0.0, 0.0, math.prod(draft.shape)
    with draft.path.open("r+b") as file:
        header = np.frombuffer(bytearray(file.read(draft.offset)), HEADER_DTYPE).view(np.recarray)[0]
        for _ in range(math.prod(draft.shape[:-2])):
            image = np.fromfile(file, dtype_of(settings), math.prod(draft.shape[-2:]))
            low, high = min(low, image.min()), max(high, image.max())
            total, squares = total + image.sum(dtype=float), squares + np.square(image, dtype=float).sum()
        header.dmin, header.dmax, header.dmean = low, high, total / count
        header.rms = math.sqrt(max(squares / count - (total / count) ** 2, 0))
        labels = [f"ctrecon {settings.get('method', '')}"]
        if "value_scale" in settings:
            scale = "ctrecon value = {value_scale} * stored + {value_offset} ".format(**settings)
            labels.append(scale + settings.get("value_unit", ""))
        labels += [ROWS_REVERSED] if _reverses_rows(settings) else []
        labels += [] if Orientation.recorded_in(settings).is_known else ["ctrecon handedness unknown"]
        header.label[: len(labels)], header.nlabl = [label.ljust(80) for label in labels], len(labels)
        file.seek(0)
        file.write(header.tobytes())


# MRC has no unsigned bytes that all its readers agree on.
WRITER = Writer(
    (".mrc",),
    _begin,
    _put,
    _finish,
    dtypes=("float32", "uint16", "int16"),
    get=_get,
    has_handedness=True,
    reverses_rows=_reverses_rows,
)
