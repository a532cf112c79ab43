"""Try a correction of whole views on a coarse volume, for a scan that has no slice of its own, such as a helix."""

import math
from dataclasses import replace

import numpy as np

from ctrecon.calibrate.score import Score, score_of
from ctrecon.methods.extent import measure_extent
from ctrecon.methods.grid import choose_grid
from ctrecon.methods.noise_model import measure_noise_model
from ctrecon.methods.task import Task
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Step, ViewStep
from geometry.binning import Binning
from geometry.masked import fill_masked
from geometry.trajectories import VolumeBeam

_COLUMNS, _VIEWS = 24, 120  # A trial of this size takes under a second, where the run itself takes minutes.


def _binned_views(context: PreprocessingContext, steps: list[Step], views: np.ndarray, width: int) -> np.ndarray:
    """Return `[view, row, col]` after these steps, binned by `width` each way. A view that is left out stays masked."""
    pipeline, binned = replace(context.pipeline, steps=tuple(steps)).streamed(), []
    rows, cols = (length // width * width for length in (len(pipeline.rows), pipeline.cells))
    for block in pipeline.blocks(np.array(pipeline.rows[:rows]), None, views):
        means = (
            fill_masked(block.values)[..., :cols].reshape(-1, rows // width, width, cols // width, width).mean((2, 4))
        )
        means[np.isnan(block.values).all(axis=(1, 2))] = np.nan
        binned.append(means)
    return np.concatenate(binned)


def volume_scores(step: Step, context: PreprocessingContext) -> tuple[Score, Score] | None:
    """Return the scores with and without a step, or None if the step does not show in such a volume."""
    beam, steps = context.beam, list(context.pipeline.steps)
    if not isinstance(beam, VolumeBeam) or not isinstance(step, ViewStep) or step.shows_in not in ("views", "one row"):
        return None
    width, views = (
        min(math.ceil(beam.cells / _COLUMNS), beam.rows),
        np.arange(0, beam.views, math.ceil(beam.views / _VIEWS)),
    )
    versions = [
        _binned_views(context, some, views, width) for some in (steps, [one for one in steps if one is not step])
    ]
    coarse = Binning(width, width).of(beam[views])
    whole = choose_grid(beam, context.grid.size, context.grid.pixel_size, context.grid.depth)
    size, depth = (
        math.ceil(pixels * whole.pixel_size / coarse.ray_spacing) for pixels in (whole.size, whole.depth or 1)
    )
    grid = replace(whole, size=size, pixel_size=coarse.ray_spacing, depth=depth, kept=range(depth))
    task = Task(beam=coarse, grid=grid, counted=context.is_counted)
    noise_model, other = (measure_noise_model(task, rays) for rays in versions)
    if not noise_model.peak or np.array_equal(versions[0], versions[1], equal_nan=True):
        return None
    noise_model, scores = noise_model._replace(is_signed=noise_model.is_signed and other.is_signed), []
    for rays in versions:
        across, along = measure_extent(task, noise_model, np.arange(len(views)), rays).margins
        wider = replace(grid, size=size + 2 * across, depth=(deeper := depth + 2 * max(along, 0)), kept=range(deeper))
        scores.append(score_of(replace(task, grid=wider), rays, noise_model, float(np.isnan(rays).mean())))
    return scores[0], scores[1]
