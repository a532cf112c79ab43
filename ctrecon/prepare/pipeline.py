"""The pipeline: stored frames, and the ordered steps that turn any requested rows of them into line integrals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctrecon.io.frames import Frames
from ctrecon.prepare.findings import Findings, note
from ctrecon.prepare.step import Block, GeometryStep, SinogramStep, Step, ViewStep
from geometry.beams import Beam
from geometry.binning import Binning
from geometry.checks import require_memory

_CACHED_BYTES = 1 << 20  # A block of views this small stays in the CPU cache from step to step.


@dataclass(frozen=True, eq=False)
class Pipeline:
    """Stored frames and the steps to apply to them.

    Rows are numbered over the whole detector, after any binning. `frames` may hold only the rows from `first_row` on.
    """

    frames: Frames
    steps: tuple[Step, ...] = ()
    first_row: int = 0

    @property
    def views(self) -> int:
        return self.frames.shape[0]

    @property
    def rows(self) -> range:
        rows = range(self.first_row, self.first_row + self.frames.shape[1])
        for step in self._view_steps:
            rows = step.rows_given(rows)
        return rows

    @property
    def cells(self) -> int:
        return self.frames.shape[2] // self.binning.cols

    @property
    def binning(self) -> Binning:
        each = [step.binning for step in self._view_steps]
        rows, cols = math.prod(one.rows for one in each), math.prod(one.cols for one in each)
        return Binning(rows, cols, self.frames.columns.start)

    @property
    def halo(self) -> int:
        """The number of extra rows that must be read on each side of the requested ones."""
        halo = 0
        for step in self._view_steps:
            halo = math.ceil(halo / step.binning.rows) + step.halo
        return halo

    @property
    def hidden_noise(self) -> float:
        """The factor by which differences of neighbouring pixels understate the noise after all steps."""
        return math.prod(step.hides_noise for step in self.steps)

    @property
    def ray_error(self) -> float:
        """The error that the steps leave in a line integral, as the standard deviation of equivalent white noise."""
        return math.hypot(*(step.ray_error for step in self.steps))

    @property
    def ceiling(self) -> float:
        """The line integral from which values are only lower bounds. It is infinite if no ray is starved."""
        return next((step.ceiling for step in reversed(self.steps) if step.ceiling < math.inf), math.inf)

    @property
    def object_radius(self) -> float | None:
        """The radius to reconstruct after a truncation correction, in radii of the field of view."""
        return next((step.object_radius for step in self.steps if step.object_radius), None)

    @property
    def tilt_deg(self) -> float:
        """The axis tilt that a step corrects."""
        return sum(step.tilt_deg for step in self.steps)

    def for_samples(self) -> "Pipeline":
        """Return an approximate pipeline that reads single rows cheaply, for estimates."""
        return replace(self, steps=tuple(step.for_samples() for step in self.steps))

    def for_noise_samples(self) -> "Pipeline":
        """Return a pipeline that gives single rows cheaply, as the detector has them: without rotating the views."""
        return replace(self, steps=tuple(step for step in self.steps if not step.varies_by_row)).for_samples()

    def for_stack(self) -> "Pipeline":
        """Return the pipeline for a caller that reconstructs each row with the beam that `beam_of_row` gives."""
        return replace(self, steps=tuple(step.for_stack() for step in self.steps))

    @property
    def varies_by_row(self) -> bool:
        """Whether `beam_of_row` depends on the row."""
        return any(step.varies_by_row for step in self.steps)

    def beam_of_row(self, beam: Beam, row: int) -> Beam:
        """Return the beam of one row of the pipeline that `for_stack` returns."""
        for step in self.steps:
            beam = step.beam_of_row(beam, row)
        return beam

    def bound_removers(self, beam: Beam) -> tuple[Step, ...]:
        """Return the steps to append for a method that cannot take some rays as lower bounds."""
        return tuple(filter(None, (step.bound_remover(self.ceiling, beam) for step in self.steps)))

    @property
    def _view_steps(self) -> list[ViewStep]:
        return [step for step in self.steps if isinstance(step, ViewStep)]

    def settings(self) -> list[dict[str, Any]]:
        """Return the name and the parameters of each step, for JSON."""
        return [step.settings() for step in self.steps]

    def then(self, *steps: Step) -> "Pipeline":
        """Return the pipeline with these steps appended."""
        return replace(self, steps=(*self.steps, *steps))

    def first(self, count: int) -> "Pipeline":
        """Return the pipeline of the first `count` steps."""
        return replace(self, steps=self.steps[:count])

    def streamed(self) -> "Pipeline":
        """Return the pipeline of the steps before the first one that needs a whole sinogram."""
        needs_sinograms = [isinstance(step, SinogramStep) for step in self.steps]
        return self.first([*needs_sinograms, True].index(True))

    def through_views(self) -> "Pipeline":
        """Return the pipeline up to and including the last `ViewStep`. `finish` applies the remaining steps."""
        return self.first(max((k + 1 for k, step in enumerate(self.steps) if isinstance(step, ViewStep)), default=0))

    def rows_needed(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Return the rows that the first `count` steps must give, so that the remaining steps can make `rows`."""
        for index in reversed(range(count, len(self.steps))):
            if isinstance(step := self.steps[index], ViewStep):
                rows = step.rows_needed(rows, self.first(index).rows)
        return rows

    def blocks(
        self, rows: np.ndarray, findings: Findings | None = None, only: np.ndarray | None = None
    ) -> Iterator[Block]:
        """Yield these ascending rows in the order of the views, a few views at a time.

        If a step needs whole sinograms, all views come at once. Otherwise `only` may select some ascending views.
        """
        if not self.steps:
            wanted = np.arange(self.views) if only is None else only
            frames = self.frames if only is None else self.frames.only(only)
            for views, values in frames.blocks(rows - self.first_row):
                numbers, some = wanted[views], max(1, _CACHED_BYTES // values[0].nbytes)
                for first in range(0, len(values), some):
                    yield Block(values[first : first + some], numbers[first : first + some], rows)
        elif isinstance(step := self.steps[-1], ViewStep):
            before = self.first(len(self.steps) - 1)
            for block in before.blocks(step.rows_needed(rows, before.rows), findings, only):
                yield Block(step.apply(block, rows), block.views, rows)
        elif isinstance(step, GeometryStep):
            yield from self.first(len(self.steps) - 1).blocks(rows, findings, only)
        else:
            assert only is None
            yield Block(self.read(rows, findings).transpose(1, 0, 2), np.arange(self.views), rows)

    @property
    def has_finish(self) -> bool:
        """Whether `finish` has any step to apply."""
        return any(isinstance(step, SinogramStep) for step in self.steps[len(self.through_views().steps) :])

    def finish(self, sinogram: np.ndarray, row: int, findings: Findings) -> None:
        """Apply the steps that follow `through_views` to `sinogram[view, col]`, in place."""
        for step in self.steps[len(self.through_views().steps) :]:
            if isinstance(step, SinogramStep):
                note(findings, step, row, step.apply(sinogram, row))

    def read_views(self, views: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return these ascending views and rows as `[view, row, col]`. No step may need a whole sinogram."""
        parts = [block.values for block in self.blocks(rows, None, views)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def read(self, rows: np.ndarray, findings: Findings | None = None) -> np.ndarray:
        """Return the sinograms `[row, view, col]` of these ascending rows, and add the faults found to `findings`."""
        findings = {} if findings is None else findings
        shape = (len(rows), self.views, self.cells)
        require_memory(4 * math.prod(shape), "These projections", "Use --slices or --bin.")
        sinograms = np.empty(shape, np.float32)
        for block in self.through_views().blocks(rows, findings):
            sinograms[:, block.views[0] : block.views[-1] + 1] = block.values.transpose(1, 0, 2)
        for row, sinogram in zip(rows.tolist(), sinograms, strict=True):
            self.finish(sinogram, row, findings)
        return sinograms
