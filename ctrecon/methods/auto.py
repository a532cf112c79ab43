"""The default method, which chooses `art-tv` where that is needed, or better and affordable, and else `fbp-tv`."""

import math
from dataclasses import dataclass, replace
from statistics import median
from typing import NoReturn

import numpy as np

from ctrecon.methods.art_tv import ArtTv
from ctrecon.methods.direct.inversion import suits_gridding
from ctrecon.methods.direct.method import lack_of_views
from ctrecon.methods.direct.trial_slice import TrialSlice
from ctrecon.methods.fbp_tv import FbpTv
from ctrecon.methods.layout import Needs
from ctrecon.methods.materials import uniform_share
from ctrecon.methods.method import Plan
from ctrecon.methods.sampling import row_sample
from ctrecon.methods.scan_statistics import ScanStatistics
from ctrecon.methods.source import Source
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins, Task
from ctrecon.methods.total_variation import TvMethod

# `art-tv` is affordable up to this many pixels x views x detector rows. Each 10⁹ takes it about 5 s of one core.
_SMALL_JOB, _SMALL_SLICE = 1e10, 1e11
_SMALL_VOLUME = 2e8  # The same limit for a cone scan, in voxels x views. Each 10⁸ takes about 20 s.
_MANY_MASKED = 0.1  # A direct inversion interpolates masked rays, so above this share `art-tv` skips them instead.
_DENSE = 0.6  # With fewer directions of view for each pixel, `fbp-tv` wins only on an object that is all texture.
# Simulated rocks and heads show a larger uniform share than the first number, and measured bone and nerve a smaller.
# Noise blurs the histogram, so the limit falls with a pixel's noise over the object's level, down to the third number.
_UNIFORM, _UNIFORM_PER_NOISE, _LEAST_UNIFORM, _TEXTURED = 0.75, 0.62, 0.3, 0.2
_SMALL, _LARGE = "the job is small", "the scan is dense and large"


def _is_small(task: Task) -> bool:
    return task.pixels * task.beam.views * task.rows <= (_SMALL_SLICE if task.rows == 1 else _SMALL_JOB)


def _by_geometry(task: Task) -> str | None:
    """Return the reason why the geometry alone calls for `art-tv`, or None if it does not."""
    if lack := lack_of_views(task):
        return lack
    if task.is_volume:
        return _SMALL if task.pixels * task.beam.views <= _SMALL_VOLUME else None
    if not suits_gridding(task):
        return "the fan's views are uneven or far apart"
    return _SMALL if task.rows == 1 and _is_small(task) else None


@dataclass(frozen=True, kw_only=True)
class Auto(TvMethod):
    """The method that hands the job to `ArtTv` or `FbpTv`. It chooses from the scan, never from the machine."""

    name = "auto"
    lacks = ("tv_weight",)

    def _as(self, kind: type[TvMethod]) -> TvMethod:
        return replace(kind(**self.given()), slice_coupling=self.slice_coupling or "auto")

    def named(self, name: str) -> TvMethod:
        return self._as(ArtTv if name == ArtTv.name else FbpTv)

    def _plan_of(self, kind: type[TvMethod], reason: str, task: Task, has_workers: bool = False) -> Plan:
        plan = self._as(kind).plan(task, has_workers)
        return replace(plan, reasons=(f"The method is {kind.name}, because {reason}. --method overrides.",))

    def plan(self, task: Task, has_workers: bool = False) -> Plan:
        if reason := _by_geometry(task):
            return self._plan_of(ArtTv, reason, task, has_workers)
        return self._plan_of(FbpTv, _LARGE, task, has_workers) if task.is_volume else super().plan(task, has_workers)

    def halo(self, task: Task) -> int:
        return max(self._as(kind).halo(task) for kind in (ArtTv, FbpTv))

    def choose_from(self, plan: Plan, scan_statistics: ScanStatistics, source: Source) -> Plan:
        def chosen(kind: type[TvMethod], reason: str) -> Plan:
            own = self._plan_of(kind, reason, plan.task)
            return self._as(kind).choose_from(own, scan_statistics, source)

        if scan_statistics.masked > _MANY_MASKED:
            return chosen(ArtTv, f"{scan_statistics.masked:.0%} of the rays are masked")
        if not _is_small(plan.task):
            return chosen(FbpTv, _LARGE)
        if chosen(FbpTv, _SMALL).coupled and (reason := self._for_direct(plan.task, scan_statistics, source)):
            return chosen(FbpTv, reason)
        return chosen(ArtTv, _SMALL)

    def _for_direct(self, task: Task, scan_statistics: ScanStatistics, source: Source) -> str | None:
        """Return the reason why `fbp-tv` is the better method for a small stack of coupled slices, if it is.

        Coupled `art-tv` is better where a sharp detector sees uniform materials, and where their edges leave streaks.
        It also copes better with starved rays and truncation, and `fbp-tv` would sharpen fringes.
        """
        if task.ceiling < math.inf or task.object_radius or task.has_fringes:
            return None
        is_dense = task.view_density >= _DENSE
        if is_dense and median(one.noise_model.correlation for one in scan_statistics.slice_statistics) > 1:
            return "the scan is dense and the detector blurs"
        task, sinogram = row_sample(task, source, scan_statistics.typical_row)
        trial = TrialSlice(self._as(FbpTv).slice_plan(task, sinogram), sinogram, Supervisor())
        image = trial.restored()
        noise = trial.noise / max(float(np.median(image[image >= min(image.mean(), image.max())])), 1e-30)
        least = max(_UNIFORM - _UNIFORM_PER_NOISE * noise, _LEAST_UNIFORM) if is_dense else _TEXTURED
        return "the scan is dense and shows no uniform materials" if uniform_share(image) < least else None

    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs:
        """Return the memory of `fbp-tv`, which is the least that the chosen method can need."""
        return self._as(FbpTv).needs(plan, margins, threads)

    def solve(self, *_: object) -> NoReturn:
        raise AssertionError("Only the method that was chosen solves.")
