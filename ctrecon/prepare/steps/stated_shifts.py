"""Undo the shift of each view that the instrument recorded."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.stated_shifts import factors_of
from ctrecon.prepare.step import Block, Found, Saved, ViewStep, neighbourhoods
from ctrecon.references import Statement
from geometry.checks import InputError

_LEAST_SHIFT = 0.05  # In pixels. Smaller shifts are not worth the blur of interpolation.
_WINDOW = 3  # The rows that interpolation reads on each side.


@dataclass(frozen=True, eq=False)
class UndoShifts(ViewStep):
    """Shift each view back by `shifts[view]`, which is (rows, columns) in unbinned pixels.

    A view is extended beyond its edges by its edge values.
    """

    name = "shifts"
    title = "undoing the recorded shifts"
    options = ("shifts",)
    places_views = True

    shifts: np.ndarray
    is_transmission: bool

    @classmethod
    def choose(cls, context: PreprocessingContext, shifts: bool | None) -> Self | None:
        stated, frames = context.recording.shifts, context.pipeline.frames
        if stated is None and shifts:
            raise InputError("--shifts undoes the shifts that an instrument recorded, and this scan has none. Drop it.")
        if stated is None or shifts is False or not np.abs(stated.cells).max() > _LEAST_SHIFT:
            return None
        is_as_stored = frames.axes == ("view", "row", "col") and len(stated.cells) == frames.shape[0]
        if not is_as_stored or (np.abs(stated.cells) > np.divide(frames.shape[1:], 2)).any():
            context.messages.warn(f"The shifts in {stated.source} do not fit these views, and are not used.")
            return None
        suggested = 1 if shifts or not stated.is_applied else 0
        found = [1, 1] if shifts else factors_of(context, stated.cells, suggested)
        if 0 in found:  # An instrument corrects both directions, or neither.
            suggested = 0
        elif any(found):
            suggested = 1
        displacements = stated.cells * [suggested if factor is None else factor for factor in found]
        if not displacements.any():
            context.messages.assume(
                f"The images have had the shifts in {stated.source} undone already. --shifts undoes them again.",
                "recorded shifts already undone",
            )
            return None
        along, across = np.abs(displacements).max(axis=0)
        signs = ", with the signs that the data show" if -1 in found else ""
        context.messages.correct(
            f"Undid the shifts in {stated.source}{signs}: up to {along:.1f} pixels along the axis and {across:.1f} "
            "across. --no-shifts keeps them.",
            f"recorded shifts of up to {max(along, across):.1f} pixels",
        )
        return cls(displacements, context.is_intensity)

    @property
    def hides_noise(self) -> float:  # type: ignore[override]
        # A fractional shift is interpolated, which smooths the noise.
        return 1.2 if (self.shifts % 1).any() else 1.0

    @property
    def halo(self) -> int:
        return int(np.ceil(most)) + _WINDOW if (most := np.abs(self.shifts[:, 0]).max()) else 0

    def rows_needed(self, rows: np.ndarray, available: range) -> np.ndarray:
        return neighbourhoods(rows, self.halo, available)

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        from geometry.kernels.resampling import shifted_views

        moved = shifted_views(block.values, np.searchsorted(block.rows, rows), self.shifts[block.views])
        if self.is_transmission:  # Beside an opaque edge, interpolation can overshoot to below zero.
            nearest = shifted_views(block.values, np.searchsorted(block.rows, rows), np.rint(self.shifts[block.views]))
            np.maximum(moved, nearest / 4, out=moved, where=moved < nearest / 4)
        return moved

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement("Each projection was shifted back by the displacement that the instrument recorded")
