"""The few sinograms of a scan on which its corrections are tried."""

import functools
import math
from dataclasses import replace

import numpy as np

from ctrecon.calibrate.judge import Version
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.slices import FLATTEST_CONE
from ctrecon.prepare.step import GeometryStep, Step
from ctrecon.prepare.steps.axis_tilt import rotation
from geometry.beams import Beam
from geometry.masked import fill_masked
from geometry.orbits import orbit_of
from geometry.sampling import sample_rows
from geometry.trajectories import ConeBeam

_FEWEST_COLUMNS, _FEWEST_VIEWS = 24, 12  # A smaller scan has too few rays for its score to be more than chance.


class TrialData:
    """Sample rows of a stack, or of the rows of a cone beam that lie so near the source's plane that they are fans."""

    def __init__(self, context: PreprocessingContext, beam: Beam, rows: range) -> None:
        self._context, self.beam, self._all_rows, self.is_counted = context, beam, rows, context.is_counted
        # Rotating the views would need all the rows between the samples. The rows near the pivot need it least.
        self._steps = tuple(step for step in context.pipeline.steps if not step.varies_by_row)
        if context.pipeline.varies_by_row:
            rows = rows[max(len(rows) // 2 - 1, 0) : len(rows) // 2 + 2]
        self._rows = rows.start + sample_rows(len(rows), 4 * beam.views * beam.cells)
        self._read = functools.cache(self._sinograms)

    @classmethod
    def of(cls, context: PreprocessingContext, rows: range) -> "TrialData | None":
        """Return the trial data from these rows, or None if the scan is too small or no rays lie in one plane."""
        beam = context.beam
        if not isinstance(beam, Beam):
            if (orbit := orbit_of(beam)) is None or orbit.shifts.any() or orbit.climb:
                return None
            beam = orbit.beam
        if isinstance(beam, ConeBeam):
            half_height = max(FLATTEST_CONE * beam.source_detector / beam.row_pitch, 0.5)
            first, last = math.ceil(beam.center_row - half_height), math.floor(beam.center_row + half_height)
            beam, rows = beam.middle_plane(), context.pipeline.rows[max(first, 0) : max(last + 1, 0)]
        is_enough = rows and beam.cells >= _FEWEST_COLUMNS and beam.views >= _FEWEST_VIEWS
        return cls(context, beam, rows) if is_enough else None

    def _sinograms(self, left_out: tuple[Step, ...], rows: np.ndarray | None = None) -> np.ndarray:
        """Return `[row, view, col]` without some steps. Rays that are only lower bounds are masked."""
        steps = tuple(step for step in self._steps if step not in left_out)
        sinograms = self._context.read(self._rows if rows is None else rows, steps)
        if (ceiling := self._context.pipeline.ceiling) < math.inf:
            sinograms[sinograms >= ceiling] = np.nan
        return sinograms

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        """The weight of each sample row in their mean, which is the power of what it shows beyond its noise."""
        lines = fill_masked(self._read(())[:, :: -(-self.beam.views // _FEWEST_COLUMNS)])
        lines = lines - lines.mean(axis=2, keepdims=True)
        powers = np.maximum((lines[..., 1:] * lines[..., :-1]).mean(axis=(1, 2), dtype=float), 0)
        return (powers / powers.sum() if powers.any() else np.full(len(powers), 1 / len(powers))).astype(np.float32)

    def _mean(self, left_out: tuple[Step, ...]) -> Version:
        sinograms = self._read(left_out)
        if len(sinograms) == 1:
            return Version(sinograms[0], self.beam)
        mean = np.tensordot(self._weights, fill_masked(sinograms), 1)
        mean[np.isnan(sinograms).all(axis=0)] = np.nan
        return Version(mean, self.beam)

    def mean(self, without: Step | None = None) -> Version:
        """Return the mean of the sample rows, which is the sinogram of their mean slice and has less noise."""
        return self._mean(() if without is None or isinstance(without, GeometryStep) else (without,))

    def for_center(self) -> Version:
        """Return that mean without the steps that have built the present centre into the data."""
        return self._mean(tuple(step for step in self._context.pipeline.steps if step.uses_center))

    def most_changed_row(self, step: Step) -> tuple[Version, Version]:
        """Return the row that a step changes most, with the step and without it.

        The candidates are the sample rows and the step's `telling_rows`.
        Both versions mask the same rays. A gap in the few columns of a trial costs far more than it does in the run.
        """
        after, before = self._read(()), self._read((step,))
        if rows := sorted({row for row in step.telling_rows() if row in self._all_rows} - set(self._rows)):
            after, before = (
                np.concatenate([known, self._sinograms(left_out, np.array(rows))])
                for known, left_out in ((after, ()), (before, (step,)))
            )
        before = np.where(np.isnan(after), np.nan, before)
        changes = np.nansum(np.abs(after - before), axis=(1, 2))
        row = int(np.argmax(changes))
        return Version(after[row], self.beam), Version(before[row], self.beam)

    def rotated_both_ways(self, degrees: float, views: np.ndarray) -> list[tuple[Version, Version]]:
        """Return some views of a high and a low row, rotated by an axis tilt and by its opposite.

        A tilt hardly shows near the plane of a cone beam's source. Farther rows are only roughly fans, but both
        versions share that error.
        """
        context, rows = self._context, self._context.pipeline.rows
        ends = sorted({rows[len(rows) // 5], rows[-1 - len(rows) // 5]})
        before = replace(context.pipeline, steps=self._steps).streamed()
        ways = [before.then(rotation(context, sign * degrees)) for sign in (1, -1)]

        def version(way: int, row: int) -> Version:
            return Version(ways[way].read_views(views, np.array([row]))[:, 0], self.beam[views])

        return [(version(0, row), version(1, row)) for row in ends]
