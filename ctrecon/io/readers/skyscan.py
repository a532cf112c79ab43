"""Bruker SkyScan scans: a .log with its projections beside it. Each sub-scan, such as NAME~00, has its own log."""

import re
from pathlib import Path

import numpy as np

from ctrecon.io.headers import Header, header_lines, numbers_in
from ctrecon.io.listing import visible
from ctrecon.io.readers.scanner_folder import Projections, scanner_reader, with_center_row
from ctrecon.io.recording import Recording, Shifts
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.io.text import beginning_of
from geometry.checks import MAX_SIDE, MAX_VIEWS

_SUB_SCAN = re.compile(r"(.*)~(\d+)")
_SHIFT_TABLES = ("_ts.csv", "_2dtransform.csv")
_PARALLEL_FROM = 1e4  # mm; optical scanners state a source distance this large to mean a parallel beam


def _logs(paths: list[Path]) -> list[Path]:
    """Return the scan logs among these paths, without those of reconstructions and of whole connected scans.

    The first kind repeats its scan's log, and the second repeats its first sub-scan's. They are used only as a last
    resort.
    """
    logs = [path for path in paths if path.suffix.lower() == ".log" and "object to source" in beginning_of(path)]
    wholes = {match[1] for path in logs if (match := _SUB_SCAN.fullmatch(path.stem))}
    return [path for path in logs if path.stem not in wholes and not re.search(r"_rec(_.*)?$", path.stem)] or logs


def _shift_table(header: Header, prefix: str) -> tuple[Path, np.ndarray] | None:
    """Return the scan's _TS.csv or _2DTransform.csv with its lines, or None without such a table.

    Each line is a view's number, its shift across the axis, and its shift upward along the axis, in pixels. A
    _2DTransform.csv has them for only a few views, after a counter and before four other columns.
    """
    for path in visible(header.path.parent):
        if path.name.lower() in [prefix.lower() + ending for ending in _SHIFT_TABLES]:
            rows = [row for row in map(numbers_in, header_lines(path)) if len(row) > 2]
            first = int(max(map(len, rows), default=0) > 3)
            lines = {row[first]: row[first : first + 3] for row in rows if len(row) >= first + 3}
            return path, np.array([lines[view] for view in sorted(lines)]).reshape(-1, 3)
    return None


def _views(header: Header, table: np.ndarray | None) -> int:
    """Return the number of views. A SkyScan 1172 also counts a last file that is no view of the series."""
    files = header.count("Number Of Files", MAX_VIEWS)
    has_extra = "1172" in header.text("Scanner") or f"{files - 1} of {files - 1} " in header.text("TS modified at")
    return files - (files > 1 and (has_extra or (table is not None and len(table) == files - 1)))


def _add_shifts(header: Header, path: Path, table: np.ndarray, files: Projections, recording: Recording) -> None:
    """Interpolate the table's shifts to every view. A table that stops early is left unused."""
    is_applied = header.text("TS modified according to").lower().endswith(path.name.lower())
    if len(table) > 1 and table[-1, 0] + np.diff(table[:, 0]).max() >= files.views:
        across, upward = (np.interp(files.views_there, table[:, 0], column) for column in table.T[1:])
        recording.shifts = Shifts(np.c_[upward, -across], path.name, is_applied)
    elif not is_applied:
        recording.warnings.append(
            f"{path.name} lacks the shifts of the last of the {files.views} views, and is not used. "
            "Copy it again, or give --align."
        )


def _add_center(header: Header, prefix: str, recording: Recording) -> None:
    """Set the likely centre from the post-alignment, in detector pixels, that NRecon adds to the whole scan's log."""
    key = "Postalignment"
    if match := _SUB_SCAN.fullmatch(prefix):
        whole_scan, key = header.path.with_name(f"{match[1]}.log"), f"Sub-scan post alignment [{int(match[2])}]"
        header = Header.read(whole_scan) if whole_scan.is_file() else header
    if shift := header.number(key, 0):
        recording.likely_center = (recording.array.shape[2] - 1) / 2 + shift


def _read(path: Path) -> Recording:
    header = Header.read(path)
    prefix = header.text("Filename Prefix", path.stem)
    table = _shift_table(header, prefix)
    views = _views(header, table and table[1])
    shape = header.count("Number Of Rows", MAX_SIDE), header.count("Number Of Columns", MAX_SIDE)
    digits = header.count("Filename Index Length", 9) if header.has("Filename Index Length") else None
    files, sense = Projections(path, prefix, views, 0, shape, digits=digits), header.text("Rotation Direction").upper()
    step = header.number("Rotation Step (deg)") * (-1 if sense == "CW" else 1)
    recording = files.recording("Bruker SkyScan", step * np.arange(views), frame=None)
    sod, voxel = header.length("Object to Source (mm)"), header.length("Image Pixel Size (um)") / 1000
    recording.geometry = StatedGeometry(beam="parallel", pitch=voxel, unit="mm")
    if sod < _PARALLEL_FROM:
        # The voxel size applies at the axis, so without a camera distance a virtual detector is placed there.
        sdd = header.number("Camera to Source (mm)", sod)
        recording.geometry = StatedGeometry(
            beam="cone", source_origin=sod, source_detector=sdd, pitch=voxel * sdd / sod, unit="mm"
        )
        if files.is_as_stated(recording) and header.has("Optical Axis (line)"):
            with_center_row(recording, shape[0] - 0.5 - header.number("Optical Axis (line)"))  # counted from below
    if header.text("Flat Field Correction").upper().startswith("OFF"):
        files.add_flats_and_darks(recording)
    elif recording.array.dtype == np.uint16:
        recording.open_beam = header.number("Reference Intensity", 0) or None
    if table is not None:
        _add_shifts(header, *table, files, recording)
    _add_center(header, prefix, recording)
    if (parts := header.number("Number of connected scans", 1)) > 1:
        recording.warnings.append(
            f"This is part {header.number('Current scan number', 1):g} of {parts:g} connected scans, at the height "
            f"{header.text('Scanning position', 'that its log states')}. Parts are not joined: give each log."
        )
    if (trajectory := header.text("Scanning Trajectory", "ROUND").upper()) != "ROUND":
        recording.warnings.append(
            f"{path.name} states a {trajectory} trajectory, but a circular scan is assumed. "
            "Give per-view vectors with --geometry."
        )
    recording.warnings += header.unused(("Beam Hardening Correction (%)",), "It is specific to NRecon.")
    recording.warnings += header.signs_of_cut()
    return recording


READER = scanner_reader("Bruker SkyScan .log", _logs, _read)
