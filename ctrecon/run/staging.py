"""Doing a pipeline's first steps once and keeping what they give, where slab after slab would repeat them."""

from pathlib import Path

import numpy as np

from ctrecon.io.arrays import RawArray
from ctrecon.io.frames import AXES, Frames
from ctrecon.io.outputs import check_output, whole_or_nothing
from ctrecon.prepare.pipeline import Pipeline


def held(pipeline: Pipeline, rows: range) -> Pipeline:
    """The same pipeline for these few rows, which are prepared now and kept in memory."""
    return Pipeline(Frames(pipeline.read(np.array(rows)), ("row", "view", "col")), (), rows.start)


def is_read_by_view(pipeline: Pipeline, rows: range, rows_at_once: int) -> bool:
    """Whether reading this many of `rows` at a time would decode the same data more than about three times."""
    chunk = pipeline.frames.chunks[1] / pipeline.binning.rows
    return min(chunk + 2 * pipeline.halo, len(rows)) > 2 * rows_at_once


def staged(pipeline: Pipeline, rows: range, folder: Path) -> Pipeline:
    """The same pipeline for `rows`, with the steps that stream done once, from end to end, into a file."""
    head = pipeline.streamed()
    needed = pipeline.rows_needed(np.array(rows), len(head.steps))
    shape, path = (head.views, len(needed), head.cells), folder / "prepared.raw"
    if not path.exists():
        check_output(path, False, size=4 * int(np.prod(shape)))
        with whole_or_nothing(path) as draft, draft.open("wb") as file:
            for block in head.blocks(needed):
                file.write(np.ascontiguousarray(block.values, "<f4").data)
    frames = Frames(RawArray(path, 0, np.dtype("<f4"), shape), AXES)
    return Pipeline(frames, pipeline.steps[len(head.steps) :], int(needed[0]))
