"""The steps, in the order in which they are chosen and applied."""

from typing import Any, Protocol

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Domain, Step
from ctrecon.prepare.steps import (
    air,
    align,
    axis_tilt,
    binning,
    center,
    drift,
    drifting_pixels,
    flat,
    flux,
    hardening,
    lens,
    logarithm,
    moving_flats,
    phase,
    reverse,
    ring_filter,
    rings,
    skip_views,
    slant,
    starved,
    stated_shifts,
    stuck_pixels,
    truncation,
    unusable,
    zingers,
)


class StepKind(Protocol):
    """The class of a step that `load` may choose."""

    @property
    def name(self) -> str: ...

    @property
    def domain(self) -> Domain | None: ...

    @property
    def options(self) -> tuple[str, ...]: ...

    def choose(self, context: PreprocessingContext, *args: Any, **options: Any) -> Step | None:
        """Return the step as this scan needs it, or None. Tell the user of it through `context.messages`."""


STEPS: tuple[StepKind, ...] = (
    unusable.MaskUnusable,
    flat.FlatField,
    moving_flats.FollowFlats,
    lens.UndoLens,
    stated_shifts.UndoShifts,
    binning.Bin,
    logarithm.Logarithm,
    skip_views.SkipViews,
    flux.NormalizeFlux,
    air.SubtractAir,
    align.Align,
    stuck_pixels.MaskStuckPixels,
    zingers.MaskZingers,
    reverse.Reverse,
    rings.RemoveStripes,
    drifting_pixels.MaskDriftingPixels,
    ring_filter.FilterStripes,
    drift.UndoDrift,
    axis_tilt.TiltConeAxis,
    phase.RetrievePhase,
    axis_tilt.RotateViews,
    center.FindCenter,
    slant.UndoSlant,
    starved.BoundStarved,
    hardening.UndoHardening,
    truncation.CorrectTruncation,
)


def choose_steps(context: PreprocessingContext, options: dict[str, Any]) -> None:
    """Add to the context each step that the scan needs, or that the `options` of `load` ask for."""
    for kind in STEPS:
        if kind.domain in (None, context.domain) and kind.name not in context.rulings.rejected:
            step = kind.choose(context, **{name: options[name] for name in kind.options})
            if step is not None:
                context.add(step)
