"""A scan: its geometry, and line integrals that are read and prepared only when asked for."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.cards import card
from ctrecon.io.geometry_file import check_geometry_output, write_geometry
from ctrecon.io.orientation import Orientation
from ctrecon.io.provenance import fingerprint_of_array, fingerprint_of_files
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.messages import WithMessages
from ctrecon.options.python import errors_in_keywords
from ctrecon.prepare.pipeline import Pipeline
from geometry.beams import Beam
from geometry.binning import Binning, with_columns
from geometry.checks import InputError
from geometry.naming import beam_settings
from geometry.trajectories import Geometry

_OF_ONE_SCAN = ("angles", "size", "pixel_size", "depth")  # A saved geometry leaves these to each scan.


@dataclass(frozen=True, kw_only=True, eq=False)
class Scan(WithMessages):
    """Projections with their geometry, as `load` returns them.

    `size` (pixels across), `pixel_size` and `depth` (slices) describe the image to reconstruct, and `unit` is the unit
    of length. Each is None if nothing states it. `refined` has what `refine` found, by the name of each parameter.
    """

    geometry: Geometry
    size: int | None = None
    pixel_size: float | None = None
    depth: int | None = None
    unit: str | None = None
    refined: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)

    # The rest is not public.
    pipeline: Pipeline = field(repr=False)
    planar: Beam | None = field(default=None, repr=False)  # A parallel beam before its out-of-plane tilt.
    stated: StatedGeometry = field(default_factory=StatedGeometry, repr=False)  # It includes what was refined.
    center_is_estimated: bool = False  # The centre is neither stated nor a mere default.
    quarters: int = 0  # The quarter turns by which the views are rotated as they are read.
    wanted_rows: range  # They are numbered after binning.
    first_file_row: int = 0  # The first wanted row, before binning.
    kept_slices: slice = field(default_factory=lambda: slice(None))  # To crop a volume that is solved whole.
    is_intensity: bool = False  # The file holds intensities.
    orientation: Orientation = field(default_factory=Orientation, repr=False)
    counted: bool = False  # The line integrals are logarithms of photon counts.
    has_fringes: bool = False  # The views show phase-contrast fringes, and no phase retrieval removed them.
    has_unusable_rays: bool = False  # A sample of the file showed zero counts or NaN.
    row_aspect: float = 1.0  # A stack's row pitch over its column pitch, after binning.
    files: tuple[Path, ...] = field(default=(), repr=False)
    side_files: tuple[Path, ...] = field(default=(), repr=False)  # Any other files that were read.
    folder: str | None = field(default=None, repr=False)  # The working folder of `load`, from which paths start.
    options: dict[str, Any] | None = field(default=None, repr=False)  # The keywords that `load` was given.
    trials: tuple[dict[str, Any], ...] = field(default=(), repr=False)  # What the judge found about each proposal.
    doubts: frozenset[str] = field(default=frozenset(), repr=False)  # Verdicts on the fit that the trials call for.
    is_never_negative: bool = field(default=False, repr=False)  # A trial showed that the data are not signed.
    seconds_to_load: float = field(default=0.0, repr=False)

    @property
    def rows(self) -> int:
        """The number of detector rows that are used, after binning."""
        return len(self.wanted_rows)

    @property
    def inputs(self) -> tuple[Path, ...]:
        """Every file that the scan was read from."""
        return (*self.files, *self.side_files)

    @cached_property
    def origin(self) -> dict[str, Any]:
        """The name, the path as it was given, and the fingerprint of the input. An array has only the last."""
        path, stored = (self.options or {}).get("path"), self.pipeline.frames.array
        if not isinstance(path, str | os.PathLike):
            values = np.asarray(path) if isinstance(path, np.ndarray) else stored
            assert isinstance(values, np.ndarray)
            return {"name": None, "path": None, "folder": self.folder, "fingerprint": fingerprint_of_array(values)}
        name = Path(self.folder or "", path).resolve().name
        files = (Path(self.folder or "", file) for file in self.files)
        return {
            "name": name,
            "path": os.fspath(path),
            "folder": self.folder,
            "fingerprint": fingerprint_of_files(files),
        }

    @property
    def center(self) -> float:
        """The centre of rotation, as a column of the file before binning."""
        return self.pipeline.binning.file_column((self.planar or self.geometry).center)

    @property
    def geometry_with_margins(self) -> Geometry:
        """The geometry that sets the image's default size: it includes shaded margins, unless `columns` was given."""
        frames, bin, beam = self.pipeline.frames, self.pipeline.binning.cols, self.planar or self.geometry
        if frames.crop is None or (self.options or {}).get("columns") is not None:
            return beam
        whole = with_columns(beam, range(frames.stored_width // bin))
        return replace(whole, center=Binning(cols=bin).binned_column(self.center)) if isinstance(whole, Beam) else whole

    @property
    def transforms(self) -> np.ndarray | None:
        """The alignment as the lines of an IMOD .xf file, `[view, 6]` in unbinned pixels, or None if there is none."""
        return next((step.transforms for step in self.pipeline.steps if hasattr(step, "transforms")), None)

    @errors_in_keywords
    def read(self, rows: slice = slice(None)) -> np.ndarray:
        """Return the line integrals as `[view, row, col]`. Masked rays are NaN.

        rows: A slice of the scan's rows. Only those are read. Default: all.
        """
        if not (wanted := self.wanted_rows[rows]) or wanted.step < 0:
            raise InputError(f"{rows} picks no ascending rows among the {self.rows} of this scan.")
        steps = tuple(step for step in self.pipeline.steps if not step.is_for_solving)
        return replace(self.pipeline, steps=steps).read(np.array(wanted)).transpose(1, 0, 2)

    @errors_in_keywords
    def save_geometry(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the geometry as it was stated, found and refined, for the option `geometry` of other scans.

        path: A file that ends in .toml.
        overwrite: Replace a file that exists. Default: False.
        """
        check_geometry_output(Path(path), overwrite, self.inputs)
        if self.stated.vectors is not None or self.options is None:
            raise InputError("--save-geometry is for circular scans that are read from a file. Drop it.")
        values = self.stated.given() | {"beam": self.stated.beam or "parallel"}
        values = {key: value for key, value in values.items() if key not in _OF_ONE_SCAN and value != "auto"}
        if isinstance(self.stated.angles, str) and not Path(self.stated.angles).exists():
            values["angles"] = self.stated.angles
        if not self.stated.laminography_deg:
            values["center"] = round(self.center, 3)
        if tilt_deg := (self.stated.tilt_deg not in (None, "auto") and self.stated.tilt_deg) or self.pipeline.tilt_deg:
            values["tilt_deg"] = tilt_deg
        if self.quarters:
            values["tilt_deg"] = float(tilt_deg) + 90 * self.quarters
        errors = {one["key"]: f"± {one['uncertainty']:g}" for one in self.refined.values() if one["determined"]}
        write_geometry(Path(path), values, errors)

    @property
    def projections(self) -> np.ndarray:
        """All line integrals: `[view, col]` for one row, or else `[view, row, col]`."""
        return self.read()[:, 0] if self.rows == 1 else self.read()

    def _repr_html_(self) -> str:
        beam, row = self.geometry, self.rows // 2
        facts = {
            "file": self.files[0].name if self.files else "none",
            "beam": beam_settings(beam)["beam"],
            "views, rows, columns": f"{beam.views} x {self.rows} x {beam.cells}",
            "ray spacing": f"{beam.ray_spacing:.6g} {self.unit or ''}",
            "centre": f"{self.center:g}",
            "steps": ", ".join(step.name for step in self.pipeline.steps),
        }
        return card(f"Sinogram of row {row}", self.read(slice(row, row + 1))[:, 0], facts, self.warnings)
