"""The negative logarithm, which turns transmission into line integrals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Block, Domain, Found, Saved, ViewStep
from ctrecon.references import Statement

_LEAST_TRANSMISSION = np.float32(1e-30)  # It keeps the logarithm finite where a quotient underflows to zero.


@dataclass(frozen=True, eq=False)
class Logarithm(ViewStep):
    """Replace each transmission T by the line integral -ln T."""

    name = "logarithm"
    domain, gives = Domain.TRANSMISSION, Domain.INTEGRALS

    @classmethod
    def choose(cls, context: PreprocessingContext) -> Self:
        return cls()

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        values = np.maximum(block.values, _LEAST_TRANSMISSION, out=block.values)
        return np.negative(np.log(values, out=values), out=values)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement("The negative logarithm then gave line integrals")
