"""NIfTI output. Its right, anterior and superior directions are the instrument's x, y and z."""

import gzip
import json
from pathlib import Path

import numpy as np

from ctrecon.io.encoding import dtype_of
from ctrecon.io.writers.placement import voxels_to_space
from ctrecon.io.writers.writer import Draft, Settings, Shape, Writer, put_in_block
from geometry.units import millimetres_in

_COMMENT = 6  # NIfTI's code for a header extension that holds a comment


def _is_compressed(path: Path) -> bool:
    return path.suffix == ".gz"


def _begin(path: Path, shape: Shape, settings: Settings) -> int:
    """Write the header, with the settings as a JSON extension, and return the byte offset of the values."""
    from nibabel.nifti1 import Nifti1Extension, Nifti1Header

    header, matrix = Nifti1Header(endianness="<"), voxels_to_space(shape, settings)
    header.set_data_shape((*shape[::-1], 1)[:3])
    header.set_data_dtype(dtype_of(settings))
    if millimetres := millimetres_in(settings.get("unit")):
        is_microscopic = settings["unit"] in ("um", "nm", "angstrom")
        header.set_xyzt_units("micron" if is_microscopic else "mm")
        matrix[:3] *= millimetres * (1000 if is_microscopic else 1)
    header.set_qform(matrix, "scanner")
    header.set_sform(matrix, "scanner")
    header.set_slope_inter(settings.get("value_scale", 1), settings.get("value_offset", 0))
    header["descrip"] = f"ctrecon {settings.get('method', '')} {settings.get('value_unit', '')}".strip()
    header.extensions.append(Nifti1Extension(_COMMENT, json.dumps(settings).encode()))
    with gzip.open(path, "wb") if _is_compressed(path) else path.open("wb") as file:
        header.write_to(file)
        return int(file.tell())


def _put(draft: Draft, index: int, image: np.ndarray) -> list[Path]:
    """Write one slice. In a .nii.gz file it is appended as a gzip member, and readers join those into one stream."""
    if not _is_compressed(draft.path):
        return put_in_block(draft, index, image)
    with gzip.open(draft.path, "ab", compresslevel=1) as file:
        file.write(np.ascontiguousarray(image, dtype_of(draft.settings)).tobytes())
    return [draft.path]


def _record(path: Path) -> str | None:
    from nibabel.nifti1 import Nifti1Header

    with gzip.open(path) if _is_compressed(path) else path.open("rb") as file:
        comments = [
            one.get_content() for one in Nifti1Header.from_fileobj(file).extensions if one.get_code() == _COMMENT
        ]
    return comments[0].decode() if comments else None


WRITER = Writer((".nii.gz", ".nii"), _begin, _put, is_written_last=True, has_handedness=True, record=_record)
