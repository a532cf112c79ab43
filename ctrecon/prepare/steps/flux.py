"""Flux normalization, for a beam that fades, is topped up or flickers during the scan."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.edges import is_truncated
from ctrecon.prepare.estimate.flux import flux_in_air, follows, sudden_flux
from ctrecon.prepare.step import Block, Domain, Found, Saved, ViewStep
from ctrecon.references import Statement
from geometry.robust import robust_spread

_LEAST_CHANGE = 0.002  # The smallest relative change of flux, by a monitor or the flats, that is worth correcting.
# In data that are not counts, offsets over this fraction of the range are taken for the changing path through a tilted
# slab.
_LARGEST_OFFSET = 0.3


def _from_monitor(context: PreprocessingContext, values: np.ndarray) -> np.ndarray | None:
    """Return the loss of each view by the beam monitor or the exposure times, if the data bear it out."""
    doses, flat_dose = context.exposures.doses, context.exposures.flat_dose
    is_seen = np.isfinite(values).any(axis=(1, 2))
    if doses is None or not context.is_intensity or not (np.isfinite(doses) & (doses > 0))[is_seen].all():
        return None
    usual = flat_dose if flat_dose is not None and 0 < flat_dose < np.inf else np.median(doses[is_seen])
    losses = np.log(usual / np.where(is_seen, doses, usual))
    return losses if np.abs(losses).max() > _LEAST_CHANGE and follows(values[is_seen], losses[is_seen]) else None


def _from_flats(context: PreprocessingContext) -> np.ndarray | None:
    """Return the loss of each view, interpolated between the levels of flats taken at different times, or None.

    If the file does not say when the flats were taken, one clear jump in their level separates those before the scan
    from those after it.
    """
    levels, places, views = context.flat_levels, context.exposures.flat_places, context.pipeline.views
    if levels is None or (known := levels > 0).sum() < 2:
        return None
    levels = levels[known]
    if places is not None:
        places = places[known]
    else:
        steps = np.abs(np.diff(levels))
        jump = int(steps.argmax())
        if len(levels) < 4 or steps[jump] <= 5 * max(np.ptp(levels[: jump + 1]), np.ptp(levels[jump + 1 :])):
            return None
        places = np.where(np.arange(len(levels)) <= jump, 0, views)
        if min(jump + 1, len(levels) - jump - 1) < len(levels) / 4:
            return None
    times = np.unique(places)
    means = np.array([levels[places == time].mean() for time in times])
    scatter = robust_spread(levels - means[np.searchsorted(times, places)])
    if np.ptp(means) <= 3 * scatter + _LEAST_CHANGE * levels.mean():
        return None
    return np.log(levels.mean() / np.interp(np.arange(views) + 0.5, times, means))


def _losses(context: PreprocessingContext) -> tuple[np.ndarray | None, str]:
    """Return the loss of each view from the best evidence that the scan has, and a phrase naming that evidence."""
    values = context.every_view()
    if not values.shape[1]:
        return None, ""
    if not is_truncated(values.transpose(1, 0, 2)) and (in_air := flux_in_air(values)) is not None:
        is_plausible = context.is_counted or np.ptp(in_air) < _LARGEST_OFFSET * np.ptp(
            np.nanpercentile(values, (1, 99))
        )
        return in_air if is_plausible else None, "the air beside the object"
    if (monitored := _from_monitor(context, values)) is not None:
        return monitored, "the file's monitor or exposure times"
    sudden, slow = sudden_flux(values) if context.is_counted else None, _from_flats(context)
    if slow is None:
        return sudden, "neighbouring views"
    return slow + (0 if sudden is None else sudden), "the flats from before and after"


@dataclass(frozen=True, eq=False)
class NormalizeFlux(ViewStep):
    """Subtract from each view the offset `losses[view]`, which is -ln(its flux / the usual flux)."""

    name = "flux"
    shows_in = "views"
    title = "flux normalization"
    domain = Domain.INTEGRALS
    options = ("flux",)

    losses: np.ndarray

    @classmethod
    def choose(cls, context: PreprocessingContext, flux: bool | None) -> Self | None:
        losses, evidence = _losses(context) if context.wants(flux) else (None, "")
        if losses is None or not losses.any():
            return None
        if context.is_counted:
            weakest, strongest = np.exp(-losses.max()), np.exp(-losses.min())
            change = f"The flux ranged from {weakest:.1%} to {strongest:.1%} of its usual value"
            summary = f"flux of {weakest:.1%} to {strongest:.1%}"
        else:
            change = f"The level of the views varied by {np.ptp(losses):.3g}"
            summary = f"view levels varying by {np.ptp(losses):.3g}"
        context.messages.correct(
            f"{change}, judging by {evidence}. Each view is normalized. --no-flux turns that off.", summary
        )
        context.air_is_known = False
        return cls(losses.astype(np.float32))

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return np.subtract(block.values, self.losses[block.views, None, None], out=block.values)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement("Changes of the beam's flux were normalized by one factor for each projection")
