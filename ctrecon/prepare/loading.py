"""`load`: options override the file, and the file overrides guesses."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctrecon.io.angles import Angles, read_angles
from ctrecon.io.arrays import LazyArray, check_numeric
from ctrecon.io.frames import Frames
from ctrecon.io.geometry_file import read_geometry
from ctrecon.io.readers import open_recording
from ctrecon.io.recording import Recording
from ctrecon.prepare.alignment import find_shifts
from ctrecon.prepare.center import find_center
from ctrecon.prepare.correction import choose_correction
from ctrecon.prepare.layout import angles_in_degrees, infer_axes
from ctrecon.prepare.scan import Scan, Source
from ctrecon.prepare.settings import beam_from_settings, merge_settings, picture_settings
from geometry.beams import Beam, ParallelBeam
from geometry.checks import MAX_SIDE, InputError, finite, one_of, require_memory, whole
from geometry.trajectories import ConeBeam, Geometry, VolumeBeam

MAX_VIEWS = 1_000_000
_SAMPLE_ROWS, _SAMPLE_BYTES = 7, 16 << 20


class MissingAngles(InputError):
    """Everything else about the file was understood."""


def parse_slices(slices: str | slice | None, count: int) -> slice:
    """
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
        f"--slices {slices} is not a range within the {count} there are. Give A:B with 0 <= A < B <= {count}."
    )


def _field(name: str, array: LazyArray | None, frames: Frames) -> np.ndarray | None:
    """The mean `[row, col]` of flats or darks, which are laid out as the projections are."""
    if array is None:
        return None
    _, rows, cols = frames.shape
    order = tuple(axis for axis in frames.axes if axis)
    image = tuple(axis for axis in order if axis != "view")
    layouts = [order, image, ("view", *image), ("view", "row", "col"), ("row", "col"), ("view", "col"), ("col",)]
    for axes in (*layouts, ("", "view", "col")):
        fits = len(axes) == len(array.shape) and ("" not in axes or array.shape[0] == 1)
        if fits and (stack := Frames(array, axes)).shape[1:] == (rows, cols):
            return stack.mean()
    raise InputError(f"The {name} has the shape {array.shape}, and a projection is {rows} x {cols}. Check --{name}.")


def _frames_and_fields(
    recording: Recording, axes: tuple[str, ...], given: dict[str, Any], wanted: bool
) -> tuple[Frames, dict[str, np.ndarray | None]]:
    frames = Frames(recording.array, axes)
    if max(frames.shape[1:]) > MAX_SIDE or frames.shape[0] > MAX_VIEWS:
        raise InputError(
            f"The data have {frames.shape} views, rows and columns, over the limits of {MAX_VIEWS} views and "
            f"{MAX_SIDE} rows or columns. Check --axes and the file's header."
        )
    require_memory(40 * frames.shape[2] * max(frames.shape[:2]), "One row or view of these data", "Check the file.")
    key = recording.image_key
    if key is not None and len(key) != frames.shape[0]:
        raise InputError(f"image_key has {len(key)} entries for {frames.shape[0]} frames. Check --dataset and --axes.")
    fields: dict[str, np.ndarray | None] = {}
    for code, name in enumerate(("flat", "dark"), 1):
        source = given[name]
        if source is not None and not wanted:
            raise InputError(f"--{name} corrects intensities, and --signal says integrals. Drop one of the two.")
        if isinstance(source, str | Path):
            other = open_recording(source, companions=False)
            recording.linked_files += other.linked_files
            fields[name] = _field(name, other.array, frames)
        elif source is not None:
            check_numeric(np.asarray(source).dtype, name)
            fields[name] = _field(name, np.asarray(source), frames)
        elif wanted and key is not None and (key == code).any():
            fields[name] = frames.only(np.flatnonzero(key == code)).mean()
        else:
            fields[name] = _field(name, getattr(recording, name + "s") if wanted else None, frames)
    if fields["flat"] is not None and given["flat"] is None and not np.nan_to_num(fields["flat"]).any():
        fields = {"flat": None, "dark": None}  # a placeholder, as some beamlines write
    if key is not None and not (key == 0).any():
        raise InputError("image_key marks no frame as a projection. Check that the scan ran.")
    return frames if key is None else frames.only(np.flatnonzero(key == 0)), fields


def _choose_angles(recording: Recording, settings: dict[str, Any], guesses: list[str]) -> Angles | None:
    angles = recording.angles
    if "angles" in settings:
        angles = read_angles(settings["angles"])
    elif len(recording.angle_files) > 1:
        first, second = recording.angle_files[:2]
        raise InputError(f"Both {first} and {second} may hold the angles. Name one with --angles.")
    elif recording.angle_files:
        angles = read_angles(recording.angle_files[0])
        guesses.append(f"Took the angles from {recording.angle_files[0].name}. --angles overrides.")
    if angles is not None:
        guesses += angles.notes
        recording.linked_files += [angles.file] if angles.file else []
        if recording.image_key is not None and angles.count == len(recording.image_key):
            angles = replace(angles, values=angles.values[recording.image_key == 0])
    return angles


def sample_rows(rows: int, row_bytes: int) -> np.ndarray:
    """A few rows, spread evenly and away from the ends."""
    count = min(rows, _SAMPLE_ROWS, max(1, _SAMPLE_BYTES // row_bytes) | 1)
    return ((np.arange(count) + 0.5) * rows / count).astype(int)


def _level_sample(frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """Some views of some rows of the whole detector, so that levels do not depend on `--slices`."""
    some = frames.only(np.arange(0, frames.shape[0], max(1, frames.shape[0] // 96)))
    rows = sample_rows(frames.shape[1], 4 * some.shape[0] * some.shape[2])
    sample = some.read(rows)
    if not np.isfinite(sample).any() and not any(
        np.isfinite(b).any() for _, b in frames.blocks(np.arange(frames.shape[1]))
    ):
        raise InputError("The data hold no finite value: all are NaN or infinite. Check how the file was made.")
    return sample, rows


def _found_center(source: Source, beam: Beam, guesses: list[str], warnings: list[str]) -> Beam:
    rows, planar = sample_rows(source.rows, 4 * beam.views * beam.cells), beam
    if isinstance(beam, ConeBeam):
        near = (np.floor(beam.center_row), np.ceil(beam.center_row))
        rows, planar = np.unique(np.clip(near, 0, beam.rows - 1)).astype(int), beam.middle_plane()
    sinograms = source.read(rows)
    # Slices that share an axis add up to one with less noise.
    known = np.isfinite(sinograms)
    usable = known.mean(axis=(1, 2)) >= 0.9 * known.mean(axis=(1, 2)).max()
    column, reason = find_center(sinograms[usable].mean(axis=0), planar)
    if column is None:
        warnings.append(
            f"The centre cannot be found, because {reason}. Took the middle; give --center if that is wrong."
        )
        return beam
    guesses.append(
        f"The centre is column {(column + 0.5) * source.bins[1] - 0.5:g}, from {reason}. --center overrides."
    )
    return replace(beam, center=column)


def _aligned(source: Source, beam: Geometry, guesses: list[str]) -> Source:
    if not isinstance(beam, ParallelBeam):
        raise InputError("--align is for parallel-beam tilt series. Drop it, or give --beam parallel.")
    lowest = -(source.first_row // source.bins[0])
    everything = np.arange(lowest, (source.frames.shape[1] - source.first_row) // source.bins[0])
    shifts = find_shifts((block for _, block in source.blocks(everything)), beam.angles_deg, beam.center)
    along, across = np.abs(shifts).max(axis=0)
    guesses.append(f"Aligned the views: they moved by up to {along:.1f} cells along the axis and {across:.1f} across.")
    return replace(source, shifts=shifts)


def load(
    path: str | Path, *, dataset: str | None = None, axes: str | None = None,
    flat: str | Path | ArrayLike | None = None, dark: str | Path | ArrayLike | None = None,
    signal: str = "auto", air: float | None = None, slices: str | slice | None = None, bin: int = 1,
    rings: bool = False, align: bool = False, geometry: str | Path | None = None, beam: str | None = None,
    angles: str | Path | ArrayLike | None = None, angle_unit: str | None = None, pitch: float | None = None,
    source_origin: float | None = None, source_detector: float | None = None, center: float | str | None = None,
    row_pitch: float | None = None, center_row: float | None = None, tilt_deg: float | None = None,
    size: int | None = None, pixel_size: float | None = None, depth: int | None = None,
) -> Scan:  # fmt: skip
    """Open a file, folder or pattern as a `Scan`. The arguments are the options of `ctrecon reconstruct`.

    `center`, `pitch` and `slices` count the file's own columns and rows, before binning.
    """
    signal, bin = one_of("--signal", signal, ("auto", "intensity", "integrals")), whole("--bin", bin, most=MAX_SIDE)
    options = {
        "beam": beam, "angles": angles, "angle_unit": angle_unit, "pitch": pitch, "center": center, "size": size,
        "source_origin": source_origin, "source_detector": source_detector, "pixel_size": pixel_size,
        "row_pitch": row_pitch, "center_row": center_row, "tilt_deg": tilt_deg, "depth": depth,
    }  # fmt: skip
    stated = merge_settings(read_geometry(Path(geometry)) if geometry else {}, options)
    recording = open_recording(path, dataset)
    if recording.format == "ctrecon result":
        raise InputError(f"{path} holds a picture, not projections. Give the scan that it was made from.")
    settings = merge_settings(recording.geometry, stated)
    guesses: list[str] = list(recording.notes)
    warnings: list[str] = []
    listed = _choose_angles(recording, settings, guesses)
    if "vectors" in settings:
        listed = Angles(np.arange(len(np.atleast_1d(settings["vectors"])), dtype=float), "deg")
    order = infer_axes(recording.array, axes or recording.axes, listed, guesses)
    frames, fields = _frames_and_fields(recording, order, {"flat": flat, "dark": dark}, signal != "integrals")
    views, rows, cols = frames.shape
    sample, sampled = _level_sample(frames)
    if listed is None:
        raise MissingAngles(
            f"{path} gives no angles for its {views} views. Give --angles 0:180 for a half turn, "
            "0:360 for a full one, or a file."
        )
    degrees = angles_in_degrees(listed, views, settings.get("angle_unit"), guesses)

    is_volume = "vectors" in settings or str(settings.get("beam")).strip().lower() == "cone"
    kept = slice(0, rows) if is_volume else parse_slices(slices, rows)
    bins = (min(bin, kept.stop - kept.start), bin)
    if cols // bin < 2:
        raise InputError(f"{cols} columns binned by {bin} leave fewer than 2. Check --axes and --bin.")
    known_signal = recording.signal if flat is None and dark is None else None
    correction = choose_correction(
        replace(recording, calibrated=recording.calibrated or air is not None),
        known_signal if signal == "auto" else signal, fields["flat"], fields["dark"],
        sample, sampled, guesses, warnings,
    )  # fmt: skip
    if air is not None:
        correction = replace(correction, offset=finite("--air", air))
    source = Source(
        frames,
        (kept.stop - kept.start) // bins[0],
        kept.start,
        bins,
        correction,
        finds_faults=True,
        finds_drift=correction.is_intensity,
        removes_stripes=bool(rings),
    )
    described = beam_from_settings(settings, degrees, (rows, cols), bins)
    picture = picture_settings(recording.geometry, stated, bin)
    if align:
        source = _aligned(source, described, guesses)
    elif isinstance(described, Beam) and settings.get("center", "auto") == "auto":
        described = _found_center(source, described, guesses, warnings)
    if isinstance(described, VolumeBeam) and slices is not None:
        picture["kept_slices"] = parse_slices(slices, picture.get("depth") or described.rows)
    return Scan(
        geometry=described, source=source, counted=correction.is_intensity or recording.counted,
        format=recording.format, files=(*recording.linked_files, *([Path(geometry)] if geometry else [])),
        guesses=tuple(guesses), warnings=tuple(warnings), **picture,
    )  # fmt: skip


def scan_of_array(projections: ArrayLike, beam: Geometry | None) -> Scan:
    """Line integrals that are already in memory. Nothing about them is guessed."""
    if not isinstance(beam, Geometry):
        raise InputError("An array of projections needs its geometry, such as ctrecon.ParallelBeam(...).")
    array = (
        np.ma.filled(projections.astype(float), np.nan) if np.ma.isMaskedArray(projections) else np.asarray(projections)
    )  # type: ignore[union-attr]
    check_numeric(array.dtype, "The array of projections")
    rows = beam.rows if isinstance(beam, VolumeBeam) else array.shape[1] if array.ndim == 3 else 1
    if array.shape not in ((beam.views, rows, beam.cells), (beam.views, beam.cells * (rows == 1))) or not rows:
        raise InputError(
            f"The projections have the shape {array.shape}, and the geometry has {beam.views} views of "
            f"{beam.cells} cells{f' in {rows} rows' if rows > 1 else ''}. "
            "Order the axes as [view, col] or [view, row, col]."
        )
    if not any(np.isfinite(view).any() for view in array):
        raise InputError("The projections hold no finite value: all are NaN or infinite.")
    return Scan(geometry=beam, source=Source(Frames(array, ("view", "row", "col")[:: 4 - array.ndim]), rows))
