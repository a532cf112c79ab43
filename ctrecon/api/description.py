"""The facts that `ctrecon info` shows."""

from pathlib import Path
from typing import Any

from ctrecon.io.outputs import check_output
from ctrecon.io.readers.table import open_recording
from ctrecon.methods.grid import choose_grid
from ctrecon.prepare.loading import MissingAngles, load
from geometry.beams import Beam
from geometry.checks import InputError
from geometry.coverage import arc_of
from geometry.naming import beam_settings


def describe(path: str, preview: Path | None, overwrite: bool, options: dict[str, Any]) -> dict[str, Any]:
    """`options` are those of `load`. A file without angles is described as far as it goes."""
    recording = open_recording(path, options.get("dataset"))
    stored = recording.array
    facts: dict[str, Any] = {"format": recording.format, "shape": list(stored.shape), "dtype": stored.dtype.name}
    if recording.is_picture and preview is None:
        return facts | {"pixel_size": recording.picture_pixel, "guesses": [], "warnings": []}
    if preview is not None:
        if preview.suffix.lower() != ".png":
            raise InputError(f"A preview is a PNG. End its name in .png, not {preview.suffix!r}.")
        check_output(preview, overwrite, recording.linked_files)
    missing = []
    try:
        scan = load(path, **options)
    except MissingAngles as error:
        missing = [str(error)]
        center = 0 if options.get("center", "auto") == "auto" else options["center"]
        options = options | {"angles": "0:180", "angle_unit": "deg", "center": center, "align": False}
        scan = load(path, **options)
    beam = scan.geometry
    facts |= {"axes": ",".join(filter(None, scan.pipeline.frames.axes)), "views": beam.views, "rows": scan.rows}
    facts |= {"signal": "intensity" if scan.is_intensity else "integrals", **beam_settings(beam)}
    grid = choose_grid(beam, scan.size, scan.pixel_size, scan.depth)
    facts |= {
        "center": None if missing else scan.center,
        "size": grid.size,
        "pixel_size": grid.pixel_size,
        "unit": scan.unit,
    }
    if isinstance(beam, Beam) and not missing:
        first, last = beam.angles_deg[[0, -1]].tolist()
        facts |= {"first_angle_deg": first, "last_angle_deg": last, "arc_deg": arc_of(beam.angles_deg).degrees}
    if preview is not None:
        from ctrecon.evaluation.figures import write_preview

        write_preview(preview, scan, marks_center=not missing)
    return facts | {"guesses": scan.guesses, "warnings": [*scan.warnings, *missing]}
