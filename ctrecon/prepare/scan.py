"""A scan: its geometry, and line integrals that are read and prepared only when asked for."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ctrecon.io.frames import Frames
from ctrecon.prepare.alignment import undo_shifts
from ctrecon.prepare.correction import Correction
from ctrecon.prepare.faults import mask_drifting_cells, mask_faulty_cells, remove_stripes
from geometry.checks import InputError, require_memory
from geometry.trajectories import Geometry


@dataclass(frozen=True, eq=False)
class Source:
    """Turns stored frames into prepared rows. Row 0 begins at the detector's `first_row`."""

    frames: Frames
    rows: int
    first_row: int = 0
    bins: tuple[int, int] = (1, 1)
    correction: Correction = field(default_factory=Correction)
    shifts: np.ndarray | None = None
    finds_faults: bool = False
    removes_stripes: bool = False
    finds_drift: bool = False

    @property
    def cells(self) -> int:
        return self.frames.shape[2] // self.bins[1]

    def detector_rows(self, rows: np.ndarray) -> np.ndarray:
        return (self.first_row + rows[:, None] * self.bins[0] + np.arange(self.bins[0])).ravel()

    def blocks(self, rows: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield (views, integrals `[view, row, col]`) of the ascending `rows`, before `finish`."""
        needed = rows
        if self.shifts is not None:
            reach = int(np.abs(self.shifts[:, 0]).max()) + 1
            lowest = -(self.first_row // self.bins[0])
            highest = (self.frames.shape[1] - self.first_row) // self.bins[0]
            needed = np.arange(max(rows[0] - reach, lowest), min(rows[-1] + reach + 1, highest))
        stored = self.detector_rows(needed)
        for views, raw in self.frames.blocks(stored):
            block = self.correction.apply(raw, stored, self.bins)
            yield views, block if self.shifts is None else undo_shifts(block, needed[0], rows, self.shifts[views])

    def finish(self, sinograms: np.ndarray) -> np.ndarray:
        """The steps that need all the views of a row, in place."""
        for sinogram in sinograms:
            if self.finds_faults:
                mask_faulty_cells(sinogram)
            if self.finds_drift:
                mask_drifting_cells(sinogram)
            if self.removes_stripes:
                remove_stripes(sinogram)
        return sinograms

    def read(self, rows: np.ndarray) -> np.ndarray:
        """`[row, view, col]`, with NaN for masked rays."""
        shape = (len(rows), self.frames.shape[0], self.cells)
        require_memory(4 * np.prod(shape, dtype=float), "These projections", "Use --slices or --bin.")
        sinograms = np.empty(shape, np.float32)
        for views, block in self.blocks(rows):
            sinograms[:, views] = block.transpose(1, 0, 2)
        return self.finish(sinograms)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scan:
    """Projections with their geometry. `size`, `pixel_size` and `depth` are the picture's, where known."""

    geometry: Geometry
    source: Source
    size: int | None = None
    pixel_size: float | None = None
    depth: int | None = None
    unit: str | None = None
    kept_slices: slice = field(default_factory=lambda: slice(None))  # of a volume that is solved whole
    counted: bool = False  # the integrals are logarithms of photon counts
    format: str = "array"
    files: tuple[Path, ...] = ()
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        return self.source.rows

    @property
    def center(self) -> float:
        """The centre in the file's own columns, before binning."""
        return (self.geometry.center + 0.5) * self.source.bins[1] - 0.5

    def read(self, rows: slice = slice(None)) -> np.ndarray:
        """Line integrals `[view, row, col]` of these rows alone. Masked rays are NaN."""
        if not len(wanted := np.arange(self.rows)[rows]) or (rows.step or 1) < 0:
            raise InputError(f"{rows} picks no ascending rows among the {self.rows} of this scan.")
        return self.source.read(wanted).transpose(1, 0, 2)

    @property
    def projections(self) -> np.ndarray:
        """All line integrals: `[view, col]` for one row, or else `[view, row, col]`."""
        return self.read()[:, 0] if self.rows == 1 else self.read()
