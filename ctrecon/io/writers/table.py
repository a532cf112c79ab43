"""The table of writers, and the functions that write an output in the format that its ending names."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.encoding import ENCODING_KEYS, Encoding, Window
from ctrecon.io.outputs import check_output, ending_of, whole_or_nothing
from ctrecon.io.writers import dicom, hdf5, mrc, nifti, npy, ome_zarr, png, tiff
from ctrecon.io.writers.writer import Draft, Images, Settings, Shape, Writer
from geometry.checks import InputError

WRITERS = (
    tiff.WRITER,
    hdf5.WRITER,
    npy.WRITER,
    png.WRITER,
    mrc.WRITER,
    ome_zarr.WRITER,
    nifti.WRITER,
    dicom.WRITER,
    tiff.SERIES_WRITER,
)


def writer_for(path: Path) -> Writer:
    """Return the writer for a path's ending. A path without an ending means a folder of TIFFs."""
    for writer in WRITERS:
        if ending_of(path) in writer.endings:
            return writer
    *endings, last = (writer.endings[0] for writer in WRITERS if writer.endings[0])
    raise InputError(
        f"Cannot write the format {path.suffix!r}. End the output in {', '.join(endings)} or {last}, "
        "or give no ending for a folder of TIFFs."
    )


def encoding_for(path: Path, dtype: Any = None, water: float | None = None, window: Window | None = None) -> Encoding:
    """Return the encoding that the options ask for, after checking that the output's format can hold it."""
    writer = writer_for(path)
    encoding = Encoding.asked(dtype, water, window, writer.dtypes[0])
    if encoding.dtype not in writer.dtypes:
        raise InputError(f"{ending_of(path)} cannot hold {encoding.dtype}. Give --dtype {' or '.join(writer.dtypes)}.")
    return encoding


def check_image_output(
    path: Path, overwrite: bool, shape: Shape = (1, 1), inputs: Iterable[Path] = (), copies: float = 1
) -> None:
    """Raise an InputError now if `write_image` would fail later.

    The disk must have room for `copies` times the volume in float32.
    """
    writer = writer_for(path)
    writer.check(shape)
    check_output(path, overwrite, inputs, int(4 * copies * math.prod(shape)), folder=writer.is_folder)


def _recorded(path: Path, settings: Settings) -> Settings:
    """Return the settings without the history, unless the format can hold it."""
    keeps_history = writer_for(path).keeps_history
    return {key: value for key, value in settings.items() if key != "history" or keeps_history}


def begin_output(path: Path, shape: Shape, settings: Settings) -> Draft:
    """Create an empty output in the format of the path's ending. `settings` must include `pixel_size`."""
    shape, settings = tuple(int(length) for length in shape), _recorded(path, settings)
    return Draft(path, shape, settings, writer_for(path).begin(path, shape, settings))


def put_slice(draft: Draft, index: int, image: np.ndarray) -> list[Path]:
    """Write the slice `[row, col]` at `index` into a draft, and return the files that changed."""
    return writer_for(draft.path).put(draft, index, image)


def get_slice(draft: Draft, index: int) -> np.ndarray:
    """Return the values of a slice that was put into a draft, in row-major order."""
    return writer_for(draft.path).get(draft, index).ravel()


def finish_output(draft: Draft, settings: Settings) -> None:
    """Record the final settings in a draft whose slices are all written."""
    writer_for(draft.path).finish(draft, _recorded(draft.path, settings))


def write_image(
    path: Path,
    shape: Shape,
    images: Images,
    settings: Settings,
    scratch: Path | None = None,
    encoding: Encoding | None = None,
) -> Settings:
    """Write slices `[row, col]` as one output, completely or not at all, and return the settings as written.

    `images` must allow two passes, since an integer encoding may first have to find the range of the values.
    """
    encoding = encoding or encoding_for(path)
    settings = {key: value for key, value in settings.items() if key not in ENCODING_KEYS} | encoding.settings(images)
    with whole_or_nothing(path, scratch) as name:
        draft = begin_output(name, shape, settings)
        clipped = np.zeros(2, int)
        for index, image in enumerate(images):
            values, counts = encoding.stored(image, settings)
            put_slice(draft, index, values)
            clipped += counts
        settings = settings | ({"clipped_voxels": clipped.tolist()} if clipped.any() else {})
        finish_output(draft, settings)
    return settings
