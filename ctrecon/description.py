"""The facts that `ctrecon info` shows."""

from pathlib import Path
from typing import Any

from ctrecon.io.outputs import check_output
from ctrecon.io.readers import open_recording
from ctrecon.prepare.loading import MissingAngles, load
from ctrecon.solvers.task import choose_field
from geometry.beams import Beam
from geometry.checks import InputError
from geometry.coverage import arc_of
from geometry.naming import beam_settings


def describe(path: str, preview: Path | None, overwrite: bool, **options: Any) -> dict[str, Any]:
    """`options` are those of `load`. A file without angles is described as far as it goes."""
    recording = open_recording(path, options["dataset"])
    stored = recording.array
    facts: dict[str, Any] = {"format": recording.format, "shape": list(stored.shape), "dtype": stored.dtype.name}
    if recording.format == "ctrecon result" and preview is None:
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
        center = options["center"] if options["center"] not in (None, "auto") else 0
        options.update(angles="0:180", angle_unit="deg", center=center, align=False)
        scan = load(path, **options)
    beam = scan.geometry
    facts |= {"axes": ",".join(filter(None, scan.source.frames.axes)), "views": beam.views, "rows": scan.rows}
    facts |= {"signal": "intensity" if scan.source.correction.is_intensity else "integrals", **beam_settings(beam)}
    field = choose_field(beam, scan.size, scan.pixel_size, scan.depth)
    facts |= {
        "center": None if missing else scan.center,
        "size": field.size,
        "pixel_size": field.pixel_size,
        "unit": scan.unit,
    }
    if isinstance(beam, Beam) and not missing:
        first, last = beam.angles_deg[[0, -1]].tolist()
        facts |= {"first_angle_deg": first, "last_angle_deg": last, "arc_deg": arc_of(beam.angles_deg).degrees}
    if preview is not None:
        from ctrecon.evaluation.figures import write_preview

        write_preview(preview, scan, marks_center=not missing)
    return facts | {"guesses": scan.guesses, "warnings": [*scan.warnings, *missing]}
