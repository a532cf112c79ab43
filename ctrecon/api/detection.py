"""`--detection`: put test objects into a slab of the finished job's own data, and measure what comes back."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrecon.calibrate.insertion import SlabTrials
from ctrecon.calibrate.row_cache import with_row_cache
from ctrecon.evaluation.detection import INCLUSION_RADIUS, ROSE, Responses, noise_in
from ctrecon.evaluation.sites import Material, Probe, Sites, main_material
from ctrecon.io.cards import pooled
from ctrecon.methods.fbp import Fbp
from ctrecon.methods.grid import Region
from ctrecon.methods.slice_statistics import measure_slice
from ctrecon.methods.task import Task
from ctrecon.prepare.scan import Scan
from ctrecon.run.job import Job, Solved
from ctrecon.run.resources import Resources
from geometry.checks import InputError
from geometry.shadows import Solid

_RADII = (4.0, 2.8, 2.0, 1.4, 1.0, 0.7, 0.5)  # The large pores go first, since they need the most room.
_SCALES = (1.0, 3.0)  # If no pore survives, they are all tried again this much larger.
_CRACKS = ((6.0, 0.5, 14.0), (6.0, 14.0, 0.5))
_PORE_REPEATS, _OTHER_REPEATS, _ENOUGH_PORES, _MOST_ROUNDS = 12, 2, 6, 4
_BAND = 256  # A larger slice is tried in a band of so many rows, which runs from rim to rim.
_FAINTEST = 0.002
_BLUR_PER_CORRELATION = 0.4  # A Gaussian blur of variance 0.4 ln c gives white noise the noise correlation c.
_NO_ROOM = "no slice that was tried has room for a test object in one material"


def _blur(solved: Solved, scan: Scan) -> float:
    """Return the detector's blur, as far as the noise shows it. Phase retrieval correlates the noise but not edges."""
    plan, sample = solved.plan, solved.sample
    correlation = plan.noise_correlation
    if plan.tv_weight is None and sample is not None:
        task = replace(plan.task.in_plane, beam=sample.beam)
        correlation = measure_slice(task, sample.sinogram.__getitem__).noise_model.correlation
    return 0.0 if scan.pipeline.ray_error else math.sqrt(_BLUR_PER_CORRELATION * math.log(correlation))


def _band_of(image: np.ndarray, task: Task) -> tuple[Region, Material] | None:
    """Return the band of a delivered slice that holds the most of its main material, and that material."""
    rows, cols = task.grid.shown
    factor = max(len(rows) // _BAND, 1)
    coarse = pooled(image, factor, factor)
    if (rough := main_material(coarse)) is None:
        return None
    amounts = np.convolve(rough.holds(coarse).sum(axis=1), np.ones(min(_BAND // factor, len(coarse))), "valid")
    top = int(amounts.argmax()) * factor if len(rows) > _BAND else 0
    material = main_material(image[top : top + _BAND]) if factor > 1 else rough
    return material and ((rows[top : top + _BAND], cols), material)


def _wanted(scale: float, contrasts: np.ndarray) -> list[Probe]:
    """Return the test objects in the order of their priority: one of each kind, and then again."""
    pores = [Probe("pore", (radius * scale,) * 3) for radius in _RADII]
    others = [Probe("crack", halves) for halves in _CRACKS]
    others += [Probe("inclusion", (INCLUSION_RADIUS,) * 3, contrast) for contrast in contrasts.tolist()]
    return [probe for turn in range(_PORE_REPEATS) for probe in others * (turn < _OTHER_REPEATS) + pores]


def _solid(probe: Probe, task: Task, corner: tuple[int, int, int]) -> tuple[Solid, float]:
    """Return a probe in the scan's own coordinates, with its attenuation. `corner` is the slab's first voxel."""
    grid, (z, row, col) = task.grid, np.add(probe.place, corner)
    half, pixel = (grid.size - 1) / 2, grid.pixel_size
    height = (z - (grid.depth - 1) / 2) * pixel if grid.depth else z * task.row_distance
    middle = np.array([(col - half) * pixel, (half - row) * pixel, height])
    return Solid(middle, np.array(probe.halves[::-1]) * pixel, probe.kind == "crack"), probe.contrast * probe.level


class _Detection:
    """The trials of one finished job. `delivered(number)` reads one of its slices, which are numbered from 0."""

    def __init__(
        self, job: Job, solved: Solved, scan: Scan, delivered: Callable[[int], np.ndarray], resources: Resources
    ) -> None:
        self._job, self._plan, self._scan, self._resources = job, solved.plan, scan, resources
        self._task = task = job.plan.task
        self._kept = task.grid.kept if task.is_volume else job.rows
        self._all = range(task.grid.depth) if task.grid.depth else job.pipeline.rows
        self._spacing = 1.0 if task.is_volume else task.row_distance / task.grid.pixel_size
        self._image = lambda z: delivered(z - self._kept.start).reshape(*map(len, task.grid.shown))
        self._blur = _blur(solved, scan)

    def _slab(self, number: int, region: Region, scale: float) -> tuple[range, SlabTrials, np.ndarray]:
        """Return the slices around slice `number`, their trials, and their images without any test object."""
        half = min(math.ceil((_RADII[0] * scale + 1) / self._spacing), round(8 * scale))
        slices = range(max(number - half, self._all.start), min(number + half + 1, self._all.stop))
        # An iterative method's slab depends a little on where it ends, and that would swamp the smallest pores.
        is_delivered = slices[0] in self._kept and slices[-1] in self._kept and not self._plan.method.is_iterative
        scan = self._scan
        if not is_delivered:
            scan = with_row_cache(scan, self._task, slices, 0, self._resources.memory)
        job = replace(self._job, pipeline=scan.pipeline)
        trials = SlabTrials(job, self._plan, slices, region, self._blur, self._resources)
        if not is_delivered:
            return slices, trials, trials.by_method()
        top = region[0].start - self._task.grid.shown[0].start
        return slices, trials, np.stack([self._image(z)[top : top + len(region[0])] for z in slices])

    def _at_scale(self, number: int, region: Region, material: Material, scale: float) -> dict[str, Any] | None:
        slices, trials, without = self._slab(number, region, scale)
        middle, method = slices.index(number), self._plan.method
        is_plain = isinstance(method, Fbp) and method.bounds is None
        sites, has_fbp = Sites(without, middle, self._spacing, material), trials.has_fbp and not is_plain
        images = [without[middle], *([trials.plain_slice(number)] if has_fbp else [])]
        noises = [noise_in(image / material.level, sites.clearance()) for image in images]
        faintest = max(ROSE * noises[0][1], _FAINTEST) if noises[0] else _FAINTEST
        strongest = max(noises[-1][0] if noises[-1] and has_fbp else 0.5, 4 * faintest)
        wanted = _wanted(scale, np.geomspace(faintest, strongest, 5))
        responses, corner = [Responses(self._spacing) for _ in images], (slices.start, region[0].start, region[1].start)
        for turn in range(_MOST_ROUNDS):
            if not (probes := sites.placed(wanted if not turn else [one for one in wanted if one.kind == "pore"])):
                return None
            step = trials.step_for([_solid(probe, self._task, corner) for probe in probes])
            responses[0].add(probes, trials.plain_response(step) if is_plain else trials.by_method(step) - without)
            if has_fbp:
                responses[1].add(probes, trials.plain_response(step))
            if responses[0].fewest_pores >= _ENOUGH_PORES:
                break
        plain = responses[1].limits(noises[1], is_linear=True) if has_fbp else None
        where = {"slice": number, "level": float(f"{material.level:.4g}"), "blur": round(self._blur, 2)}
        return responses[0].limits(noises[0], is_plain) | where | {"fbp": plain, "reason": None}

    def limits(self) -> dict[str, Any] | None:
        """Return the limits in the middle slice, or in the sample slice if the middle one has no room."""
        for index in dict.fromkeys([len(self._kept) // 2, self._plan.sample_slice]):
            if index is None or not 0 <= index < len(self._kept):
                continue
            number, found = self._kept[index], None
            for scale in _SCALES if (band := _band_of(self._image(number), self._task)) else ():
                if found is None or found["pore_radius"] is None:
                    assert band is not None
                    found = self._at_scale(number, *band, scale) or found
                if found is None:
                    break
            if found is not None:
                return found
        return None


def detection_limits(
    job: Job, solved: Solved, scan: Scan, delivered: Callable[[int], np.ndarray], resources: Resources
) -> dict[str, Any]:
    """Return the JSON `detection` of a finished job. Where none can be measured, its `reason` says why."""
    reason = "the run began from a given image" if job.start else _NO_ROOM
    try:
        if not job.start and (found := _Detection(job, solved, scan, delivered, resources).limits()):
            return found
    except InputError as refusal:  # A trial that lacks memory or disk is no reason to lose the finished volume.
        reason = f"a trial was refused: {str(refusal).removesuffix('.')}"
    return Responses(1).limits(None, False) | dict.fromkeys(("slice", "level", "blur", "fbp")) | {"reason": reason}
