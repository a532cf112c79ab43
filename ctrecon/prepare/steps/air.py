"""Subtracting what air reads."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.estimate.edges import air_level
from ctrecon.prepare.step import Block, Domain, ViewStep
from ctrecon.prepare.survey import Survey
from geometry.checks import finite


@dataclass(frozen=True, eq=False)
class SubtractAir(ViewStep):
    name = "air"
    domain = Domain.INTEGRALS
    options = ("air",)

    level: float

    @classmethod
    def choose(cls, survey: Survey, air: float | None) -> Self | None:
        if air is not None:
            return cls(finite("--air", air))
        sinograms = survey.sample_sinograms()
        if survey.air_is_known or not len(sinograms) or (level := air_level(sinograms, survey.is_intensity)) is None:
            return None
        survey.remarks.guesses.append(f"Air reads {level:.6g}; that is subtracted. --air overrides.")
        return cls(level)

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return np.subtract(block.values, np.float32(self.level), out=block.values)
