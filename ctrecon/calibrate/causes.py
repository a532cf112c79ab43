"""Find out why an image does not explain its data. Nothing is suggested before a trial has borne it out."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrecon.calibrate.refine.checking import geometry_advice
from ctrecon.calibrate.refine.gross_errors import arc_factor, may_be_radians
from ctrecon.calibrate.trials import TRIAL_COLUMNS, Misfit, Trials
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import SampleSlice
from ctrecon.methods.total_variation import TvMethod
from ctrecon.options.option import flag_of
from ctrecon.prepare.estimate.center import find_center
from ctrecon.prepare.scan import Scan
from geometry.beams import Beam, FanBeam, ParallelBeam
from geometry.checks import InputError
from geometry.coverage import arc_of, span_of
from geometry.masked import fill_masked, seen_views

_FEWEST_COLUMNS, _FEWEST_VIEWS = 32, 12  # A smaller scan shows too little to try.
_LEAST_CENTER_ERROR = 1.0  # A centre that is off by fewer columns is not worth a warning.
# Another centre must lower the residual to the first share, and another geometry to the second. Chance moves it by a
# twentieth.
_BETTER_CENTER, _CURE = 0.85, 0.5
_HALF_FANS_DEG = (4, 8, 16)  # Trial half fan angles. Each stands for those between it and the next.
_UNLIKE = 0.5  # Neighbouring views that differ by this share of what any two views do are out of order.
_JUMP = 8.0  # A squared difference of neighbouring views that is this many times the usual one is a jump.
_CONSTRAINTS = ("bounds", "tv", "tv_weight", "cycles", "padding", "sigma", "relaxation")  # These hold an image back.


class _Candidate(NamedTuple):
    """Another geometry to try, and the advice to give if it fits the data better."""

    beam: Beam
    advice: str


def can_try(sample: SampleSlice | None) -> bool:
    """Return whether there is a sample slice with enough columns and views for trial reconstructions."""
    return (
        sample is not None
        and sample.beam.cells >= _FEWEST_COLUMNS
        and seen_views(sample.sinogram).sum() >= _FEWEST_VIEWS
    )


def wrong_center(sample: SampleSlice, scan: Scan) -> str | None:
    """Return advice if the data show another centre and a trial with it explains them, or else None.

    The trial is binned no coarser than the distance between the two centres.
    """
    found = find_center(sample.sinogram, sample.beam).column
    if found is None or (error := abs(found - sample.beam.center)) < _LEAST_CENTER_ERROR:
        return None
    width = max(1, min(round(error), sample.beam.cells // TRIAL_COLUMNS))
    trials = Trials(sample.sinogram, width, scan.counted)
    moved = trials.misfit(replace(sample.beam, center=found))
    if not moved.is_small or moved.share_of(trials.misfit(sample.beam)) > _BETTER_CENTER:
        return None
    column = scan.pipeline.binning.file_column(found)
    return (
        f"The data fit better with the centre at column {column:.1f} than at {scan.center:g}: "
        f"give --center {column:.1f}."
    )


def _other_arcs(beam: Beam) -> Iterator[_Candidate]:
    """Yield the beam with its angles halved or doubled, where a half, full or double turn may have been confused."""
    angles, step = beam.angles_deg, arc_of(beam.angles_deg).step
    turns = (np.ptp(angles) + step) / 360
    for stated_turns, factor, name in ((1, 0.5, "a half turn"), (0.5, 2, "a full turn"), (1, 2, "two turns")):
        if abs(turns - stated_turns) < 0.1 * stated_turns:
            other = angles[0] + factor * (angles - angles[0])
            advice = f"The data fit better as {name}: give --angles {other[0]:g}..{other[-1]:.6g}."
            yield _Candidate(replace(beam, angles_deg=other), advice)


def _other_arc(sample: SampleSlice, scan: Scan) -> str | None:
    """Return advice if an arc that is too far off for the fit of the geometry explains the data, or else None."""
    if (factor := arc_factor(sample, scan.counted)) is None:
        return None
    if may_be_radians(sample.beam.angles_deg):
        return "The data fit better if the angles are radians: give --angle-unit rad."
    arc = factor * span_of(sample.beam.angles_deg)
    return f"The data fit better with an arc of about {arc:.0f} degrees: give --refine arc."


def _other_sense(beam: Beam, scan: Scan) -> Iterator[_Candidate]:
    """Yield a fan beam with its rotation reversed. A parallel scan fits either sense equally well."""
    if isinstance(beam, FanBeam):
        is_reversed = any(step.name == "reverse" for step in scan.pipeline.steps)
        advice = f"The data fit better with the rotation reversed: give --{'no-' if is_reversed else ''}reverse."
        yield _Candidate(replace(beam, angles_deg=-beam.angles_deg), advice)


def _other_fans(beam: Beam) -> Iterator[_Candidate]:
    """Yield beams with other fan angles. All keep the ray spacing at the axis, so the image keeps its scale."""
    half_width, common = beam.cells / 2 * beam.ray_spacing, {"cells": beam.cells, "center": beam.center}
    if isinstance(beam, FanBeam):
        fix = "Check --source-detector and --pitch, which must be in one unit."
        for factor in (1 / 3, 1 / 1.7, 1.7, 3):
            with contextlib.suppress(InputError):
                near, far = factor * beam.source_origin, factor * beam.source_detector
                advice = f"The data fit better with the source about {factor:.2g} times as far away. {fix}"
                yield _Candidate(replace(beam, source_origin=near, source_detector=far), advice)
        parallel = ParallelBeam(angles_deg=beam.angles_deg, pitch=beam.ray_spacing, **common)  # type: ignore[arg-type]
        yield _Candidate(
            parallel, f"The data fit better with the source much further away. {fix} Or give --beam parallel."
        )
        return
    for degrees in _HALF_FANS_DEG:
        distance = half_width / math.tan(math.radians(degrees))
        for sense, also in ((1, ""), (-1, ", and --reverse")):
            advice = (
                f"The data fit better as a divergent beam that opens by roughly {2 * degrees} degrees: "
                f"give --beam cone or --beam fan, with --source-origin, --source-detector and --pitch{also}."
            )
            lengths = {"pitch": beam.ray_spacing, "source_origin": distance, "source_detector": distance}
            yield _Candidate(FanBeam(angles_deg=sense * beam.angles_deg, **common, **lengths), advice)  # type: ignore[arg-type]


def _broken_order(sample: SampleSlice) -> str | None:
    """Return advice if views at neighbouring angles differ greatly, throughout or at one jump, or else None."""
    order = arc_of(sample.beam.angles_deg).order
    order = order[seen_views(sample.sinogram)[order]]
    lines = fill_masked(sample.sinogram[order])
    blocks = np.stack([part.mean(axis=1) for part in np.array_split(lines, _FEWEST_COLUMNS // 2, axis=1)], axis=1)
    gaps = (np.diff(blocks, axis=0) ** 2).mean(axis=1)
    if np.mean(gaps) > _UNLIKE * 2 * blocks.var(axis=0).mean():
        return (
            "Views at neighbouring angles are not alike, so the views are out of order, belong to several scans, or "
            "are not aligned."
        )
    worst = int(np.argmax(gaps))
    if gaps[worst] > _JUMP * np.percentile(gaps, 90):
        return (
            f"The views jump between {order[worst]} and {order[worst + 1]}, as if two scans lay together or the sample "
            "moved."
        )
    return None


def _shifted_onto_a_sinusoid(sample: SampleSlice) -> np.ndarray:
    """Return the sinogram with each view moved so that its centre of mass lies on the sinusoid that fits best."""
    values, columns, angles = (
        fill_masked(sample.sinogram),
        np.arange(sample.beam.cells),
        np.deg2rad(sample.beam.angles_deg),
    )
    masses = np.maximum(values - np.median(values[:, [0, -1]]), 0)
    places = masses @ columns / np.maximum(masses.sum(axis=1), 1e-30) - sample.beam.center
    terms = np.c_[np.cos(angles), np.sin(angles)]
    shifts = places - terms @ np.linalg.lstsq(terms, places, rcond=None)[0]
    moved = np.array([np.interp(columns + shift, columns, view) for shift, view in zip(shifts, values, strict=True)])
    return np.where(seen_views(sample.sinogram)[:, None], moved, np.nan).astype(np.float32)


def _other_cures(sample: SampleSlice, scan: Scan, plan: Plan, trials: Trials) -> Iterator[tuple[Misfit, str]]:
    """Yield the trials of options that change the data or the method, each with its advice, unless it is on already."""
    if scan.options is not None and not (scan.options["align"] or scan.options["xf"]):
        aligned = Trials(_shifted_onto_a_sinusoid(sample), trials.width, scan.counted)
        yield aligned.misfit(sample.beam), "The data fit better with each view shifted: give --align."
    if plan.method.bounds is None and isinstance(plan.method, TvMethod):
        advice = "The data fit better if the image may be negative: give --bounds none."
        yield trials.misfit(sample.beam, bounds=(-math.inf, math.inf)), advice


def likeliest_causes(sample: SampleSlice | None, scan: Scan, plan: Plan) -> str:
    """Return sentences on the cause of a poor fit. They advise an option only if a trial has borne it out."""
    if refined := geometry_advice(scan, must_explain=True):
        return refined.text
    if sample is None or not can_try(sample):
        return "The cause is unknown."
    beam, trials = sample.beam, Trials.quick(sample, scan.counted)
    as_stated, cures = trials.misfit(beam), []
    center = wrong_center(sample, scan)
    # Each candidate is tried at its own best centre, so it must do clearly better than a new centre alone.
    least = (
        _CURE
        if center is None
        else min(_BETTER_CENTER * trials.misfit(trials.centered(beam)).share_of(as_stated), _CURE)
    )
    for other, advice in (*_other_arcs(beam), *_other_sense(beam, scan), *_other_fans(beam)):
        with contextlib.suppress(InputError):
            cures.append((trials.misfit(trials.centered(other)), advice))

    def best(tried: Iterable[tuple[Misfit, str]], most: float) -> str | None:
        borne_out = [
            (left, advice) for one, advice in tried if (left := one.share_of(as_stated)) < most and one.is_small
        ]
        return min(borne_out)[1] if borne_out else None

    # Looser constraints explain almost any half turn, so they are tried only when no geometry does.
    cure, order = best(cures, least), _broken_order(sample)
    cure = cure or _other_arc(sample, scan) or center
    cure = cure or best(_other_cures(sample, scan, plan, trials), _CURE)
    if not cure and as_stated.is_small and (given := [name for name in _CONSTRAINTS if name in plan.method.given()]):
        cure = f"A trial without {' and '.join(map(flag_of, given))} explains the data."
    if cure or order:
        return " ".join(filter(None, (cure, order)))
    return "The cause is unknown: trials with another centre, sense of rotation, arc or fan angle do not explain them."
