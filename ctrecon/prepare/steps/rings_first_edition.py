"""What --rings did in the release that wrote version 1 of the unfinished run. It serves only to resume those."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.step import Domain, SinogramStep
from ctrecon.prepare.survey import Survey
from geometry.masked import fill_masked


@dataclass(frozen=True, eq=False)
class SubtractDepartures(SinogramStep):
    name = "rings"
    domain = Domain.INTEGRALS
    options = ("rings",)

    @classmethod
    def choose(cls, survey: Survey, rings: bool | None) -> Self | None:
        return cls() if rings and survey.edition == 1 else None

    def apply(self, sinogram: np.ndarray, row: int) -> None:
        """Subtract, in place, each cell's steady departure from its neighbours, which would become a ring."""
        from scipy.ndimage import gaussian_filter1d, median_filter

        views = fill_masked(sinogram[:: max(1, len(sinogram) // 180)])
        window = (1, max(11, sinogram.shape[1] // 100 * 2 + 1))
        # A median hides a stripe that lies on a slope, so the slope is taken out first.
        detail = views - gaussian_filter1d(median_filter(views, window, mode="nearest"), 1.5, axis=1, mode="nearest")
        sinogram -= np.median(detail - median_filter(detail, window, mode="mirror"), axis=0)
