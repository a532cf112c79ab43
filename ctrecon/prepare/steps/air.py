"""Air correction: subtract the constant offset that makes the line integrals of air differ from zero."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.edges import air_level, clearest_patches
from ctrecon.prepare.step import Block, Domain, Found, Saved, ViewStep
from ctrecon.references import Statement
from geometry.checks import finite

_CLEARLY_DARKER = 0.7  # The line integral of half the beam. Edges that are darker than this may show the object.
_CLEARLY_BRIGHTER = 0.05  # In line integrals. Flats are often a few percent off, so a smaller excess is left alone.


@dataclass(frozen=True, eq=False)
class SubtractAir(ViewStep):
    """Subtract `level` from every line integral. It is given by `--air`, or estimated at the detector's edges."""

    name = "air"
    shows_in = "views"
    title = "air correction"
    domain = Domain.INTEGRALS
    options = ("air",)

    level: float

    @classmethod
    def choose(cls, context: PreprocessingContext, air: float | None) -> Self | None:
        if air is not None:
            return cls(finite("--air", air))
        sinograms = context.sample_sinograms()
        if context.air_is_known or not len(sinograms):
            return None
        level = air_level(sinograms, context.is_intensity)
        if level is None:
            return cls._for_bright_views(context, sinograms) if context.is_counted and context.repairs else None
        context.messages.correct(
            f"Air reads {level:.6g}, which is subtracted. --air overrides.", f"air level {level:.3g}"
        )
        if context.is_intensity and level > max(_CLEARLY_DARKER, np.nanmedian(sinograms) - level):
            context.messages.warn(
                f"The ends of the detector get only {math.exp(-level):.0%} of the flat's beam, and were taken for air. "
                "If the object is wider than the detector, give --air 0."
            )
        return cls(level)

    @classmethod
    def _for_bright_views(cls, context: PreprocessingContext, sinograms: np.ndarray) -> Self | None:
        """Return the step for views that show no air but are brighter than the flats, or else None.

        Nothing transmits more than air, so the brightest rays give the smallest correction that is certainly needed.
        """
        level = clearest_patches(sinograms)
        if level > -_CLEARLY_BRIGHTER:
            return None
        context.messages.correct(
            f"The brightest rays read {level:.6g}, which is subtracted. --air overrides.", f"air level {level:.3g}"
        )
        context.messages.warn(
            f"The views are up to {math.exp(-level):.3g} times as bright as the flats, and show no air. They were "
            "scaled so that the brightest rays read as air, which leaves the image's values too low. If the views "
            f"were exposed N times as long as the flats, give --air with -ln N, which is {level:.3g} or less."
        )
        return cls(level)

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return np.subtract(block.values, np.float32(self.level), out=block.values)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement(f"An offset of {saved['level']:.3g}, the line integral of air, was subtracted")
