"""Where finished slices go: straight to their places in the output file, or into an array."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctrecon.io.outputs import check_output, remove, wait_for_disk, writing
from ctrecon.io.stored_image import StoredImage
from ctrecon.io.writers.table import begin_output, get_slice, put_slice
from ctrecon.io.writers.writer import Draft, Settings, Shape
from ctrecon.methods.block import Slab
from ctrecon.methods.outcome import Outcome
from ctrecon.methods.threads import map_on_threads
from ctrecon.run.checkpoint import Checkpoint, slab_name


@dataclass(frozen=True, eq=False, kw_only=True)
class Sink(ABC):
    """A sink records in its checkpoint which slices it holds, and keeps the `sample_slice` there too."""

    checkpoint: Checkpoint
    sample_slice: int | None = None
    outside: np.ndarray | None = None  # These pixels of each slice are stored as zero.

    def masked(self, image: np.ndarray) -> np.ndarray:
        return image if self.outside is None else np.where(self.outside, np.float32(0), image)

    @abstractmethod
    def put(self, number: int, image: np.ndarray) -> list[Path]:
        """Store one slice, and return the files that `commit` must wait for."""

    @abstractmethod
    def read(self, number: int) -> np.ndarray:
        """Return the values of a finished slice, in row-major order."""

    def write(self, slab: Slab, threads: int = 1, truth: StoredImage | None = None) -> tuple[Outcome, list[Path]]:
        """Store a slab. Return its outcome, with its last cycle scored against any `truth`, and the files written."""

        def write_slice(number: int) -> tuple[list[Path], float, float]:
            image = slab.image(number)
            if number == self.sample_slice:
                self.checkpoint.save_sample_image(number, image)
            image = self.masked(image)
            if truth is None:
                return self.put(number, image), 0.0, 0.0
            true = truth.read(range(number, number + 1))[0]
            return self.put(number, image), np.abs(image - true).sum(dtype=float), np.abs(true).sum(dtype=float)

        files, errors, sizes = zip(*map_on_threads(write_slice, slab.slices, threads), strict=True)
        outcome = slab.outcome
        if truth is not None and outcome.cycles:
            last = outcome.cycles[-1]._replace(error=float(sum(errors)), truth=float(sum(sizes)))
            outcome = outcome._replace(cycles=[*outcome.cycles[:-1], last])
        return outcome, [file for some in files for file in some]

    def commit(self, slices: range, outcome: Outcome, files: Iterable[Path]) -> None:
        """Record these slices as finished, once the disk has them."""
        for file in set(files):
            with writing(file):
                wait_for_disk(file)
        self.checkpoint.save(slab_name(slices), outcome)


@dataclass(frozen=True, eq=False, kw_only=True)
class ArraySink(Sink):
    images: np.ndarray

    def put(self, number: int, image: np.ndarray) -> list[Path]:
        self.images[number] = image
        return []

    def read(self, number: int) -> np.ndarray:
        return self.images[number].ravel()


@dataclass(frozen=True, eq=False, kw_only=True)
class FileSink(Sink):
    """It fills a draft of the output, which workers may share."""

    draft: Draft

    def put(self, number: int, image: np.ndarray) -> list[Path]:
        with writing(self.draft.path):
            return put_slice(self.draft, number, image)

    def read(self, number: int) -> np.ndarray:
        return get_slice(self.draft, number)


def array_sink(checkpoint: Checkpoint, shape: Shape) -> ArraySink:
    return ArraySink(checkpoint=checkpoint, images=np.empty((math.prod(shape[:-2]), *shape[-2:]), np.float32))


def file_sink(checkpoint: Checkpoint, ending: str, shape: Shape, placement: Settings) -> FileSink:
    """Return a sink with the draft that an interrupted run left, or else with an empty draft."""
    path = checkpoint.folder / f"output{ending}"
    if path.exists() and checkpoint.has("output"):
        draft = Draft(path, shape, placement, checkpoint.load("output")[0]["offset"])
        return FileSink(checkpoint=checkpoint, draft=draft)
    checkpoint.forget("output")
    remove(path)
    check_output(path, False, size=4 * math.prod(shape))
    with writing(path):
        sink = FileSink(checkpoint=checkpoint, draft=begin_output(path, shape, placement))
    # The oldest checkpoints hold the images in each slab's own record. Any other slab was lost with its draft.
    for slices in checkpoint.slabs():
        if (images := checkpoint.load(slab_name(slices))[1].get("pictures")) is None:
            checkpoint.forget(slab_name(slices))
        else:
            sink.write(Slab(slices, images, Outcome([], "")))
    with writing(path):
        for file in [path] if path.is_file() else filter(Path.is_file, path.rglob("*")):
            wait_for_disk(file)
    checkpoint.save("output", {"offset": sink.draft.offset})
    return sink
