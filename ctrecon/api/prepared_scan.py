"""`ctrecon prepare`: write the corrected projections, a few views at a time, with the geometry that they have."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import ctrecon
from ctrecon.io.geometry_file import check_geometry_output, write_geometry
from ctrecon.io.outputs import check_output, ending_of
from ctrecon.io.scan_file import write_prepared_scan
from ctrecon.io.writers.table import check_image_output, write_image
from ctrecon.messages import Messages
from ctrecon.methods.grid import default_size
from ctrecon.prepare.findings import described, totals
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.scan import Scan
from ctrecon.run.checkpoint import MemoryCheckpoint
from ctrecon.run.resources import Resources
from ctrecon.run.staging import staged, stages_for_views
from geometry.beams import Beam
from geometry.checks import InputError
from geometry.masked import fill_masked
from geometry.naming import beam_settings
from geometry.trajectories import VolumeBeam

_SCAN_ENDINGS, _STACK_ENDINGS = (".h5", ".hdf5"), (".tif", ".tiff", ".npy", "")
_BYTES_AT_ONCE = 1 << 25


def check_prepared_output(output: Path, overwrite: bool, inputs: list[Path]) -> None:
    """Raise an InputError now if the projections cannot be written there."""
    if ending_of(output) not in _SCAN_ENDINGS + _STACK_ENDINGS:
        raise InputError(
            f"Projections cannot be written as {output.suffix!r}. End the output in .h5, .tif or .npy, "
            "or give no ending for a folder of TIFFs."
        )
    check_image_output(output, overwrite, inputs=inputs)


def _geometry_of(scan: Scan) -> dict[str, Any]:
    """Return the keys of a geometry file for the corrected projections, except for their angles."""
    beam = scan.geometry
    stated = beam_settings(beam) | {"size": scan.size or default_size(scan.geometry_with_margins)}
    stated |= {"pixel_size": scan.pixel_size, "depth": scan.depth, "unit": scan.unit}
    if not isinstance(beam, VolumeBeam) and scan.rows > 1:
        stated |= {"tilt_deg": 0.0, "row_pitch": None if scan.row_aspect == 1 else scan.row_aspect * beam.pitch}
    return {key: value for key, value in stated.items() if value is not None and key not in ("cells", "rows")}


class _Views:
    """The corrected views of a scan, one by one. It counts the masked rays, and interpolates them if it `fills`."""

    def __init__(self, pipeline: Pipeline, rows: range, fills: bool, resources: Resources) -> None:
        self._pipeline, self._rows, self._fills, self._report = pipeline, rows, fills, resources.report
        self.masked = 0

    def __iter__(self) -> Iterator[np.ndarray]:
        pipeline, self.masked = self._pipeline, 0
        chunk = pipeline.frames.chunks[0]
        step = chunk * max(1, _BYTES_AT_ONCE // (4 * len(self._rows) * pipeline.cells * chunk))
        for first in range(0, pipeline.views, step):
            for view in pipeline.read_views(np.arange(pipeline.views)[first : first + step], np.array(self._rows)):
                self.masked += int(np.isnan(view).sum())
                yield fill_masked(view) if self._fills else view
            self._report(min(first + step, pipeline.views) / pipeline.views, "")


def write_prepared(
    scan: Scan, output: Path, geometry_file: Path | None, overwrite: bool, resources: Resources
) -> tuple[dict[str, Any], Messages]:
    """Write the scan's line integrals. Return the facts that `--json` prints, and what the writing has to say."""
    beam, rows, is_scan = scan.geometry, scan.wanted_rows, ending_of(output) in _SCAN_ENDINGS
    if scan.kept_slices != slice(None):
        raise InputError("The rays of this scan cross slices, so no rows belong to some slices alone. Drop --slices.")
    if geometry_file is not None:
        check_geometry_output(geometry_file, overwrite, scan.inputs)
    shape, stated = (beam.views, len(rows), beam.cells), _geometry_of(scan)
    pipeline = replace(scan.pipeline, steps=tuple(step for step in scan.pipeline.steps if not step.is_for_solving))
    stages = stages_for_views(pipeline, rows, False, False)
    check_prepared_output(output, overwrite, list(scan.inputs))
    check_output(output, True, size=4 * int(np.prod(shape)) * (1 + bool(stages)), folder=not ending_of(output))
    with tempfile.TemporaryDirectory(dir=output.absolute().parent, prefix=".draft-") as folder:
        checkpoint = MemoryCheckpoint(Path(folder))
        views = _Views(staged(pipeline, rows, stages, checkpoint, resources), rows, not is_scan, resources)
        findings = checkpoint.findings()
        record = {"ctrecon_version": ctrecon.__version__, "input": scan.origin, "steps": pipeline.settings()}
        record |= {"repaired": totals(findings), **scan.orientation.settings()}
        if is_scan:
            write_prepared_scan(output, shape, views, beam, stated, record | {"counted": scan.counted})
        else:
            write_image(output, shape, views, record | {"pixel_size": beam.pitch, "unit": scan.unit})
    if geometry_file is not None:
        views_of = (
            {"angles": beam.angles_deg, "angle_unit": "deg"} if isinstance(beam, Beam) else {"vectors": beam.vectors}
        )
        write_geometry(geometry_file, stated | {key: np.asarray(one).tolist() for key, one in views_of.items()}, {})
    messages = Messages(described(findings, pipeline.steps))
    if views.masked:
        treated = "stored as NaN" if is_scan else "interpolated along the rows. A view that is left out is all zero"
        messages.correct(f"{views.masked} masked rays are {treated}.", f"{views.masked} masked rays")
    messages.log()
    return {"output": str(output), "shape": shape, "geometry": stated, "steps": record["steps"]}, messages
