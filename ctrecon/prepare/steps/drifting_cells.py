"""Detector cells that go wrong for a part of the scan."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.step import Domain, SinogramStep
from ctrecon.prepare.survey import Survey

_STRETCHES = 12  # of the scan, each averaged


@dataclass(frozen=True, eq=False)
class MaskDriftingCells(SinogramStep):
    name = "drifting-cells"
    domain = Domain.INTEGRALS

    @classmethod
    def choose(cls, survey: Survey) -> Self | None:
        is_wanted = survey.is_intensity and (survey.repairs or survey.edition == 1)
        return cls() if is_wanted and not survey.has_fringes else None

    def apply(self, sinogram: np.ndarray, row: int) -> None:
        """Mask, in place, lone cells that stand out for a long part of the scan, as one with a wrong dark level does.

        A thin wire also makes a spike, but it moves on, or stays for the whole scan, or has a twin across the axis.
        """
        if min(sinogram.shape) < 4 * _STRETCHES:
            return
        means = np.array([part.mean(axis=0) for part in np.array_split(sinogram, _STRETCHES)])
        far_left, left, own, right, far_right = (means[:, k : k + means.shape[1] - 4] for k in range(5))
        spike = np.abs(own - (left + right) / 2)
        rough = np.maximum(np.abs(left - right), np.maximum(np.abs(left - far_left), np.abs(right - far_right)))
        stretches = ((spike > 2.5 * rough) & (spike > 0.03 * np.fmax.reduce(means, axis=None))).sum(axis=0)
        for cell in np.flatnonzero((stretches >= 2) & (stretches <= _STRETCHES // 2)):
            if np.count_nonzero(stretches[max(cell - 32, 0) : cell + 33]) == 1:
                sinogram[:, cell + 2] = np.nan
