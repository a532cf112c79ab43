"""Reconstruct a slab of a finished job again, with the projections of small objects added to its corrected data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctrecon.calibrate.sample_slices import run_into_array
from ctrecon.io.frames import AXES, Frames
from ctrecon.methods.fbp import Fbp
from ctrecon.methods.grid import Region
from ctrecon.methods.method import Plan
from ctrecon.methods.threads import map_on_threads
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.step import SinogramStep
from ctrecon.run.job import Job
from ctrecon.run.resources import Resources
from geometry.beams import Beam
from geometry.shadows import Shadow, Solid, shadow_of

_HALO = 3  # Further neighbours change a slice by less than a percent of its noise.
_BLUR_WIDTHS = 2.5  # A Gaussian is cut off at so many standard deviations.


@dataclass(frozen=True, eq=False)
class _AddShadows(SinogramStep):
    name = "test-objects"

    shadows: tuple[Shadow, ...]

    def apply(self, sinogram: np.ndarray, row: int) -> None:
        for shadow in self.shadows:
            shadow.add_to(sinogram, row)


class SlabTrials:
    """Trials of the `region` of some `slices`, which are numbered over the whole volume.

    `plan` is that of the finished job, whose choices every trial keeps. `blur` is the standard deviation, in detector
    pixels, by which the detector is taken to blur the objects that are added.
    """

    def __init__(self, job: Job, plan: Plan, slices: range, region: Region, blur: float, resources: Resources) -> None:
        self._task = task = replace(job.plan.task, grid=replace(plan.task.grid, region=region), wants_objective=False)
        choices = plan.choices() | {"sample_slice": None}
        self._job = Job(replace(job.plan, task=task), job.pipeline, job.rows, largest_halo=_HALO, choices=choices)
        self._slices, self._blur, self._resources = slices, blur, resources
        self.has_fbp = not task.is_volume or task.orbit is not None

    def _shadow(self, solid: Solid, attenuation: float) -> Shadow:
        from scipy.ndimage import gaussian_filter

        beam, by_row = self._task.beam, self._job.pipeline.for_stack()

        def shift_of_row(row: int) -> float:
            return by_row.beam_of_row(beam, row).center - beam.center if isinstance(beam, Beam) else 0.0

        margin = math.ceil(_BLUR_WIDTHS * self._blur)
        shadow = shadow_of(solid, beam, self._task.row_distance, margin, shift_of_row)
        widths = (0, self._blur * (self._task.rows > 1), self._blur)
        values = gaussian_filter(shadow.values, widths, truncate=_BLUR_WIDTHS) if self._blur else shadow.values
        return shadow._replace(values=values * np.float32(attenuation))

    def step_for(self, solids: Sequence[tuple[Solid, float]]) -> SinogramStep:
        """Return the step that adds these solids, each with its attenuation, to the corrected data."""
        return _AddShadows(tuple(map_on_threads(lambda pair: self._shadow(*pair), solids, self._resources.threads)))

    def _run(self, job: Job, slices: range) -> np.ndarray:
        return run_into_array(job.only(slices), self._resources)[0]

    def by_method(self, *steps: SinogramStep) -> np.ndarray:
        """Return the slab as the job's own method gives it, after these further steps."""
        return self._run(replace(self._job, pipeline=self._job.pipeline.then(*steps)), self._slices)

    def _by_fbp(self, pipeline: Pipeline, slices: range) -> np.ndarray:
        method = self._job.plan.method
        plan = Fbp(filter=method.filter if isinstance(method, Fbp) else None).plan(self._task)
        return self._run(replace(self._job, plan=plan, pipeline=pipeline, choices=plan.choices()), slices)

    def plain_slice(self, number: int) -> np.ndarray:
        """Return one slice of the data by plain FBP."""
        return self._by_fbp(self._job.pipeline, range(number, number + 1))[0]

    def plain_response(self, step: SinogramStep) -> np.ndarray:
        """Return the slab of what a step adds, by plain FBP. That is linear, so it needs none of the scan's data."""
        real = self._job.pipeline
        nothing = Frames(np.broadcast_to(np.float32(0), (real.views, len(real.rows), real.cells)), AXES)
        return self._by_fbp(Pipeline(nothing, (step,), real.rows.start), self._slices)
