"""Sort out what a file holds before any step is chosen: its axes, angles, exposures, beam and kind of signal."""

import re
from dataclasses import replace
from typing import Any

from ctrecon.messages import Messages
from ctrecon.prepare.beam_and_grid import beam_of_columns, quarter_turns, stated_beam, without_row_pitch
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.angles import angles_of_views, listed_angles
from ctrecon.prepare.estimate.axes import infer_axes
from ctrecon.prepare.estimate.samples import level_sample
from ctrecon.prepare.estimate.shade import lit_columns
from ctrecon.prepare.estimate.signal import guess_intensities, stated_signal
from ctrecon.prepare.exposures import Exposures, sort_exposures
from ctrecon.prepare.opening import Opened, file_messages
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.step import Block, Domain
from geometry.binning import Binning
from geometry.checks import MAX_SIDE, InputError, one_of, whole
from geometry.trajectories import VolumeBeam


class MissingAngles(InputError):
    """Raised when a file could be read, but neither it nor the user gives the angles of its views."""

    middle_column = 0.0  # The middle of the columns that are used, as a column of the file.


def parse_slices(slices: str | slice | None, count: int, flag: str = "--slices") -> slice:
    """Return the value of `--slices`, or of another `flag` of that form, as a slice within `count` items.

    >>> parse_slices("3:", 10), parse_slices("4", 10)
    (slice(3, 10, None), slice(4, 5, None))
    """
    if isinstance(slices, slice) and slices.step in (None, 1):
        slices = ":".join("" if end is None else str(end) for end in (slices.start, slices.stop))
    match = re.fullmatch(r"\s*(\d*)\s*(:?)\s*(\d*)\s*", ":" if slices is None else str(slices))
    if match and (match[2] or match[1]):
        first = int(match[1] or 0)
        stop = int(match[3] or count) if match[2] else first + 1
        if first < stop <= count:
            return slice(first, stop)
    raise InputError(
        f"{flag} {slices} is not a range within the {count} there are. Give A:B with 0 <= A < B <= {count}."
    )


def _used_columns(
    exposures: Exposures, sample: Block, options: dict[str, Any], signal: str, center: Any, messages: Messages
) -> tuple[Exposures, Block]:
    """Return the exposures and the sample in the columns that `--columns` names, or else without shaded margins."""
    width = exposures.projections.shape[2]
    used = range(width)[parse_slices(options["columns"], width, "--columns")]
    if options["columns"] is None and options["repairs"] and signal != "integrals":
        lit = lit_columns(exposures, sample, is_intensity=signal == "intensity")
        # A dark end that holds the axis is the object, as on an offset detector.
        if lit != used and (center in (None, "auto") or lit[0] <= center <= lit[-1]):
            used, exposures = lit, exposures._replace(shaded_columns=width - len(lit))
            ends = " and ".join(f"{a}:{b}" for a, b in ((0, lit.start), (lit.stop, width)) if a < b)
            messages.correct(
                f"Columns {ends} are shaded in every view, as by slits, so only {lit.start}:{lit.stop} are used. "
                f"--columns overrides, and --columns 0:{width} keeps all.",
                f"shaded columns {ends} left out",
            )
    return exposures.cropped(used), replace(sample, values=sample.values[..., used.start : used.stop])


def first_context(opened: Opened, options: dict[str, Any], found_deg: float | None) -> PreprocessingContext:
    """Return the context before any step is chosen. `found_deg` is the axis tilt, if an earlier attempt found it."""
    recording, stated = opened.recording, opened.stated
    signal = one_of("--signal", options["signal"], ("auto", "intensity", "integrals"))
    bin, messages = whole("--bin", options["bin"], most=MAX_SIDE), file_messages(recording)
    listed = listed_angles(recording, stated, messages)
    axes = infer_axes(recording.array, options["axes"] or recording.axes, listed, messages)
    if axes[-1] == "row" and opened.asked.tilt_deg is None and recording.geometry.tilt_deg and stated.beam != "cone":
        messages.warn("--axes swaps rows and columns, so the axis tilt that the file states is not used.")
        stated = replace(stated, tilt_deg=None)
    if stated.vectors is not None and opened.asked.angle_unit is not None:
        messages.warn("--angle-unit has no effect, because vectors give the geometry.")
    fields = {name: options[name] for name in ("flat", "dark")}
    exposures = sort_exposures(recording, axes, fields, signal != "integrals", opened.raw)
    stated, quarters = quarter_turns(stated if found_deg is None else replace(stated, tilt_deg=found_deg))
    if quarters and "row" not in axes:
        raise InputError("--tilt-deg rotates whole views, and these data have only one row. Drop it.")
    exposures, (stated, row_aspect) = exposures.turned(quarters), without_row_pitch(stated)
    if quarters % 2 and row_aspect != 1:
        stated, row_aspect = replace(stated, pitch=(stated.pitch or 1) * row_aspect), 1 / row_aspect
    if stated.laminography_deg and stated.center in (None, "auto"):
        stated = replace(stated, center=recording.likely_center)
        taken = "the middle" if stated.center is None else "the file's value"
        messages.warn(f"The centre is not searched for in laminography. Took {taken}; give --center if that is wrong.")
    views, rows, cols = exposures.projections.shape
    sample = level_sample(exposures.projections)
    if signal == "auto":
        signal = stated_signal(recording, exposures, any(field is not None for field in fields.values())) or signal
    exposures, sample = _used_columns(exposures, sample, options, signal, stated.center, messages)
    used, center_is_known = exposures.projections.columns, stated.center not in (None, "auto")
    if listed is None:
        name = "The array" if recording.format == "array" else options["path"]
        missing = MissingAngles(
            f"{name} gives no angles for its {views} views. Give --angles 0:180 for a half turn, "
            "0:360 for a full one, or a file."
        )
        missing.middle_column = (used[0] + used[-1]) / 2
        raise missing
    degrees = angles_of_views(listed, recording, views, stated.angle_unit, messages)
    if len(used) // bin < 2:
        flag = "--axes" if len(used) == cols else "--columns"
        raise InputError(f"{len(used)} columns binned by {bin} leave fewer than 2. Check {flag} and --bin.")
    beam = beam_of_columns(stated_beam(stated, degrees, rows, cols), used, center_is_known)
    if stated.beam is None:
        messages.assume("Nothing states the beam, so it is taken to be parallel. --beam overrides.", "a parallel beam")
    is_volume = isinstance(beam, VolumeBeam) or stated.out_of_plane_deg
    wanted = range(rows) if is_volume else range(rows)[parse_slices(options["slices"], rows)]
    binning = Binning(min(bin, len(wanted)), bin, used.start)
    is_intensity = signal == "intensity"
    if signal == "auto":
        is_intensity = guess_intensities(sample, degrees, recording.zero_level, exposures.shaded_columns > 0, messages)
    return PreprocessingContext(
        recording=recording,
        stated=stated,
        exposures=exposures,
        beam=binning.of(beam),
        rows=wanted,
        binning=binning,
        pipeline=Pipeline(exposures.projections),
        domain=Domain.COUNTS if is_intensity else Domain.INTEGRALS,
        sample=sample,
        messages=messages,
        is_intensity=is_intensity,
        air_is_known=recording.calibrated,
        center_is_known=center_is_known,
        signal_is_guessed=signal == "auto",
        repairs=bool(options["repairs"]),
        row_aspect=row_aspect,
        quarters=quarters,
        axis_is_found_horizontal=found_deg is not None and not options["xf"],
        retrieves_phase=options["phase"] is not None,
        tilt_is_given=opened.asked.tilt_deg not in (None, "auto"),
    )
