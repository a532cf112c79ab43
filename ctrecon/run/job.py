"""What the runner is asked to do, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ctrecon.io.stored_image import StoredImage
from ctrecon.methods.grid import choose_grid, default_size, parse_region
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import Outcome, SampleSlice
from ctrecon.methods.task import Task
from ctrecon.prepare.findings import Findings
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.scan import Scan
from geometry.units import Length, in_unit


@dataclass(frozen=True, eq=False)
class Job:
    """A plan with its data. Slice k of a stack comes from the pipeline's row `rows[k]`."""

    plan: Plan
    pipeline: Pipeline
    rows: range
    truth: StoredImage | None = None
    start: StoredImage | None = None
    mask: float | None = None  # The output is zero beyond this many half widths of a slice from the axis.
    largest_halo: int | None = None  # A preview makes do with so many neighbouring slices on each side.
    choices: Mapping[str, Any] | None = None  # Another run made these, so this one neither chooses nor checks the fit.

    @property
    def slices(self) -> range:
        """The wanted slices, numbered from 0."""
        return range(len(self.plan.task.grid.kept if self.plan.task.is_volume else self.rows))

    def only(self, slices: range) -> "Job":
        """Return the job for other slices, numbered as the detector's rows or as the whole volume's slices."""
        task = self.plan.task
        if not task.is_volume:
            return replace(self, rows=slices)
        return replace(self, plan=replace(self.plan, task=replace(task, grid=replace(task.grid, kept=slices))))


class Solved(NamedTuple):
    """A finished job: its plan with all choices made, and all that is known besides its images."""

    plan: Plan
    outcome: Outcome
    sample: SampleSlice | None
    findings: Findings


def task_of(
    scan: Scan,
    size: int | None = None,
    pixel_size: Length | None = None,
    depth: int | None = None,
    region: str | tuple[slice, slice] | None = None,
) -> Task:
    """Return the task of reconstructing a scan. The arguments override the scan's own image grid."""
    grid = choose_grid(
        scan.geometry,
        (scan.size or default_size(scan.geometry_with_margins)) if size is None else size,
        scan.pixel_size if pixel_size is None else in_unit("--pixel-size", pixel_size, scan.unit),
        scan.depth if depth is None else depth,
        scan.kept_slices,
    )
    return Task(
        beam=scan.geometry,
        grid=replace(grid, region=parse_region(region, grid.size)),
        counted=scan.counted,
        is_never_negative=scan.is_never_negative,
        has_fringes=scan.has_fringes,
        hidden_noise=scan.pipeline.hidden_noise,
        ray_error=scan.pipeline.ray_error,
        ceiling=scan.pipeline.ceiling,
        object_radius=scan.pipeline.object_radius,
        rows=len(scan.pipeline.rows),
        row_aspect=scan.row_aspect,
    )
