"""Zingers and gamma hits in the views."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.step import Domain, SinogramStep, in_words
from ctrecon.prepare.survey import Survey
from geometry.wild_rays import Motion, mask_wild_rays, motion_in

_ABOVE_NOISE = 5.5  # normal noise gets this far once in 25 million rays
_SHARE_OF_RANGE = 0.02  # smaller bumps come from the corners of exact shapes too


@dataclass(frozen=True, eq=False)
class MaskSpots(SinogramStep):
    name = "spots"
    domain = Domain.INTEGRALS
    options = ("spots",)
    masks = "spots"

    motion: Motion

    @classmethod
    def choose(cls, survey: Survey, spots: bool | None) -> Self | None:
        return cls(motion_in(survey.beam)) if survey.wants(spots) else None

    def apply(self, sinogram: np.ndarray, row: int) -> dict[str, int]:
        return {"spot": mask_wild_rays(sinogram, self.motion, row, _ABOVE_NOISE, _SHARE_OF_RANGE)}

    def describe(self, found: dict[str, int]) -> str:
        return f"Masked {in_words(found)} (zingers or gamma hits) that only one view shows. --no-spots keeps them."
