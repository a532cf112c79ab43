"""Mask the stored line integrals that no solver could use."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Block, Domain, Found, Saved, ViewStep
from ctrecon.references import Statement
from geometry.masked import mask_unusable


@dataclass(frozen=True, eq=False)
class MaskUnusable(ViewStep):
    """Replace infinite and absurdly large line integrals by NaN, which marks a masked ray."""

    name = "unusable"
    domain = Domain.INTEGRALS

    @classmethod
    def choose(cls, context: PreprocessingContext) -> Self:
        return cls()

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return mask_unusable(block.values)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield from ()  # The run's own messages count the rays that were masked, if any were.
