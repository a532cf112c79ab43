"""The FDK inversion of a circular cone scan (Feldkamp, Davis and Kress, J. Opt. Soc. Am. A 1, 1984).

The volume is made one slab at a time, from only the detector rows on which that slab projects.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ctrecon.methods.direct.backprojection import LineFilter
from ctrecon.methods.direct.filters import Window
from ctrecon.methods.direct.rectification import Rectification
from ctrecon.methods.direct.redundancy import redundancy_weights
from ctrecon.methods.grid import Region
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Task
from geometry.kernels.columns import ROW_BORDER, TILE, Cone, Slab, allocate_scratch, backproject_columns
from geometry.kernels.vectors import LANES, WIDE
from geometry.kernels.wide_columns import LARGEST_RISE, allocate_wide_scratch, backproject_wide_columns
from geometry.lattice import aligned_zeros
from geometry.masked import fill_masked

# `read(views, rows)` returns `[view, row, col]` for ascending views and for rows of the real detector.
Reader = Callable[[np.ndarray, range], np.ndarray]

_VIEWS_AT_ONCE = 32  # More views in a group mean fewer passes over the slab, and more filtered views in memory.
_LINES_AT_ONCE = 64  # The spectra of this many lines stay in the second-level cache.
# Filters across rows, which keep noise out of the first and the second derivative of a view's row sums.
_SMOOTHING, _MEDIAN = np.array([1, 4, 6, 4, 1]) / 16, 9
_SUM_HALO = len(_SMOOTHING) // 2 + 2 + _MEDIAN // 2  # Those filters need this many more rows on each side.
_RIM = 12  # More voxels than this outside the field of view, no inversion is right, and the image is zero.
# The magnification grows without limit toward the source, so it is capped at this share of the source's distance.
_NEAREST_SOURCE = 0.75


class Inverted(NamedTuple):
    """One slab from FDK.

    `images` is `[slice, row, col]`. `lines[slice, view, col]` holds the detector row nearest to each slice, for the
    sample views. `masked[slice]` counts the masked rays.
    """

    images: np.ndarray
    lines: np.ndarray
    masked: np.ndarray


class Fdk:
    """FDK for a `region` of each slice, which may extend beyond the task's image.

    `seen` lists the views that hold any unmasked ray. By default all do.
    """

    def __init__(
        self, task: Task, region: Region, window: Window = np.ones_like, seen: np.ndarray | None = None
    ) -> None:
        assert task.orbit is not None and task.grid.depth is not None
        beam, voxel, half = task.orbit.beam, task.grid.pixel_size, (task.grid.size - 1) / 2
        self.beam, self.depth, self.region, self.rectification = (
            beam,
            task.grid.depth,
            region,
            Rectification(task.orbit, voxel),
        )
        self._seen = np.arange(beam.views) if seen is None else seen
        self._filter = LineFilter(beam.middle_plane(), window)
        self._corner = region[1].start - half, half - region[0].start
        nearness, field = voxel / beam.source_origin, max(beam.center, beam.cells - beam.center) * beam.ray_spacing
        widest = min(1.05 * field / beam.source_origin, _NEAREST_SOURCE)
        farthest = min(math.hypot(*(max(half - side[0], side[-1] - half) for side in region)) * nearness, widest)
        self._zooms = 1 / (1 + farthest), 1 / (1 - farthest)
        self._cone = Cone(
            nearness=nearness,
            center=beam.center + self._filter.extra + 1.0,
            col_step=voxel / beam.ray_spacing,
            level_row=float(beam.center_row),
            level_slice=(self.depth - 1) / 2 + task.orbit.height / voxel,
            row_step=self.rectification.rows_a_slice,
            zooms=(1 / (1 + widest), 1 / (1 - widest)),
            radius=field / voxel + _RIM,
            climb=task.orbit.climb * self.rectification.rows_a_slice,
        )

    @property
    def level_slice(self) -> int:
        """The slice that is nearest to the plane of the source."""
        return round(self._cone.level_slice)

    @property
    def level_offset(self) -> float:
        """The voxels by which `level_slice` lies above the plane of the source."""
        return self.level_slice - self._cone.level_slice

    def _row_of(self, slices: np.ndarray, zoom: float | np.ndarray = 1.0) -> np.ndarray:
        """Return the rectified row on which each slice projects. `zoom` is the magnification over that at the axis."""
        return self._cone.level_row + (slices - self._cone.level_slice) * self._cone.row_step * zoom

    def _rows_met(self, slices: range) -> range:
        """Return the rectified rows on which these slices project, including rows beyond the detector.

        Slices and rows are both rounded out to whole wide vectors, so that all nodes of a cluster need the same rows.
        """
        ends = np.array([[slices[0] // WIDE * WIDE], [slices[-1] // WIDE * WIDE + WIDE]])
        rows = (
            self._row_of(ends, np.array(self._zooms))
            + np.array([[-1], [1]]) * abs(self._cone.climb) * self._cone.radius
        )
        first = math.floor(rows.min()) - ROW_BORDER
        return range(first, first + WIDE * math.ceil((rows.max() + ROW_BORDER - first) / WIDE))

    def _rows_filtered(self, slices: range) -> range:
        met, there, spare = self._rows_met(slices), self.rectification.rows, ROW_BORDER - 2 - _SUM_HALO
        first = min(max(met.start + spare, there.start), there.stop - 1)
        return range(first, max(min(met.stop - spare, there.stop), first + 1))

    def rows_needed(self, slices: range) -> range:
        """Return the rows of the real detector that these slices need."""
        return self.rectification.real_rows(self._rows_filtered(slices))

    def bytes_for(self, slices: int, threads: int) -> float:
        """Return the memory for a slab of this many slices at an end of the volume, where it needs the most rows."""
        ends = range(slices), range(self.depth - slices, self.depth)
        met, read = (max(len(rows(end)) for end in ends) for rows in (self._rows_met, self.rows_needed))
        images = _VIEWS_AT_ONCE * met * (self._filter.width + 3)
        temporaries = (3 * _VIEWS_AT_ONCE + 4 * threads) * read * self.beam.cells
        return 4.0 * ((slices + 2 * WIDE + threads) * math.prod(map(len, self.region)) + images + temporaries)

    def _lost_density(self, weighted: np.ndarray, rows: range) -> np.ndarray:
        """Return, for each row of a view, the term that makes up for FDK's intensity drop off the source's plane.

        The slope of the row sums gives a part that the circle measures (Hu, Phys. Med. Biol. 41, 1996). Their second
        derivative estimates the part that it does not (Zhu, Starman and Fahrig, 2008). A median filter
        removes the spikes that the object's ends cause in that derivative.
        """
        from scipy.ndimage import convolve1d, median_filter

        if len(rows) < 3:
            return np.zeros(len(rows), np.float32)
        sums = convolve1d(weighted.sum(axis=1).astype(float) * self.beam.ray_spacing, _SMOOTHING, mode="nearest")
        heights = self.rectification.heights(rows) / self.beam.magnification
        slopes = np.gradient(sums, heights[1] - heights[0])
        bends = median_filter(np.gradient(slopes, heights[1] - heights[0]), _MEDIAN, mode="nearest")
        lost = -(heights * slopes + heights**2 / 2 * bends) / (2 * (np.pi * self.beam.source_origin) ** 2)
        return lost.astype(np.float32)

    def _filter_into(self, image: np.ndarray, weighted: np.ndarray, rows: range, offset: int) -> None:
        """Filter the lines into `image[col, row]` from its row `offset`, and repeat the outermost beyond them."""
        height, lost = image.shape[1], self._lost_density(weighted, rows)
        first, stop = min(max(-offset, 0), len(weighted) - 1), max(min(height - offset, len(weighted)), 1)
        at = min(max(offset + first, 0), height - 1)
        for some in range(first, stop, _LINES_AT_ONCE):
            part = slice(some, min(some + _LINES_AT_ONCE, stop))
            lines = self._filter(weighted[part]) + lost[part, None]
            image[1:-2, at + some - first : at + part.stop - first] = lines.T
        image[:, :at] = image[:, at, None]
        image[:, at + stop - first :] = image[:, at + stop - first - 1, None]

    def _masked_by_slice(self, by_row: np.ndarray, real: range, slices: range) -> np.ndarray:
        """Turn counts of masked rays by detector row into counts by slice. A row counts for its nearest slice."""
        edges = self.rectification.real_row(self._row_of(np.arange(slices.start, slices.stop + 1) - 0.5))
        edges = np.clip(np.ceil(edges).astype(int) - real.start, 0, len(real))
        edges[0], edges[-1] = edges[0] * (slices.start > 0), len(real) if slices.stop == self.depth else edges[-1]
        return np.diff(np.concatenate([[0], np.cumsum(by_row)])[edges])

    def slab(
        self, slices: range, read: Reader, supervisor: Supervisor, sample_views: np.ndarray | None = None
    ) -> Inverted:
        """Reconstruct these slices, and also return their detector lines in the `sample_views`."""
        beam, seen, met, rows = self.beam, self._seen, self._rows_met(slices), self._rows_filtered(slices)
        real, redundancy, first = self.rows_needed(slices), redundancy_weights(beam[seen]), slices[0] // WIDE * WIDE
        shape = (*map(len, self.region), slices[-1] // WIDE * WIDE + WIDE - first)
        slab = Slab(aligned_zeros(math.prod(shape)).reshape(shape), *self._corner, first)
        sideways = (np.arange(beam.cells) - beam.center) * beam.pitch
        slant = beam.source_detector / np.hypot(
            np.hypot(sideways, self.rectification.heights(rows)[:, None]), beam.source_detector
        )
        slant /= math.hypot(1, self._cone.climb / self._cone.row_step)
        slant, shape = slant.astype(np.float32), (_VIEWS_AT_ONCE, self._filter.width + 3, len(met))
        images, places = aligned_zeros(math.prod(shape)).reshape(shape), self._row_of(np.array(slices))
        nearest = np.clip(np.rint(places).astype(int) - rows.start, 0, len(rows) - 1)
        sampled = {view: k for k, view in enumerate([] if sample_views is None else sample_views.tolist())}
        lines = np.zeros((len(slices), len(sampled), beam.cells), np.float32)

        def prepare(some: range) -> np.ndarray:
            measured = read(seen[some], real)
            for k, number in enumerate(some):
                rectified = self.rectification.views(fill_masked(measured[k : k + 1]), seen[number : number + 1], rows)
                if (view := int(seen[number])) in sampled:
                    lines[:, sampled[view]] = rectified[0, nearest]
                weighted = rectified[0] * slant
                weighted *= redundancy[number].astype(np.float32)
                self._filter_into(images[number % _VIEWS_AT_ONCE], weighted, rows, rows.start - met.start)
            return np.isnan(measured).sum(axis=(0, 2)) if np.isnan(measured.min()) else np.zeros(len(real), int)

        def add(group: range, top: int) -> None:
            angles = np.deg2rad(np.resize(beam.angles_deg[seen[group]], _VIEWS_AT_ONCE))
            turns = np.array([np.cos(angles), np.sin(angles)], np.float32)
            work = images[: len(group)], met.start, turns, self._cone, slab, top
            if LANES == WIDE and self._cone.zooms[1] * self._cone.row_step < LARGEST_RISE:
                backproject_wide_columns(*work, allocate_wide_scratch())
            else:
                backproject_columns(*work, allocate_scratch(len(met)))

        masked, tops = np.full(len(real), (beam.views - len(seen)) * beam.cells), range(0, len(slab.sums), TILE)
        with ThreadPoolExecutor(supervisor.threads) as pool:
            for start in range(0, len(seen), _VIEWS_AT_ONCE):
                group = range(len(seen))[start : start + _VIEWS_AT_ONCE]
                share = -(-len(group) // supervisor.threads)
                masked += sum(pool.map(prepare, [group[k : k + share] for k in range(0, len(group), share)]))
                list(pool.map(add, [group] * len(tops), tops))
                supervisor.advance(group.stop / len(seen))
        volume = np.moveaxis(slab.sums, 2, 0)[slices.start - first : slices.stop - first]
        # The outermost rows stand in for those beyond, but not for slices that the detector does not see at all.
        volume[(places < self.rectification.rows.start - 1) | (places > self.rectification.rows.stop)] = 0
        return Inverted(volume, lines, self._masked_by_slice(masked, real, slices))
