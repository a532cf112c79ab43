"""The steps, in the order in which they are chosen and applied."""

from typing import Any

from ctrecon.prepare.step import Step
from ctrecon.prepare.steps import (
    air,
    align,
    align_first_edition,
    binning,
    center,
    drifting_cells,
    faulty_cells,
    flat,
    flux,
    hardening,
    lean,
    logarithm,
    phase,
    reverse,
    rings,
    rings_first_edition,
    skip_views,
    spots,
    starved,
    stated_shifts,
    surroundings,
    unusable,
)
from ctrecon.prepare.survey import Survey

STEPS: tuple[type[Step], ...] = (
    unusable.MaskUnusable,
    flat.FlatField,
    stated_shifts.UndoShifts,
    binning.Bin,
    logarithm.Logarithm,
    skip_views.SkipViews,
    flux.LevelFlux,
    air.SubtractAir,
    align.Align,
    align_first_edition.AlignByMass,
    faulty_cells.MaskFaultyCells,
    drifting_cells.MaskDriftingCells,
    spots.MaskSpots,
    reverse.Reverse,
    rings.RemoveStripes,
    rings_first_edition.SubtractDepartures,
    lean.RollDetector,
    phase.RetrievePhase,
    lean.TurnViews,
    center.FindCenter,
    starved.BoundStarved,
    hardening.UndoHardening,
    surroundings.SubtractSurroundings,
)


def choose_steps(survey: Survey, options: dict[str, Any]) -> None:
    """Add to the survey each step that the scan needs or that the `options` of `load` ask for."""
    for kind in STEPS:
        if kind.domain in (None, survey.domain):
            step = kind.choose(survey, **{name: options[name] for name in kind.options})
            if step is not None:
                survey.add(step)
