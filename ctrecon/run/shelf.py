"""Where the finished slices of a stack go: straight to their places in the output, or in an array."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctrecon.io.arrays import whole_array
from ctrecon.io.outputs import check_output, remove, wait_for_disk, writing
from ctrecon.io.writers.table import begin_picture, put_slice
from ctrecon.io.writers.writer import Draft, Settings, Shape
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import Outcome, combined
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

    def result(self, plan: Plan) -> tuple[Plan, Outcome]:
        """As all slabs made them. Slabs of older releases hold their own pictures, which are put in place now."""
        outcomes, shelf = [], replace(self, sample=self.sample_slice()[0])
        for slices in self.partial.slabs():
            stored, arrays = self.partial.load(slab_name(slices))
            outcomes.append(Outcome.from_stored(stored))
            for number, picture in enumerate(whole_array(arrays["pictures"]) if arrays else (), slices.start):
                shelf.put(number, picture)
        outcome, (chosen, _) = combined(outcomes), self.partial.load("chosen")
        reason = chosen["stop_reason"] or outcome.stop_reason
        return plan.with_choices(chosen["settings"]), outcome._replace(stop_reason=reason)

    def sample_slice(self) -> tuple[int | None, np.ndarray, np.ndarray | None]:
        """Its number if there is one, its sinogram, and its picture if that was made."""
        if not self.partial.has("sample"):
            return None, np.empty(0), None
        number, arrays = self.partial.load("sample")
        is_made = self.partial.has("sample-picture")
        picture = whole_array(self.partial.load("sample-picture")[1]["picture"]) if is_made else None
        return number, whole_array(arrays["sinogram"]), picture
