"""Staging: do a pipeline's first steps once into a scratch file, where block after block would repeat them."""

from pathlib import Path

import numpy as np

from ctrecon.io.arrays import RawArray
from ctrecon.io.frames import AXES, Frames
from ctrecon.io.outputs import check_output, remove, whole_or_nothing
from ctrecon.messages import logger
from ctrecon.methods.layout import PROCESS_BYTES
from ctrecon.methods.threads import map_on_threads
from ctrecon.prepare.findings import Findings
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.step import SinogramStep
from ctrecon.run.checkpoint import Checkpoint
from ctrecon.run.resources import Resources

_BY_ROW = ("row", "view", "col")
_SMALL_SINOGRAM = 1e5  # Correcting fewer rays is mostly Python's own work, for which threads would only contend.
_BYTES_AT_ONCE, _THREAD_BYTES = 1 << 24, 100e6  # A thread takes 16 MB at a time, and its steps make copies of that.


def held(pipeline: Pipeline, rows: range, checkpoint: Checkpoint) -> Pipeline:
    """Return a pipeline for these few rows, which are preprocessed now and kept in memory."""
    sinograms = pipeline.read(np.array(rows), findings := Findings())
    checkpoint.save_findings("held", findings)
    return Pipeline(Frames(sinograms, _BY_ROW), (), rows.start)


def _is_read_by_view(pipeline: Pipeline, rows: int, rows_at_once: int) -> bool:
    """Return whether reading this many of `rows` at a time would decode the same data more than about three times."""
    chunk = pipeline.frames.chunks[1] / pipeline.binning.rows
    return min(chunk + 2 * pipeline.halo, rows) > 2 * rows_at_once


def stages_for_sinograms(pipeline: Pipeline, rows: range, rows_at_once: int, must_be_on_disk: bool) -> list[int]:
    """Return after how many steps the data are to be staged, each time, for a reader of a few sinograms at a time."""
    streamed, by_view = pipeline.streamed(), pipeline.through_views()
    needed = len(pipeline.rows_needed(np.array(rows), len(streamed.steps)))
    counts = [len(streamed.steps)] if must_be_on_disk or _is_read_by_view(streamed, needed, rows_at_once) else []
    if by_view.halo > streamed.halo:
        # A step that mixes rows follows those on sinograms, which would be repeated for every slab's halo.
        last = max(k for k, step in enumerate(by_view.steps) if isinstance(step, SinogramStep))
        counts += [last + 1, len(by_view.steps)]
    return counts


def stages_for_views(pipeline: Pipeline, rows: range, is_read_again: bool, must_be_on_disk: bool) -> list[int]:
    """Return after how many steps the data are to be staged, each time, for a reader of a few views at a time."""
    is_chunked = pipeline.frames.chunks != [1, 1, 1]
    if any(isinstance(step, SinogramStep) for step in pipeline.steps):
        by_row = stages_for_sinograms(pipeline, rows, _rows_at_once(pipeline), False)
        return list(dict.fromkeys([*by_row, len(pipeline.steps)]))
    return [len(pipeline.steps)] if must_be_on_disk or (is_chunked and is_read_again) else []


def stages_for_one_pass(pipeline: Pipeline) -> list[int]:
    """Return the stages for a reader of the whole scan. It needs none, unless rows are mixed after sinogram steps."""
    mixes_late = pipeline.through_views().halo > pipeline.streamed().halo
    return stages_for_sinograms(pipeline, pipeline.rows, 1, False) if mixes_late else []


def _rows_at_once(pipeline: Pipeline) -> int:
    return max(1, _BYTES_AT_ONCE // (4 * pipeline.views * pipeline.cells))


def _write_stage(head: Pipeline, rows: np.ndarray, path: Path, findings: Findings, threads: int) -> None:
    """Write what `head` gives: row by row if it ends with steps on sinograms, and else view by view."""
    views, step = head.views, _rows_at_once(head)
    check_output(path, False, size=4 * views * len(rows) * head.cells)
    if not head.has_finish:
        is_streamed, chunk = len(head.streamed().steps) == len(head.steps), head.frames.chunks[0]
        step = chunk * max(1, _BYTES_AT_ONCE // (4 * len(rows) * head.cells * chunk)) if is_streamed else views
    threads = 1 if head.has_finish and views * head.cells < _SMALL_SINOGRAM else threads

    def write(first: int) -> None:
        with draft.open("r+b") as file:
            file.seek(4 * head.cells * first * (views if head.has_finish else len(rows)))
            if head.has_finish:
                file.write(np.ascontiguousarray(head.read(rows[first : first + step], findings), "<f4").data)
                return
            for block in head.blocks(rows, findings, None if step >= views else np.arange(views)[first : first + step]):
                file.write(np.ascontiguousarray(block.values, "<f4").data)

    with whole_or_nothing(path) as draft:
        draft.touch()
        map_on_threads(write, range(0, len(rows) if head.has_finish else views, step), threads)


def staged(
    pipeline: Pipeline, rows: range, counts: list[int], checkpoint: Checkpoint, resources: Resources
) -> Pipeline:
    """Return a pipeline for `rows` that reads the file of its last stage. An interrupted run's stages are reused."""
    paths = [checkpoint.folder / f"prepared-{count}.raw" for count in counts]
    for count, path in zip(counts, paths, strict=True):
        head = pipeline.first(count)
        size = 4 * head.views * len(pipeline.rows_needed(np.array(rows), count)) * head.cells
        if path.exists() and path.stat().st_size != size:  # Another release staged other rows.
            remove(path)
    begin = max((k for k, path in enumerate(paths) if path.exists()), default=0)
    rest, done = pipeline, 0
    threads = max(1, int(min(resources.threads, (resources.memory - PROCESS_BYTES) / _THREAD_BYTES)))
    for count, path in zip(counts[begin:], paths[begin:], strict=True):
        head, needed = rest.first(count - done), pipeline.rows_needed(np.array(rows), count)
        if not path.exists():
            logger.info("Preprocessing the views into scratch file %d of %d.", counts.index(count) + 1, len(counts))
            findings: Findings = {}
            _write_stage(head, needed, path, findings, threads)
            checkpoint.save_findings(str(count), findings)
        for earlier in paths[: paths.index(path)]:
            remove(earlier)
        axes = _BY_ROW if head.has_finish else AXES
        lengths = {"view": head.views, "row": len(needed), "col": head.cells}
        frames = Frames(RawArray(path, 0, np.dtype("<f4"), tuple(lengths[axis] for axis in axes)), axes)
        rest, done = Pipeline(frames, pipeline.steps[count:], int(needed[0])), count
    return rest
