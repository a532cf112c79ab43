"""Undo the slant of a fan beam's flat detector. A cone beam takes its slant into the geometry instead."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Block, Domain, Found, Saved, ViewStep
from ctrecon.references import Statement
from geometry.beams import FanBeam


@dataclass(frozen=True, eq=False)
class UndoSlant(ViewStep):
    """Resample each row to a detector that faces the source. Its column c is read at the real column `places[c]`."""

    name = "slant"
    title = "undoing the detector's slant"
    domain = Domain.INTEGRALS
    uses_center = True
    hides_noise = 1.2  # Interpolation smooths the noise, and adds an error of its own.

    degrees: float
    places: np.ndarray

    @classmethod
    def choose(cls, context: PreprocessingContext) -> Self | None:
        beam, degrees = context.beam, context.stated.slant_deg
        if not degrees or not isinstance(beam, FanBeam):
            return None
        u, slant = np.arange(beam.cells) - beam.center, math.radians(degrees)
        return cls(
            degrees, beam.center + u / (math.cos(slant) - math.sin(slant) * u * beam.pitch / beam.source_detector)
        )

    @property
    def halo(self) -> int:
        return 1  # A step without a halo would also be applied to the unbinned sample.

    def rows_needed(self, rows: np.ndarray, available: range) -> np.ndarray:
        return rows

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        from geometry.kernels.resampling import Line, resample_views

        along = Line(np.zeros(len(rows)), 0.0, np.tile(self.places, (len(rows), 1)))
        return resample_views(block.values, Line(np.arange(len(rows), dtype=float), 0.0), along)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement(f"The projections were resampled to undo a detector slant of {saved['degrees']:.3g} degrees")
