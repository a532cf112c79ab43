"""Mask detector pixels that are stuck at one value, or that often give no reading."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.messages import Note
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Domain, Found, Saved, SinogramStep, in_words
from ctrecon.references import Statement

_WIDEST_FAULT = 3  # In columns. A wider run of constant or missing values is more likely air or an opaque object.


def _between(flags: np.ndarray) -> np.ndarray:
    """Return which columns have a flagged column within `_WIDEST_FAULT` on both sides."""
    padded = np.pad(flags, _WIDEST_FAULT)
    shifted = [padded[k : k + len(flags)] for k in range(2 * _WIDEST_FAULT + 1)]
    return np.any(shifted[:_WIDEST_FAULT], axis=0) & np.any(shifted[_WIDEST_FAULT + 1 :], axis=0)


@dataclass(frozen=True, eq=False)
class MaskStuckPixels(SinogramStep):
    """Mask detector pixels that are stuck, or fail in over a tenth of the views, while their neighbours work."""

    name = "faulty-cells"
    title = "masking stuck detector pixels"
    masks = "stuck detector pixels"
    domain = Domain.INTEGRALS

    @classmethod
    def choose(cls, context: PreprocessingContext) -> Self | None:
        return cls() if context.repairs else None

    def apply(self, sinogram: np.ndarray, row: int) -> dict[str, int]:
        """Mask the faulty columns of `sinogram[view, col]` in place, and count them."""
        if len(sinogram) < 8:
            return {}
        failures = np.isnan(sinogram).mean(axis=0, dtype=np.float32)
        faulty = (failures > 0.1) & _between(failures < 0.01)
        swing = np.fmax.reduce(sinogram, axis=0) - np.fmin.reduce(sinogram, axis=0)
        for column in np.flatnonzero((swing == 0) & _between(swing > 0)):
            # A noise-free scan may have a constant column too, but that one agrees with its neighbours.
            near = sinogram[:, max(column - _WIDEST_FAULT, 0) : column + _WIDEST_FAULT + 1]
            apart = np.abs(near - sinogram[:, column, None])[
                :, swing[max(column - _WIDEST_FAULT, 0) :][: near.shape[1]] > 0
            ]
            faulty[column] = (np.fmin.reduce(apart, axis=1) > 0.02 * np.nanmax(np.abs(near))).mean() > 0.5
        found = {"stuck detector pixel": int(np.isfinite(sinogram[:, faulty]).any(axis=0).sum())}
        sinogram[:, faulty] = np.nan
        return found

    def describe(self, found: dict[str, int]) -> Note:
        return Note("Corrected", f"Masked {in_words(found)}. --no-repairs keeps them.", f"{in_words(found)} masked")

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        if count := sum(found.values()):
            yield Statement(f"Stuck detector pixels were masked ({count} of them)")
