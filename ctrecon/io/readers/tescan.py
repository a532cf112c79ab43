"""Tescan (XRE) scans, as from FleX-ray: a settings file beside the projections scan_*, flats io* and darks di*."""

import re
from pathlib import Path

import numpy as np

from ctrecon.io.headers import Header
from ctrecon.io.orientation import Frame
from ctrecon.io.readers.scanner_folder import Projections, scanner_reader, with_center_row
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry
from geometry.checks import MAX_VIEWS

# The first is a summary with colons, and the others have headings and equals signs. All describe the same scan.
_NAMES = ("scan settings.txt", "acquisition settings xre.txt", "data settings xre.txt", "dataset settings xre.txt")
_FRAME = Frame(columns="right", rows="down", sample_turns="anticlockwise")


def _settings(paths: list[Path]) -> list[Path]:
    """Return the preferred settings file among these paths, as a list of at most one."""
    named = {path.name.lower().replace("_", " "): path for path in paths}
    return [named[name] for name in _NAMES if name in named][:1]


def _either(header: Header, *keys: str) -> str:
    """Return the first of these alternative keys that the header has, or else the first key."""
    return next(filter(header.has, keys), keys[0])


def _read(path: Path) -> Recording:
    is_summary = path.name.lower().startswith("scan")
    header = Header.read(path, ":" if is_summary else "=")
    views = header.count(_either(header, "# projections", "total projections"), MAX_VIEWS)
    first = header.expected(_either(header, "Start angle", "CT start angle"), 0)
    last = header.expected(_either(header, "Last angle", "CT stop angle"), first + 360)
    # The last image is taken at the last angle. Not every header's count includes it, so the files decide.
    files = Projections(path, "scan_", views + 1, 0)
    if views not in files.paths:
        files = Projections(path, "scan_", views, 0)
    recording = files.recording("Tescan", np.linspace(first, last, files.views), _FRAME)
    sod, sdd = header.length("SOD"), header.length("SDD")
    key = _either(header, "Voxel size", "Binned pixelsize (mm)", "Pixel size")
    pitch = header.length(key)
    if key == "Voxel size":  # It is in micrometres in the summary, and in millimetres in the other files.
        pitch *= sdd / sod / (1000 if is_summary else 1)
    recording.geometry = StatedGeometry(
        beam="cone", source_origin=sod, source_detector=sdd, pitch=float(f"{pitch:.6g}"), unit="mm"
    )
    files.add_flats_and_darks(recording)
    if header.number("VC", 0):
        with_center_row(recording, header.number("VC") - 0.5)
    else:
        recording.warnings += header.unused(
            ("ver_tube", "ver_det"), "Give --center-row if the source is off the middle."
        )
    if header.number("COR", 0):
        recording.likely_center = header.number("COR") - 0.5
    recording.warnings += header.unused(
        ("Tilt", "Skew", "Slant"), "Only the axis tilt in the detector's plane is found from the data."
    )
    if re.search(r"helical|spiral", header.text("scan type"), re.IGNORECASE):
        recording.warnings.append(
            f"{path.name} states a helical scan, but a circular scan is assumed. Give per-view vectors with --geometry."
        )
    recording.warnings += header.signs_of_cut()
    return recording


READER = scanner_reader("Tescan or FleX-ray settings", _settings, _read)
