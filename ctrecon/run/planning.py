"""From a scan to its task, and from an assignment to the runner that suits it."""

from dataclasses import replace

from ctrecon.methods.direct.review import reviewed
from ctrecon.methods.grid import choose_grid, parse_region
from ctrecon.methods.method import DirectMethod
from ctrecon.methods.task import Task
from ctrecon.prepare.scan import Scan
from ctrecon.run.assignment import Assignment, Resources, Solved
from ctrecon.run.cone import solve_cone
from ctrecon.run.shelf import Shelf
from ctrecon.run.stack import solve_stack
from ctrecon.run.volume import solve_volume


def task_of(
    scan: Scan,
    size: int | None = None,
    pixel_size: float | None = None,
    depth: int | None = None,
    region: str | tuple[slice, slice] | None = None,
) -> Task:
    grid = choose_grid(
        scan.geometry,
        scan.size if size is None else size,
        scan.pixel_size if pixel_size is None else pixel_size,
        scan.depth if depth is None else depth,
        scan.kept_slices,
    )
    return Task(
        beam=scan.geometry,
        grid=replace(grid, region=parse_region(region, grid.size)),
        counted=scan.counted,
        hidden_noise=scan.pipeline.hidden_noise,
        ray_error=scan.pipeline.ray_error,
        ceiling=scan.pipeline.ceiling,
        reach=scan.pipeline.leaves_reach,
        rows=len(scan.pipeline.rows),
        row_aspect=scan.row_aspect,
    )


def solve(assignment: Assignment, resources: Resources, shelf: Shelf, reviews: bool = True) -> Solved:
    """If it `reviews`, a direct method's sample slice is checked against its data."""
    if not assignment.plan.task.is_volume:
        runner = solve_stack
    else:
        runner = solve_cone if isinstance(assignment.plan.method, DirectMethod) else solve_volume
    plan, outcome, sample = runner(assignment, resources, shelf)
    if reviews and not plan.method.is_iterative and sample is not None:
        outcome = reviewed(outcome, plan.task, sample.beam, sample.sinogram, sample.picture)
    return Solved(plan, outcome, sample)
