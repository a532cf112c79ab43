"""The writers, and the choice among them by the output's ending."""

import math
from collections.abc import Iterable
from pathlib import Path

from ctrecon.io.outputs import check_output, whole_or_nothing
from ctrecon.io.writers import hdf5, mrc, npy, ome_zarr, png, tiff
from ctrecon.io.writers.writer import Images, Settings, Shape, Writer
from geometry.checks import InputError

WRITERS = (tiff.WRITER, hdf5.WRITER, npy.WRITER, png.WRITER, mrc.WRITER, ome_zarr.WRITER, tiff.SERIES_WRITER)


def _writer_for(path: Path) -> Writer:
    for writer in WRITERS:
        if path.suffix.lower() in writer.endings:
            return writer
    *endings, last = (writer.endings[0] for writer in WRITERS if writer.endings[0])
    raise InputError(
        f"Cannot write the format {path.suffix!r}. End the output in {', '.join(endings)} or {last}, "
        "or in nothing for a folder of TIFFs."
    )


def check_picture_output(
    path: Path, overwrite: bool, shape: Shape = (1, 1), inputs: Iterable[Path] = (), copies: int = 1
) -> None:
    """Refuse now what `write_picture` would fail on. The disk must hold `copies` of the volume."""
    writer = _writer_for(path)
    writer.check(shape)
    check_output(path, overwrite, inputs, 4 * copies * math.prod(shape), folder=writer.is_folder)


def write_picture(path: Path, shape: Shape, images: Images, settings: Settings, scratch: Path | None = None) -> None:
    """Write `images`, each `[row, col]`, in the format of the ending. `settings` has at least `pixel_size`."""
    writer = _writer_for(path)
    if not writer.keeps_history:
        settings = {key: value for key, value in settings.items() if key != "history"}
    with whole_or_nothing(path, scratch) as draft:
        writer.write(draft, tuple(int(length) for length in shape), images, settings)
