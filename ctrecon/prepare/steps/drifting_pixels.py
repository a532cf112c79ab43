"""Mask detector pixels that read wrong for a part of the scan, in scans whose geometry rules out ring removal."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.messages import Note
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.sectors import sectors_of
from ctrecon.prepare.estimate.sharp_stripes import Axis, StripeSearch
from ctrecon.prepare.step import Domain, Found, Saved, SinogramStep, in_words
from ctrecon.prepare.steps.rings import RemoveStripes
from ctrecon.references import Statement
from geometry.masked import fill_masked, seen_views

_FEWEST = 48  # In fewer views or columns, a detail of the object stays in its column for much of the scan.


@dataclass(frozen=True, eq=False)
class MaskDriftingPixels(SinogramStep):
    """Mask the pixels that stand out for a part of the scan, as one with a wrong dark level does."""

    name = "drifting-cells"
    title = "masking drifting detector pixels"
    masks = "drifting detector pixels"
    domain = Domain.INTEGRALS
    options = ("rings", "ring_filter")

    center: float

    @classmethod
    def choose(cls, context: PreprocessingContext, rings: bool | None, ring_filter: str | None) -> Self | None:
        is_done = any(isinstance(step, RemoveStripes) for step in context.pipeline.steps)
        is_wanted = context.is_intensity and context.wants(rings) and ring_filter is None and not context.has_fringes
        is_rejected = RemoveStripes.name in context.rulings.rejected
        return cls(round(context.beam.center, 2)) if is_wanted and not (is_done or is_rejected) else None

    def apply(self, sinogram: np.ndarray, row: int) -> dict[str, int]:
        views = np.flatnonzero(seen_views(sinogram))
        if min(len(views), sinogram.shape[1]) < _FEWEST:
            return {}
        sectors = sectors_of(sinogram, views)
        means = fill_masked(np.where(sectors.is_masked, np.nan, sectors.means))
        if not np.ptp(means) > 0:
            return {}
        is_drifting = StripeSearch(means, Axis(self.center, 360.0), 1.0).drifting() & ~sectors.is_masked
        sinogram[:, is_drifting] = np.nan
        return {"drifting cell": int(is_drifting.sum())}

    def describe(self, found: dict[str, int]) -> Note:
        pixels = in_words({"drifting detector pixel": found["drifting cell"]})
        return Note("Corrected", f"Masked {pixels}. --no-rings keeps them.", f"{pixels} masked")

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        if count := sum(found.values()):
            yield Statement(f"Detector pixels that read wrong for a part of the scan were masked ({count} of them)")
