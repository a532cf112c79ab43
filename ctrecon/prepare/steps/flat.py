"""Flat-field correction: from counts to transmission, using the flats and darks or else the open-beam level."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ctrecon.io.frames import Frames
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.edges import air_edge, inspect_edges
from ctrecon.prepare.estimate.fields import Field, combined_field
from ctrecon.prepare.estimate.flux import flux_in_air
from ctrecon.prepare.estimate.samples import above_dark
from ctrecon.prepare.estimate.shade import column_profile
from ctrecon.prepare.step import Block, Domain, Found, Saved, ViewStep, in_words
from ctrecon.references import Statement
from geometry.checks import LARGEST, InputError
from geometry.robust import robust_spread

# Groups of flats must differ by this multiple of their noise, or else their mean is the better flat.
_CHANGED_PATTERN = 2.0


def _open_beam_at_edges(counts: np.ndarray, context: PreprocessingContext, may_vary: bool) -> float:
    """Return the open-beam level of a scan without flats, from the edges of `counts[row, view, col]`.

    If `may_vary`, edges that are unsteady only because the flux changes are accepted as air too.
    """
    air = air_edge(inspect_edges(counts), brightest=True)
    if air is None and may_vary:
        with np.errstate(all="ignore"):
            losses = flux_in_air(-np.log(np.where(counts > 0, counts, np.nan)).transpose(1, 0, 2))
        if losses is not None:
            counts = counts * np.exp(losses)[:, None]
            air = air_edge(inspect_edges(counts), brightest=True)
    level = air.level if air and air.level > 0 else float(np.nanpercentile(counts[counts > 0], 99.9))
    if air:
        # The few columns at the edges are noisy, so all that agree with them within three standard errors have a say.
        profile = column_profile(counts)
        agrees = (np.abs(profile - level) < 3 * air.error) & (profile > 0)
        level = float(np.median(np.append(profile[agrees], level)))
        context.messages.assume(
            f"The open beam reads {level:.6g} at the edges. --flat overrides.", f"open beam of {level:.6g}"
        )
    else:
        context.messages.warn(
            f"No edge shows the open beam, so the brightest rays ({level:.6g}) are used instead. Give --flat."
        )
    return level


def _field(frames: Frames | None, role: str, context: PreprocessingContext, zingers: bool) -> Field | None:
    """Return the combined flats or darks, as `role` says, and report any zingers and frames that were left out."""
    if frames is None:
        return None
    field = combined_field(frames, role == "flat", zingers)
    left_out = int(np.isnan(field.levels).sum()) if zingers else 0
    parts = [in_words({"zinger": field.zingers})] if field.zingers else []
    parts += [f"{in_words({'frame': left_out})} without beam"] if left_out else []
    if parts:
        faults = " and ".join(parts)
        context.messages.correct(
            f"Left {faults} out of the {role}s. --no-zingers keeps them.", f"{faults} in the {role}s"
        )
    return field


def _changing_flats(
    context: PreprocessingContext, flat: Field, dark: np.ndarray | None, zingers: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return one flat for each group of flats, and the view before which each group was taken.

    The flats `[group, row, col]` are scaled to a common level. Return None unless the beam profile changed between the
    first group and the last.
    """
    frames, places = context.exposures.flats, context.exposures.flat_places
    if frames is None or places is None or len(times := np.unique(places)) < 2 or not 0 < flat.noise < np.inf:
        return None
    floor = np.float32(0) if dark is None else dark
    groups = [combined_field(frames.only(np.flatnonzero(places == time)), True, zingers).mean - floor for time in times]
    level, levels = np.nanmedian(flat.mean - floor), np.array([np.nanmedian(group) for group in groups])
    if not (levels > level / 2).all():
        return None
    alike = np.array([group * (level / own) for group, own in zip(groups, levels, strict=True)], np.float32)
    expected = flat.noise * np.sqrt(2 / np.bincount(places)[times].min())
    if robust_spread(alike[-1] - alike[0]) < _CHANGED_PATTERN * expected:
        return None
    return alike + floor, times


@dataclass(frozen=True, eq=False)
class FlatField(ViewStep):
    """Compute the transmission (counts - dark) / (flat - dark).

    `flat` and `dark` are `[row, col]`. Without a flat, the divisor is `open_beam`. With `flat_places`, `flat` is
    `[group, row, col]`: each group was taken before that view, and the flat of a view is interpolated between groups.
    """

    name = "flat"
    domain, gives = Domain.COUNTS, Domain.TRANSMISSION
    options = ("zingers", "flux")

    flat: np.ndarray | None
    dark: np.ndarray | None
    open_beam: float
    flat_places: np.ndarray | None = None

    @classmethod
    def choose(cls, context: PreprocessingContext, zingers: bool | None, flux: bool | None) -> Self:
        flats = _field(context.exposures.flats, "flat", context, context.wants(zingers))
        darks = _field(context.exposures.darks, "dark", context, context.wants(zingers))
        dark, stated = None if darks is None else darks.mean, context.recording.open_beam
        if dark is None and context.recording.zero_level is not None:
            dark = np.full(context.pipeline.frames.shape[1:], context.recording.zero_level, np.float32)
            context.messages.assume(f"This format stores zero counts as {dark[0, 0]:g}. --dark overrides.")
        step, counts = cls(None if flats is None else flats.mean, dark, stated or 1.0), above_dark(context.sample, dark)
        if not len(counts):
            return step
        if not np.isfinite(step.apply(context.sample, context.sample.rows)).any():
            raise InputError(
                "No intensity is above the dark level, or no flat is. Check --flat and --dark; "
                "for data that already are line integrals give --signal integrals."
            )
        if flats is None:
            if stated is not None:
                return step
            context.air_is_known = True
            return replace(step, open_beam=_open_beam_at_edges(counts, context, context.wants(flux)))
        context.flat_levels = flats.levels - (0 if darks is None else np.nanmean(darks.levels))
        if context.wants(flux) and (changing := _changing_flats(context, flats, dark, context.wants(zingers))):
            context.messages.correct(
                "The beam profile changed from one set of flats to the next, so the flat of each view is interpolated "
                "between them. --no-flux takes their mean.",
                f"flats interpolated between {len(changing[1])} sets",
            )
            return replace(step, flat=changing[0], flat_places=changing[1])
        return step

    def _flat_for(self, views: np.ndarray, rows: np.ndarray) -> np.ndarray:
        assert self.flat is not None
        if self.flat_places is None:
            return self.flat[rows]
        weights = [np.interp(views + 0.5, self.flat_places, own) for own in np.eye(len(self.flat))]
        return np.einsum("gv,grc->vrc", np.array(weights, np.float32), self.flat[:, rows])

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            dark = np.float32(0) if self.dark is None else self.dark[rows]
            counts = block.values - dark
            open_beam = np.float32(self.open_beam) if self.flat is None else self._flat_for(block.views, rows) - dark
            if not (counts.min() > 0 and counts.max() < LARGEST):
                counts[~((counts > 0) & (counts < LARGEST))] = np.nan
            counts /= np.where((open_beam > 0) & (open_beam < LARGEST), open_beam, np.float32(np.nan))
            return counts

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        flat = "the mean flat field" if saved["flat"] else f"an open-beam level of {saved['open_beam']:.6g}"
        flat = "flat fields that were interpolated in time" if saved.get("flat_places") else flat
        yield Statement(
            f"The projections were {'corrected for the dark field and ' * bool(saved['dark'])}normalized by {flat}"
        )
