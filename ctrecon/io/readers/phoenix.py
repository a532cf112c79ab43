"""GE (Waygate) phoenix scans: a .pca header beside its projections, and each view's positions in a .pcj or .pcp."""

import re
from pathlib import Path

import numpy as np

from ctrecon.io.headers import Header, header_lines, numbers_in
from ctrecon.io.listing import visible
from ctrecon.io.readers.scanner_folder import Projections, ending_in, scanner_reader, with_center_row
from ctrecon.io.recording import Recording, Shifts
from ctrecon.io.stated_geometry import StatedGeometry
from geometry.checks import MAX_SIDE, MAX_VIEWS, InputError

_OTHER_TRAJECTORIES = ("Helixscan/Active", "Trajectory/Active", "Multiscan/Active")


def _table(path: Path, views: int) -> dict[str, np.ndarray]:
    """Return the columns of a .pcj or .pcp table by lower-case name, for the images 1 to `views`."""
    lines = header_lines(path)
    names = next((re.findall(r"\w+", line.lower()) for line in lines if "imgnr" in line.lower()), [])
    rows = {row[0]: row for row in map(numbers_in, lines) if len(row) > 1}
    lengths = {len(rows.get(view, ())) for view in range(1, views + 1)}
    if not names or len(lengths) > 1 or 0 in lengths:
        raise InputError(f"{path} lacks the lines of some of the {views} views. Copy it again, or move it away.")
    columns = zip(*(rows[view] for view in range(1, views + 1)), strict=True)
    return {name: np.array(column) for name, column in zip(names, columns, strict=False)}


def _read(path: Path) -> Recording:
    header = Header.read(path)
    views = header.count("CT/NumberImages", MAX_VIEWS)
    shape = header.count("DimY", MAX_SIDE), header.count("DimX", MAX_SIDE)
    sod, sdd = header.length("FOD"), header.length("FDD")
    # The pitch is derived from the voxel size, which includes binning. The stated detector pixel size does not.
    pitch, row_pitch = (float(f"{header.length(key) * sdd / sod:.6g}") for key in ("VoxelSizeX", "VoxelSizeY"))
    logged: dict[str, np.ndarray] = {}
    tables = [entry for entry in visible(path.parent) if entry.name.lower()[:-1] == f"{path.stem.lower()}.pc"]
    for table in ending_in(".pcj", ".pcp")(tables):
        logged = _table(table, views) | logged
    if (angles := logged.get("rs", logged.get("rotpos"))) is None:
        angles = np.arange(views) * header.expected("RotationSector", 360) / views
    files = Projections(path, path.stem, views, 1, shape)
    recording = files.recording("GE phoenix", angles, frame=None)
    recording.geometry = StatedGeometry(
        beam="cone", source_origin=sod, source_detector=sdd, pitch=pitch, row_pitch=row_pitch, unit="mm"
    )
    recording.open_beam = header.expected("FreeRay", 0) or None
    if files.is_as_stated(recording):
        with_center_row(recording, header.number("cy", (shape[0] - 1) / 2))
        recording.likely_center = header.number("cx", (shape[1] - 1) / 2) + header.number("CalibValue", 0)
    detector_shifts = logged["xd"] / pitch if "xd" in logged else logged.get("xdshift")
    if detector_shifts is not None and np.ptp(detector_shifts):
        # Images narrower than the detector's readout were cropped by the scanner, which already undid the shift.
        is_applied = header.number("SingleImgX", 0) > shape[1]
        pixels = np.c_[0 * detector_shifts, np.round(-detector_shifts, 3)][files.views_there]
        recording.shifts = Shifts(pixels, "the positions of the detector", is_applied)
    recording.warnings += header.unused(("DetectorRot",), "The axis tilt is found from the data; --tilt-deg overrides.")
    recording.warnings += header.unused(("Geometry/Tilt",), "If this is laminography, give --laminography-deg.")
    if any(header.number(key, 0) for key in _OTHER_TRAJECTORIES) or any(
        np.ptp(logged.get(axis, 0)) > pitch * sod / sdd for axis in ("xs", "ys", "zs")
    ):
        recording.warnings.append(
            f"{path.name} states that the sample moves, but a circular scan is assumed. "
            "Give per-view vectors with --geometry."
        )
    recording.warnings += header.signs_of_cut()
    return recording


READER = scanner_reader("GE phoenix .pca", ending_in(".pca"), _read)
