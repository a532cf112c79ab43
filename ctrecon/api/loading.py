"""`load`: open a scan, and choose its preprocessing."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from ctrecon.calibrate.refine.refining import calibrated
from ctrecon.io.arrays import array_in_memory
from ctrecon.options.python import documents, errors_in_keywords, with_main_keywords
from ctrecon.options.table import LOAD_GROUPS
from ctrecon.prepare.loading import load_with
from ctrecon.prepare.scan import Scan


@errors_in_keywords
@documents(*LOAD_GROUPS)
def load(
    path: str | Path | ArrayLike,
    *,
    dataset: str | None = None,
    raw_shape: str | tuple[int, ...] | None = None,
    raw_dtype: str | None = None,
    raw_offset: int | None = None,
    axes: str | None = None,
    flat: str | Path | float | ArrayLike | None = None,
    dark: str | Path | float | ArrayLike | None = None,
    signal: str = "auto",
    air: float | None = None,
    slices: str | slice | None = None,
    columns: str | slice | None = None,
    bin: int = 1,
    repairs: bool = True,
    zingers: bool | None = None,
    spots: bool | None = None,
    skip_views: str | Iterable[int] | None = None,
    flux: bool | None = None,
    moving_flats: bool | None = None,
    rings: bool | None = None,
    ring_filter: str | None = None,
    reverse: bool | None = None,
    shifts: bool | None = None,
    align: bool = False,
    xf: str | Path | None = None,
    hardening: str | Sequence[float] | None = None,
    phase: float | None = None,
    energy: float | None = None,
    propagation: float | str | None = None,
    starved: str | float | None = None,
    truncation: bool | None = None,
    surroundings: bool | None = None,
    known: str | None = None,
    geometry: str | Path | None = None,
    beam: str | None = None,
    angles: str | Path | ArrayLike | None = None,
    angle_unit: str | None = None,
    pitch: float | str | None = None,
    source_origin: float | str | None = None,
    source_detector: float | str | None = None,
    center: float | str | None = None,
    row_pitch: float | str | None = None,
    unit: str | None = None,
    center_row: float | None = None,
    tilt_deg: float | str | None = None,
    laminography_deg: float | None = None,
    refine: str | Iterable[str] | None = None,
    arc: float | None = None,
    distance: float | str | None = None,
    out_of_plane_deg: float | None = None,
    slant_deg: float | None = None,
    drift: str | float | tuple[float, float] | None = None,
    lens: str | Path | Sequence[float] | None = None,
    size: int | None = None,
    pixel_size: float | str | None = None,
    depth: int | None = None,
) -> Scan:
    """Open a scan. Its projections stay in their file until they are needed.

    A length is a number in the scan's unit, or text such as "0.65um". Columns and rows are counted in the file, from 0
    and before binning. An option without a named default takes the value that the file states, or else one estimated
    from the data. `Scan.assumptions` and `Scan.corrections` report what was estimated.

    path: A file, a scanner's folder, or a pattern of images. An array `[view, col]` or `[view, row, col]` of counts or
        line integrals is treated as a file's would be. It is not copied, so do not change it while the scan is in use.
    """
    if not isinstance(path, str | os.PathLike):
        path = array_in_memory(path, "A scan that is no path")
    return load_with(with_main_keywords(locals()), calibrated)
