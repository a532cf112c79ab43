"""Zinger removal: mask the few pixels of a single view that a stray photon or particle has hit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.messages import Note
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Domain, Found, Saved, SinogramStep, in_words
from ctrecon.references import Statement
from geometry.outliers import Motion, mask_outliers, motion_in

_ABOVE_NOISE = 5.5  # In standard deviations. Normal noise gets this far once in 25 million rays.
_FRACTION_OF_RANGE = 0.02  # Of the sinogram's range. The corners of noise-free shapes cause smaller bumps too.


@dataclass(frozen=True, eq=False)
class MaskZingers(SinogramStep):
    """Mask outliers that the neighbouring views do not show. `motion` says how far a real detail can move."""

    name = "spots"
    title = "masking zingers"
    domain = Domain.INTEGRALS
    options = ("zingers",)
    masks = "zingers"

    motion: Motion

    @classmethod
    def choose(cls, context: PreprocessingContext, zingers: bool | None) -> Self | None:
        return cls(motion_in(context.beam)) if context.wants(zingers) else None

    def apply(self, sinogram: np.ndarray, row: int) -> dict[str, int]:
        return {"spot": mask_outliers(sinogram, self.motion, row, _ABOVE_NOISE, _FRACTION_OF_RANGE)}

    def describe(self, found: dict[str, int]) -> Note:
        zingers = in_words({"zinger": found["spot"]})
        return Note(
            "Corrected", f"Masked {zingers} that only one view shows. --no-zingers keeps them.", f"{zingers} masked"
        )

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        if count := found.get("spot"):
            yield Statement(
                f"Zingers were masked where a ray differed from its neighbours by over {_ABOVE_NOISE:g} standard "
                f"deviations in one projection only ({count} of them)"
            )
