"""Binning of detector pixels. Intensities are averaged before the logarithm, as a larger pixel would measure them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Block, Found, Saved, ViewStep
from ctrecon.references import Statement
from geometry.binning import Binning


@dataclass(frozen=True, eq=False)
class Bin(ViewStep):
    """Average blocks of `rows` x `cols` detector pixels, ignoring masked ones.

    The first `skipped_rows` rows of the detector are left out, so that a bin begins where `--slices` does.
    """

    name = "bin"

    rows: int
    cols: int
    skipped_rows: int

    @classmethod
    def choose(cls, context: PreprocessingContext) -> Self | None:
        rows, cols, _ = context.binning
        return None if rows == cols == 1 else cls(rows, cols, context.rows.start % rows)

    @property
    def binning(self) -> Binning:
        return Binning(self.rows, self.cols)

    def rows_given(self, rows: range) -> range:
        first, stop = rows.start - self.skipped_rows, rows.stop - self.skipped_rows
        return range(math.ceil(first / self.rows), stop // self.rows)

    def rows_needed(self, rows: np.ndarray, available: range) -> np.ndarray:
        return (self.skipped_rows + rows[:, None] * self.rows + np.arange(self.rows)).ravel()

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        views, columns = len(block.views), block.values.shape[2] // self.cols

        def sums(array: np.ndarray) -> np.ndarray:
            stacked = array[..., : columns * self.cols].reshape(views, len(rows), self.rows, -1)
            return stacked.sum(axis=2, dtype=np.float32).reshape(views, len(rows), columns, self.cols).sum(axis=3)

        usable = ~np.isnan(block.values)
        with np.errstate(invalid="ignore"):
            return sums(np.where(usable, block.values, 0)) / sums(usable)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement(f"Detector pixels were binned {saved['cols']} x {saved['rows']}")
