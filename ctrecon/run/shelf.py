"""Where the finished slices of a stack go: straight to their places in the output, or in an array."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctrecon.io.arrays import whole_array
from ctrecon.io.outputs import check_output, remove, wait_for_disk, writing
from ctrecon.io.writers.table import begin_picture, put_slice
from ctrecon.io.writers.writer import Draft, Settings, Shape
from ctrecon.methods.outcome import Outcome
from ctrecon.run.partial import Partial, slab_name


def open_draft(partial: Partial, ending: str, shape: Shape, layout: Settings) -> Draft:
    """The output as an earlier run left it, or an empty one. Slabs whose pictures are gone are forgotten."""
    path = partial.folder / f"output{ending}"
    if path.exists() and partial.has("output"):
        return Draft(path, shape, layout, partial.load("output")[0]["offset"])
    for name in map(slab_name, partial.slabs()):
        if "pictures" not in partial.load(name)[1]:
            partial.forget(name)
    partial.forget("output")
    remove(path)
    check_output(path, False, size=4 * int(np.prod(shape)))
    with writing(path):
        draft = begin_picture(path, shape, layout)
        for file in [path] if path.is_file() else filter(Path.is_file, path.rglob("*")):
            wait_for_disk(file)
    partial.save("output", {"offset": draft.offset})
    return draft


@dataclass(frozen=True, eq=False)
class Shelf:
    """Workers may share one that fills a `Draft`. The picture of slice `sample` is also kept for the check of fit."""

    partial: Partial
    target: Draft | np.ndarray
    sample: int | None = None

    def put(self, number: int, picture: np.ndarray) -> list[Path]:
        """Returns the files that `finish` must wait for."""
        if number == self.sample:
            self.partial.save("sample-picture", number, [("picture", picture)])
        if isinstance(self.target, np.ndarray):
            self.target[number] = picture
            return []
        with writing(self.target.path):
            return put_slice(self.target, number, picture)

    def finish(self, slices: range, outcome: Outcome, files: Iterable[Path]) -> None:
        """A slab counts as finished only once the disk has it."""
        for file in set(files):
            with writing(file):
                wait_for_disk(file)
        self.partial.save(slab_name(slices), outcome)

    def keep(self, slices: range, pictures: Iterable[np.ndarray], outcome: Outcome) -> None:
        files = [file for number, picture in zip(slices, pictures, strict=True) for file in self.put(number, picture)]
        self.finish(slices, outcome, files)

    def outcomes(self) -> list[Outcome]:
        """Those of all slabs. Slabs of older releases hold their own pictures, which are put in place now."""
        outcomes = []
        for slices in self.partial.slabs():
            stored, arrays = self.partial.load(slab_name(slices))
            outcomes.append(Outcome.from_stored(stored))
            for number, picture in enumerate(whole_array(arrays["pictures"]) if arrays else (), slices.start):
                self.put(number, picture)
        return outcomes
