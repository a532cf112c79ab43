"""Stripes in a sinogram, which would become rings."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.estimate.axis import center_of, lean_of, pivot_row
from ctrecon.prepare.estimate.changing_stripes import drifting_cells, unresponsive_cells
from ctrecon.prepare.estimate.steady_stripes import Axis, steady_stripes
from ctrecon.prepare.estimate.stretches import stretches_of
from ctrecon.prepare.step import Domain, SinogramStep, in_words
from ctrecon.prepare.survey import Survey
from geometry.beams import Beam
from geometry.coverage import arc_of
from geometry.masked import fill_masked, seen_views

_FEWEST_VIEWS, _FEWEST_CELLS = 12, 24
# With fewer degrees or cells, too much of an object stays in its cells to tell it from stripes unasked.
_SHORTEST_ARC, _NARROWEST = 150, 48
_MOST_LEEWAY = 4.0  # cells; with more, stripes would find a twin by chance
_EAGER = 2.0  # by which `--rings` lowers the evidence that is asked for


@dataclass(frozen=True, eq=False)
class RemoveStripes(SinogramStep):
    """`order` sorts the views by angle. In row r the axis lies at column `center + slope * (r - pivot_row)`."""

    name = "rings"
    domain = Domain.INTEGRALS
    options = ("rings",)
    masks = "cells that make rings"

    eagerness: float
    order: np.ndarray
    arc_deg: float
    center: float
    slope: float = 0.0
    pivot_row: float = 0.0
    has_fringes: bool = False

    @classmethod
    def choose(cls, survey: Survey, rings: bool | None) -> Self | None:
        beam, binning = survey.beam, survey.binning
        if survey.edition == 1 or not (
            rings or (survey.wants(rings) and isinstance(beam, Beam) and not survey.is_aligned)
        ):
            return None
        eagerness = _EAGER if rings else 1.0
        if not isinstance(beam, Beam):
            return cls(eagerness, np.arange(beam.views), 360.0, beam.center)
        arc, center, lean = arc_of(beam.angles_deg), beam.center, lean_of(survey)
        degrees = survey.stated.tilt_deg if isinstance(survey.stated.tilt_deg, int | float) else 0.0
        if lean is not None and lean.is_significant:
            center, degrees = binning.binned_column(lean.center), lean.degrees
        elif not survey.center_is_known:
            center = center_of(survey, beam).column or center
        slope = math.tan(math.radians(degrees)) * survey.binned_aspect
        pivot = binning.binned_row(pivot_row(survey))
        return cls(
            eagerness, arc.order, round(arc.degrees, 3), round(center, 2), round(slope, 5), pivot, survey.has_fringes
        )

    def apply(self, sinogram: np.ndarray, row: int) -> dict[str, int]:
        order, cells = self.order[seen_views(sinogram)[self.order]], sinogram.shape[1]
        if len(order) < _FEWEST_VIEWS or cells < _FEWEST_CELLS:
            return {}
        stretches = stretches_of(sinogram, order)
        if not np.ptp(stretches.means) > 0:
            return {}
        # Under a leaning axis the two ends of a row see the object at different heights.
        leeway = 1 + min(abs(self.slope) * cells, _MOST_LEEWAY)
        axis = Axis(self.center + self.slope * (row - self.pivot_row), self.arc_deg, leeway)
        is_dead = unresponsive_cells(stretches, axis)
        if (self.arc_deg < _SHORTEST_ARC or cells < _NARROWEST) and self.eagerness < _EAGER:
            sinogram[:, is_dead] = np.nan
            return {"unresponsive cell": int(is_dead.sum())}
        means, noise = fill_masked(np.where(is_dead, np.nan, stretches.means)), stretches.noise
        steady = steady_stripes(means, noise, is_dead | stretches.is_masked, axis, self.eagerness)
        is_drifting = drifting_cells(means - steady.offsets, noise, axis, steady.is_round, self.eagerness)
        is_drifting &= ~stretches.is_masked & (not self.has_fringes)
        if steady.slight or steady.large or steady.bands:
            sinogram -= steady.offsets.astype(np.float32)
        sinogram[:, is_dead | is_drifting] = np.nan
        return {
            "finely striped row": steady.slight > 0,
            "strong stripe": steady.large,
            "broad stripe": steady.bands,
            "unresponsive cell": int(is_dead.sum()),
            "drifting cell": int(is_drifting.sum()),
        }

    def describe(self, found: dict[str, int]) -> str:
        return f"Removed what would make rings: {in_words(found)}. --no-rings keeps them."
