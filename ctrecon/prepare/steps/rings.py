"""Ring removal: subtract or mask the stripes in a sinogram that would reconstruct as ring artefacts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctrecon.messages import Note
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.axis import axis_tilt_of, center_of, pivot_row
from ctrecon.prepare.estimate.faint_stripes import faint_stripes
from ctrecon.prepare.estimate.row_differences import RowErrors, errors_across_rows
from ctrecon.prepare.estimate.sectors import sectors_of
from ctrecon.prepare.estimate.sharp_stripes import Axis, StripeSearch, offsets_of, unresponsive_pixels
from ctrecon.prepare.estimate.slice_rings import rings_in_slice
from ctrecon.prepare.estimate.slices import planar_beam
from ctrecon.prepare.step import Domain, Found, Saved, SinogramStep, in_words
from ctrecon.references import Statement
from geometry.beams import Beam
from geometry.checks import InputError
from geometry.coverage import arc_of
from geometry.masked import fill_masked, seen_views

_FEWEST_VIEWS, _FEWEST_COLUMNS = 12, 24  # A smaller sinogram has too few values for the statistics of stripes.
# With fewer degrees or columns, too much of the object stays in its columns, so stripes are removed only on request.
_SHORTEST_ARC, _NARROWEST = 150, 48
_RAISED_SENSITIVITY = 2.0  # The factor by which an explicit `--rings` lowers the evidence that a stripe needs.
_MOST_VOXELS = 1 << 21  # Refining the offsets on the slices of such a volume takes a few seconds.
# The keys of findings are released JSON. These are the words that the user reads for them.
_SHOWN_AS = {"unresponsive cell": "unresponsive detector pixel", "drifting cell": "drifting detector pixel"}


@dataclass(frozen=True, eq=False)
class RemoveStripes(SinogramStep):
    """Subtract the stripes that are constant over the scan, and mask unresponsive and drifting detector pixels.

    `order` sorts the views by angle, and `arc_deg` is the angle that they span. In row r the axis lies at column
    `center + slope * (r - pivot_row)`. A `sensitivity` above 1 accepts weaker evidence. `across_rows` holds what a
    comparison of the rows showed at loading. If there is a `slice_beam`, each row's offsets are refined on its slice.
    """

    name = "rings"
    shows_in = "pixels"
    title = "ring removal"
    saved_as: ClassVar[dict[str, str]] = {"sensitivity": "eagerness"}
    domain = Domain.INTEGRALS
    options = ("rings", "ring_filter")
    masks = "detector pixels that cause rings"

    sensitivity: float
    order: np.ndarray
    arc_deg: float
    center: float
    slope: float = 0.0
    pivot_row: float = 0.0
    has_fringes: bool = False
    across_rows: RowErrors | None = None
    slice_beam: Beam | None = None

    @classmethod
    def choose(cls, context: PreprocessingContext, rings: bool | None, ring_filter: str | None) -> Self | None:
        beam, binning = context.beam, context.binning
        if ring_filter is not None:
            if rings is not None and not rings:
                raise InputError("--ring-filter removes rings, and --no-rings keeps them. Drop one of the two.")
            return None
        if not (rings or (context.wants(rings) and isinstance(beam, Beam) and not context.is_aligned)):
            return None
        sensitivity = _RAISED_SENSITIVITY if rings else 1.0
        if not isinstance(beam, Beam):
            return cls(sensitivity, np.arange(beam.views), 360.0, beam.center)
        arc, center, tilt = arc_of(beam.angles_deg), beam.center, axis_tilt_of(context)
        degrees = context.stated.tilt_deg if isinstance(context.stated.tilt_deg, int | float) else 0.0
        if tilt is not None and tilt.is_significant:
            center, degrees = binning.binned_column(tilt.center), tilt.degrees
        elif not context.center_is_known:
            center = center_of(context, beam).column or center
        slope = math.tan(math.radians(degrees)) * context.binned_aspect
        pivot = binning.binned_row(pivot_row(context))
        step = cls(
            sensitivity, arc.order, round(arc.degrees, 3), round(center, 2), round(slope, 5), pivot, context.has_fringes
        )
        if not step._subtracts(beam.views, beam.cells):
            return step
        is_affordable = rings or len(context.pipeline.rows) * beam.cells**2 <= _MOST_VOXELS
        return replace(
            step,
            across_rows=errors_across_rows(context.pipeline, sensitivity),
            slice_beam=planar_beam(context) if is_affordable and not context.has_fringes else None,
        )

    def _subtracts(self, views: int, columns: int) -> bool:
        """Return whether offsets can be told from the object in a sinogram of this size."""
        is_enough = self.sensitivity > 1 or (self.arc_deg >= _SHORTEST_ARC and columns >= _NARROWEST)
        return is_enough and views >= _FEWEST_VIEWS and columns >= _FEWEST_COLUMNS

    def telling_rows(self) -> list[int]:
        """Return the detector's most uneven rows, in which the step changes most. There may be none."""
        return [] if self.across_rows is None else list(self.across_rows.worst_rows)

    def for_samples(self) -> Self:
        return self if self.slice_beam is None else replace(self, slice_beam=None)

    def apply(self, sinogram: np.ndarray, row: int) -> dict[str, int]:
        order, columns = self.order[seen_views(sinogram)[self.order]], sinogram.shape[1]
        if len(order) < _FEWEST_VIEWS or columns < _FEWEST_COLUMNS:
            return {}
        sectors = sectors_of(sinogram, order)
        is_dead = unresponsive_pixels(sectors)
        across = self.across_rows
        offsets, removed = (0, 0.0) if across is None else (across.offsets[row], across.variance)
        means = fill_masked(np.where(is_dead | sectors.is_masked, np.nan, sectors.means - offsets))
        if not np.ptp(means) > 0:
            return {}
        axis = Axis(self.center + self.slope * (row - self.pivot_row), self.arc_deg)
        search, found, faint = StripeSearch(means, axis, self.sensitivity), {}, None
        if self._subtracts(len(order), columns):
            steady = search.steady()
            own = offsets_of(steady, columns)
            faint = faint_stripes(means - own, axis.column, removed, self.sensitivity)
            if faint.power or steady:
                own += faint.offsets
                sinogram -= offsets + own
                search = StripeSearch(means - own, axis, self.sensitivity)
            broad = sum(stripe.is_broad for stripe in steady)
            found = {
                "finely striped row": int(faint.power > 0),
                "strong stripe": len(steady) - broad,
                "broad stripe": broad,
            }
        is_drifting = search.drifting() & ~(is_dead | sectors.is_masked | self.has_fringes)
        sinogram[:, is_dead | is_drifting] = np.nan
        if self.slice_beam is not None and faint is not None and faint.hidden_power:
            beam = replace(self.slice_beam, center=axis.column)
            sinogram -= rings_in_slice(sinogram, beam, faint.hidden_power, faint.is_wall).astype(np.float32)
        return found | {"unresponsive cell": int(is_dead.sum()), "drifting cell": int(is_drifting.sum())}

    def describe(self, found: dict[str, int]) -> Note:
        faults = in_words({_SHOWN_AS.get(kind, kind): count for kind, count in found.items()})
        rows = found.get("finely striped row", 0)
        counts = {"stripe": sum(found.values()) - rows, "finely striped row": rows}
        summary = f"rings ({in_words({kind: count for kind, count in counts.items() if count})})"
        return Note("Corrected", f"Removed the causes of ring artefacts: {faults}. --no-rings keeps them.", summary)

    def masking_cause(self, found: dict[str, int] | None) -> str:
        return self.masks if found and {"unresponsive cell", "drifting cell"} & set(found) else ""

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        if faults := in_words({_SHOWN_AS.get(kind, kind): count for kind, count in found.items() if count}):
            yield Statement(
                "Ring artefacts were removed by subtracting from each detector pixel the offset that stays constant "
                f"over the scan, and by masking faulty pixels ({faults})"
            )
