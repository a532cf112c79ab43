"""Undo a slow drift of the sample or the source, which the user states or `--refine` finds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Domain, Found, Saved
from ctrecon.prepare.steps.stated_shifts import UndoShifts
from ctrecon.references import Statement
from geometry.checks import InputError, finite


def _steady(drift: str | float | tuple[float, float], views: int) -> np.ndarray:
    """Return the shifts `[view, (rows, columns)]` of a steady drift by so many pixels over the whole scan."""
    try:
        parts = [
            finite("--drift", float(part)) for part in np.ravel(drift.split(",") if isinstance(drift, str) else drift)
        ]
        rows, cols = (*parts, 0.0) if len(parts) == 1 else parts
    except (TypeError, ValueError):
        raise InputError(f"--drift must be ROWS or ROWS,COLUMNS, such as 2.5 or 0,-1, not {drift!r}.") from None
    return np.linspace(-0.5, 0.5, views)[:, None] * (rows, cols)


@dataclass(frozen=True, eq=False)
class UndoDrift(UndoShifts):
    """Shift each view back by `shifts[view]`, in binned pixels. It comes after the repairs of detector pixels."""

    name = "drift"
    title = "undoing the drift"
    domain = Domain.INTEGRALS
    options = ("drift",)
    places_views = False

    @classmethod
    def choose(cls, context: PreprocessingContext, drift: str | float | tuple[float, float] | None) -> Self | None:  # type: ignore[override]
        shifts, (_, rows, cols) = context.rulings.drift, context.pipeline.frames.shape
        if shifts is None and drift is not None:
            shifts = _steady(drift, context.pipeline.views)
            if (np.abs(shifts) > ((rows - 1) / 2, cols / 2)).any():
                raise InputError(f"--drift {drift} would move the views off their {rows} rows and {cols} columns.")
            shifts = shifts / context.binning[:2]
        return None if shifts is None or not shifts.any() else cls(shifts, False)

    @property
    def halo(self) -> int:
        return max(super().halo, 1)  # A step without a halo would also be applied to the unbinned sample.

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement("A slow drift of the sample across the detector was undone by shifting each projection")
