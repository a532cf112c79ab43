"""The facts that `ctrecon info` shows."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

from ctrecon.api.loading import load
from ctrecon.calibrate.refine.refining import calibrated
from ctrecon.io.arrays import AbsentArray
from ctrecon.io.outputs import check_output
from ctrecon.messages import Messages
from ctrecon.methods.grid import choose_grid, default_size
from ctrecon.options.python import with_main_keywords
from ctrecon.prepare.beam_and_grid import stated_beam, without_row_pitch
from ctrecon.prepare.estimate.angles import angles_in_degrees, listed_angles
from ctrecon.prepare.first_context import MissingAngles
from ctrecon.prepare.loading import load_with, unproven
from ctrecon.prepare.opening import Opened, file_messages, open_inputs
from geometry.beams import Beam
from geometry.checks import InputError
from geometry.coverage import arc_of
from geometry.naming import beam_settings
from geometry.trajectories import Geometry
from geometry.units import usual_name


def _of_beam(beam: Geometry, has_angles: bool = True) -> dict[str, Any]:
    """Return the facts of a geometry, with the range of its angles if those are known."""
    facts = {"views": beam.views, **beam_settings(beam)}
    if isinstance(beam, Beam) and has_angles:
        first, last = beam.angles_deg[[0, -1]].tolist()
        facts |= {"first_angle_deg": first, "last_angle_deg": last, "arc_deg": arc_of(beam.angles_deg).degrees}
        facts |= {"lowest_angle_deg": float(beam.angles_deg.min()), "highest_angle_deg": float(beam.angles_deg.max())}
    return facts


def _of_header(opened: Opened, absent: AbsentArray) -> tuple[dict[str, Any], Messages]:
    """Return the facts and the messages for a header whose image files are missing."""
    recording, (views, rows, cols), messages = opened.recording, absent.shape, file_messages(opened.recording)
    messages.warnings.insert(0, absent.message)
    stated, listed = without_row_pitch(opened.stated)[0], listed_angles(opened.recording, opened.stated, messages)
    assert listed is not None
    beam = stated_beam(stated, angles_in_degrees(listed, views, stated.angle_unit, messages), rows, cols)
    facts = {"axes": "view,row,col", "rows": rows, "signal": recording.signal, **_of_beam(beam)}
    facts |= {"center": None, "size": cols, "pixel_size": beam.ray_spacing, "unit": usual_name(stated.unit)}
    return facts, messages


def describe(
    path: str, preview: Path | None, overwrite: bool, options: dict[str, Any], saved_geometry: Path | None = None
) -> tuple[dict[str, Any], Messages]:
    """Return the facts and the messages of a file, and draw a `preview` PNG if one is named.

    `options` are keywords of `load`. A file without angles or images is described as far as possible.
    """
    options = with_main_keywords((inspect.unwrap(load).__kwdefaults__ or {}) | options | {"path": path})
    opened = open_inputs(options)
    recording, stored = opened.recording, opened.recording.array
    facts: dict[str, Any] = {"format": recording.format, "shape": list(stored.shape), "dtype": stored.dtype.name}
    if opened.stated.beam != "cone" and opened.stated.tilt_deg not in (None, "auto"):
        facts["tilt_deg"] = opened.stated.tilt_deg
    needs_data = preview is not None or saved_geometry is not None
    if recording.is_reconstruction and not needs_data:
        return facts | {"pixel_size": recording.image_pixel_size}, Messages()
    if isinstance(stored, AbsentArray) and not needs_data:
        of_header, messages = _of_header(opened, stored)
        return facts | {"dtype": None} | of_header, messages
    if preview is not None:
        if preview.suffix.lower() != ".png":
            raise InputError(f"A preview is a PNG. End its name in .png, not {preview.suffix!r}.")
        check_output(preview, overwrite, recording.linked_files)
    missing = []
    try:
        scan = load_with(options, calibrated, opened)
    except MissingAngles as error:
        if saved_geometry is not None:
            raise
        missing = [str(error)]
        # Stating any centre spares the search for one.
        center = error.middle_column if opened.asked.center in (None, "auto") else opened.asked.center
        asked = replace(opened.asked, angles="0:180", angle_unit="deg", center=center)
        scan = load_with(options | {"align": False}, unproven, opened._replace(asked=asked))
    beam = scan.geometry
    facts |= {"axes": ",".join(filter(None, scan.pipeline.frames.axes)), "rows": scan.rows}
    facts |= {"signal": "intensity" if scan.is_intensity else "integrals", **_of_beam(scan.planar or beam, not missing)}
    grid = choose_grid(beam, scan.size or default_size(scan.geometry_with_margins), scan.pixel_size, scan.depth)
    facts |= {
        "center": None if missing else scan.center,
        "size": grid.size,
        "pixel_size": grid.pixel_size,
        "unit": scan.unit,
        "handedness": scan.orientation.settings()["handedness"],
    }
    facts |= {"refined": scan.refined} if scan.refined else {}
    if used := scan.pipeline.frames.crop:
        facts["columns"] = [used.start, used.stop]
    if scan.row_aspect != 1:
        facts["slice_spacing"] = scan.row_aspect * beam.ray_spacing
    if preview is not None:
        from ctrecon.evaluation.figures import write_preview

        check_output(preview, overwrite, scan.inputs)
        write_preview(preview, scan, marks_center=not missing)
    if saved_geometry is not None:
        scan.save_geometry(saved_geometry, overwrite=overwrite)
    return facts, scan.messages + Messages(warnings=missing)
