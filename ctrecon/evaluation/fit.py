"""The check after every run: does the picture explain the data, and if not, why?"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrecon.evaluation.causes import can_try, likeliest_causes, wrong_center
from ctrecon.methods.fit import POOR, Band, broad_bands, checked_views, compare, unexplained, verdict
from ctrecon.methods.method import Plan
from ctrecon.methods.outcome import Outcome
from ctrecon.methods.profile import measure_profile
from ctrecon.methods.task import Task
from ctrecon.prepare.scan import Scan
from ctrecon.run.assignment import SampleSlice
from geometry.reprojection import project_slices

# A half turn hides a wrong centre well: its picture has arcs, and yet explains most of the data.
_SUSPECT_NOISE, _SUSPECT_SHARE = 1.15, 0.02  # a stated centre is checked if this share is left beyond such noise


class Fit(NamedTuple):
    verdict: str
    warnings: tuple[str, ...] = ()


def _reprojected(task: Task, sample: SampleSlice) -> Sequence[Band]:
    """The bands of a direct inversion, if the scan is so complete that one should explain it."""
    task = replace(task, beam=sample.beam, grid=replace(task.grid, depth=None, kept=range(1)))
    if sample.picture is None or task.missing_arc:
        return ()
    levels, extent = measure_profile(task, sample.sinogram.__getitem__)
    views = checked_views(sample.beam)
    if extent.margins[0] or not views.size:
        return ()
    measured = sample.sinogram[views] / np.float32(levels.scale)
    sums = project_slices(sample.picture[None], task.grid.pixel_size, sample.beam[views.ravel()])
    sums = sums.reshape(measured.shape) / levels.scale
    return compare(measured, sums, np.isfinite(measured) * levels.weights(sums), levels)


def check_fit(plan: Plan, outcome: Outcome, sample: SampleSlice | None, scan: Scan) -> Fit:
    bands = outcome.bands if plan.method.is_iterative or sample is None else _reprojected(plan.task, sample)
    bands = broad_bands(bands, plan.task)
    if (found := verdict(bands)) == POOR:
        share = f"{unexplained(bands):.0%} of their structure is left, beyond noise"
        return Fit(POOR, (f"The picture does not explain the data: {share}. {likeliest_causes(sample, scan)}",))
    is_suspect = not bands or any(
        max(band.structure, band.residual - _SUSPECT_NOISE * band.noise) > _SUSPECT_SHARE**2 * band.measured
        for band in bands
    )
    is_stated = all(step.name != "center" for step in scan.pipeline.steps)
    if is_suspect and is_stated and sample is not None and can_try(sample) and (advice := wrong_center(sample, scan)):
        return Fit(POOR, (f"The picture does not explain the data. {advice}",))
    return Fit(found)
