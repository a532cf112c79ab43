"""`load`: options override the file, and the file overrides guesses."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctrecon.io.angles import Angles, read_angles
from ctrecon.io.arrays import check_numeric
from ctrecon.io.frames import Frames
from ctrecon.io.geometry_file import read_geometry
from ctrecon.io.readers import open_recording
from ctrecon.io.recording import Recording
from ctrecon.prepare.alignment import find_shifts
from ctrecon.prepare.center import find_center, turns_backward
from ctrecon.prepare.correction import choose_correction
from ctrecon.prepare.frames import frames_and_fields
from ctrecon.prepare.layout import angles_in_degrees, infer_axes
from ctrecon.prepare.samples import level_sample, sample_rows
from ctrecon.prepare.scan import Scan, Source
from ctrecon.prepare.settings import beam_from_settings, merge_settings, picture_settings
from geometry.beams import Beam, ParallelBeam
from geometry.checks import MAX_SIDE, InputError, finite, one_of, whole
from geometry.trajectories import ConeBeam, Geometry, VolumeBeam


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


def _found_center(source: Source, beam: Beam, may_reverse: bool, guesses: list[str], warnings: list[str]) -> Beam:
    """The beam with its centre. The same rays show the sense of rotation, which `may_reverse` lets us correct."""
    rows, planar = sample_rows(source.rows, 4 * beam.views * beam.cells), beam
    if isinstance(beam, ConeBeam):
        near = (np.floor(beam.center_row), np.ceil(beam.center_row))
        rows, planar = np.unique(np.clip(near, 0, beam.rows - 1)).astype(int), beam.middle_plane()
    sinograms = source.read(rows)
    # Slices that share an axis add up to one with less noise.
    known = np.isfinite(sinograms)
    usable = known.mean(axis=(1, 2)) >= 0.9 * known.mean(axis=(1, 2)).max()
    sinogram = sinograms[usable].mean(axis=0)
    column, reason = find_center(sinogram, planar)
    if turns_backward(sinogram, planar if column is None else replace(planar, center=column)):
        if may_reverse:
            guesses.append("Opposite rays show that the scan turns the other way. --angles overrides.")
            beam, planar = (replace(one, angles_deg=-one.angles_deg) for one in (beam, planar))
            column, reason = find_center(sinogram, planar)
        else:
            warnings.append("Opposite rays suggest that the scan turns the other way. Negate --angles, as in 0:-360.")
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
    path: str | Path,
    *,
    dataset: str | None = None,
    axes: str | None = None,
    flat: str | Path | ArrayLike | None = None,
    dark: str | Path | ArrayLike | None = None,
    signal: str = "auto",
    air: float | None = None,
    slices: str | slice | None = None,
    bin: int = 1,
    rings: bool = False,
    align: bool = False,
    geometry: str | Path | None = None,
    beam: str | None = None,
    angles: str | Path | ArrayLike | None = None,
    angle_unit: str | None = None,
    pitch: float | None = None,
    source_origin: float | None = None,
    source_detector: float | None = None,
    center: float | str | None = None,
    row_pitch: float | None = None,
    center_row: float | None = None,
    tilt_deg: float | None = None,
    size: int | None = None,
    pixel_size: float | None = None,
    depth: int | None = None,
) -> Scan:
    """Open a file, folder or pattern as a `Scan`. The arguments are the options of `ctrecon reconstruct`.

    `center`, `pitch` and `slices` count the file's own columns and rows, before binning.
    """
    signal, bin = one_of("--signal", signal, ("auto", "intensity", "integrals")), whole("--bin", bin, most=MAX_SIDE)
    options = {
        "beam": beam,
        "angles": angles,
        "angle_unit": angle_unit,
        "pitch": pitch,
        "center": center,
        "size": size,
        "source_origin": source_origin,
        "source_detector": source_detector,
        "pixel_size": pixel_size,
        "row_pitch": row_pitch,
        "center_row": center_row,
        "tilt_deg": tilt_deg,
        "depth": depth,
    }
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
    frames, fields = frames_and_fields(recording, order, {"flat": flat, "dark": dark}, signal != "integrals")
    views, rows, cols = frames.shape
    sample, sampled = level_sample(frames)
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
        known_signal if signal == "auto" else signal,
        fields["flat"],
        fields["dark"],
        sample,
        sampled,
        guesses,
        warnings,
    )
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
        may_reverse = recording.format == "Nikon" and "angles" not in stated
        described = _found_center(source, described, may_reverse, guesses, warnings)
    if isinstance(described, VolumeBeam) and slices is not None:
        picture["kept_slices"] = parse_slices(slices, picture.get("depth") or described.rows)
    return Scan(
        geometry=described,
        source=source,
        counted=correction.is_intensity or recording.counted,
        format=recording.format,
        files=(*recording.linked_files, *([Path(geometry)] if geometry else [])),
        guesses=tuple(guesses),
        warnings=tuple(warnings),
        **picture,
    )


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
