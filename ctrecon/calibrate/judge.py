"""The judge of a slice: it reduces versions of the slice's data and geometry to a small size, and scores each."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ctrecon.calibrate.score import Score, Tried, score_of, tried
from ctrecon.methods.extent import measure_extent
from ctrecon.methods.grid import ImageGrid
from ctrecon.methods.noise_model import measure_noise_model
from ctrecon.methods.task import Task
from geometry.beams import Beam
from geometry.binning import Binning
from geometry.coverage import arc_of
from geometry.masked import fill_masked

_VIEWS_A_COLUMN = 1.5  # About pi / 2 views for each column sample a half turn fully.
# The pixels times views of a trial that refines the centre. A dense slice takes the first, which is a tenth of its run.
# The centre of a sparse scan is harder to estimate, and a large job can afford more, so those take the second.
_SMALL_TRIAL, _LARGE_TRIAL, _LARGE_JOB = 3.2e6, 2.6e7, 1e10
_WIDEST_IMAGE = 1.5  # A trial's image may be so many times as wide as its columns, which doubles its cost.


class Version(NamedTuple):
    """One account of a slice: its line integrals `[view, col]`, with NaN for masked rays, and their beam."""

    sinogram: np.ndarray
    beam: Beam


def trial_columns(beam: Beam, rows: int) -> int:
    """Return the most columns at which the centre of a scan with so many rows can be tried at a small cost."""
    is_small = beam.views > beam.cells / 2 and beam.cells**2 * beam.views * rows < _LARGE_JOB
    work = _SMALL_TRIAL if is_small else _LARGE_TRIAL
    return int(max(math.sqrt(work / beam.views), (work / _VIEWS_A_COLUMN) ** (1 / 3)))


def _group_means(values: np.ndarray, firsts: np.ndarray, width: int) -> np.ndarray:
    """Return the means of the unmasked `values[view, col]` over groups of views and of `width` columns."""
    values = values[:, : values.shape[1] // width * width]
    known = np.isfinite(values)
    sums, counts = (
        np.add.reduceat(part, firsts, dtype=np.float32).reshape(len(firsts), -1, width).sum(axis=2)
        for part in (np.where(known, values, 0), known)
    )
    with np.errstate(invalid="ignore"):
        return sums / counts


class Judge:
    """Scores versions of one slice, all with the noise level and the TV weight of the `reference` version.

    Trials have at most `columns` detector columns. Columns are averaged, unless the versions differ in single detector
    pixels: averaging would hide that, so `picks_columns` takes some of them instead. Images may be negative only if the
    reference and the `other` version are both clearly signed. The extent of a truncated object is only a guess, so an
    image that `is_roomy` gives it at least half as much again as the field of view.
    """

    def __init__(
        self,
        reference: Version,
        is_counted: bool,
        columns: int,
        picks_columns: bool = False,
        other: Version | None = None,
        is_roomy: bool = True,
    ) -> None:
        beam, arc = reference.beam, arc_of(reference.beam.angles_deg)
        self.width, self._is_counted, self._is_roomy = math.ceil(beam.cells / columns), is_counted, is_roomy
        self._order, self._first_column = arc.order, self.width // 2 if picks_columns else None
        if picks_columns and other is not None:
            changes = np.abs(fill_masked(reference.sinogram) - fill_masked(other.sinogram)).sum(axis=0)
            self._first_column = int(changes.argmax()) % self.width
        self._firsts = np.arange(0, beam.views, math.ceil(beam.views / (_VIEWS_A_COLUMN * columns)))
        self._scores: dict[tuple[Any, ...], Score] = {}
        self._reduced: list[tuple[np.ndarray, np.ndarray]] = []
        task = self._task(beam)
        self.noise_model = measure_noise_model(task, self._sinogram(reference)[:, None])
        if self.noise_model.is_signed and other is not None:
            is_signed = measure_noise_model(task, self._sinogram(other)[:, None]).is_signed
            self.noise_model = self.noise_model._replace(is_signed=is_signed)

    @classmethod
    def within_size(cls, reference: Version, is_counted: bool, columns: int, **more: Any) -> "Judge":
        """Return a judge with fewer columns, if an offset detector or truncation would make its images large."""
        judge = cls(reference, is_counted, columns, **more)
        excess = judge.size_for(reference) / (_WIDEST_IMAGE * columns)
        return (
            judge
            if excess <= 1
            else cls(reference, is_counted, int(reference.beam.cells / judge.width / excess), **more)
        )

    @property
    def can_judge(self) -> bool:
        """Whether the reference shows anything at all."""
        return self.noise_model.peak > 0

    def _sinogram(self, version: Version) -> np.ndarray:
        """Return a version's sinogram at the resolution of the trials."""
        for given, reduced in self._reduced:
            if given is version.sinogram:
                return reduced
        values, width = version.sinogram[:, : version.beam.cells // self.width * self.width], self.width
        if self._first_column is not None:
            values, width = values[:, self._first_column :: width], 1
        self._reduced.append((version.sinogram, _group_means(values[self._order], self._firsts, width)))
        return self._reduced[-1][1]

    def _task(self, beam: Beam) -> Task:
        """Return the task at the resolution of the trials, with an image that every ray crosses."""
        turned = np.unwrap(beam.angles_deg[self._order], period=360)
        angles = np.add.reduceat(turned, self._firsts) / np.diff(self._firsts, append=beam.views)
        off_middle = 0 if self._first_column is None else self._first_column - (self.width - 1) / 2
        coarse = Binning(1, self.width).of(replace(beam, angles_deg=angles, center=beam.center - off_middle))
        assert isinstance(coarse, Beam)
        radius = np.abs(coarse.cell_lines()[1]).max() / coarse.ray_spacing
        grid = ImageGrid(size=2 * math.ceil(radius + 1), pixel_size=coarse.ray_spacing)
        return Task(beam=coarse, grid=grid, counted=self._is_counted)

    def size_for(self, *versions: Version) -> int:
        """Return the size of a trial image that holds the object of each of these versions."""
        sizes = []
        for version in versions:
            task, sinogram = self._task(version.beam), self._sinogram(version)[:, None]
            extent = measure_extent(task, self.noise_model, np.arange(len(sinogram)), sinogram)
            least = task.grid.size // 4 if self._is_roomy and extent.margins[0] else 0
            # The image must not reach the source of a fan.
            least = int(
                min(least, 0.7 * getattr(task.beam, "source_origin", math.inf) / task.unit - task.grid.size / 2)
            )
            sizes.append(task.grid.size + 2 * max(extent.margins[0], least))
        return max(sizes)

    def score(self, version: Version, size: int | None = None, is_signed: bool | None = None) -> Score:
        """Reconstruct a version and return its score. Close geometries must share a `size`, or the lattice decides."""
        task, sinogram, noise_model = self._task(version.beam), self._sinogram(version), self.noise_model
        noise_model = noise_model if is_signed is None else noise_model._replace(is_signed=is_signed)
        margin = ((size or self.size_for(version)) - task.grid.size) // 2
        task = replace(task, grid=replace(task.grid, size=task.grid.size + 2 * margin))
        if (key := (id(sinogram), task.beam, task.grid.size, noise_model.is_signed)) not in self._scores:
            self._scores[key] = score_of(task, sinogram, noise_model, float(np.isnan(version.sinogram).mean()))
        return self._scores[key]

    def trials(self, beam: Beam, sinograms: np.ndarray, size: int) -> Tried:
        """Reconstruct close versions of a sinogram that needs no binning, in an image of this size."""
        task = Task(beam=beam, grid=ImageGrid(size=size, pixel_size=beam.ray_spacing), counted=self._is_counted)
        return tried(task, sinograms, self.noise_model)
