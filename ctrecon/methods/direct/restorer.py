"""The second half of `fbp-tv`: hold directly inverted slices, and restore them by total variation, tile by tile."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ctrecon.methods.direct import tv_parameters
from ctrecon.methods.direct.inversion import inverted
from ctrecon.methods.direct.noise_map import NoiseMap
from ctrecon.methods.direct.tiles import MARGIN, Tiling
from ctrecon.methods.grid import is_offset_turn
from ctrecon.methods.method import Plan
from ctrecon.methods.noise_model import WEIGHT_PER_NOISE, mean_of_three, shows_signs
from ctrecon.methods.outcome import DIRECT, Outcome
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Task
from geometry.coverage import arc_of
from geometry.kernels.restoration import NOISE_SPACING, Tile, restore_tile
from geometry.lattice import aligned_zeros
from geometry.masked import fill_masked

_SAMPLE_VIEWS = 36  # A slice's noise map and bounds are smooth or global, so this many views are enough for them.
_TILES_AT_ONCE = 8  # Touching a tile in a file may map 2 MB around it, so few are touched at once.
_TRUNCATED_ABOVE = 0.1  # Above this share of the peak, a detector's end shows the object and not an offset in the air.
_AIR_BELOW = 4.0  # Line integrals under this many times the noise may be noise alone.
# The least noise, as a share of the density, and the largest bound. Both keep float32 far from its limits.
_LEAST_NOISE, _LARGE = 1e-5, 1e30


def inverted_task(task: Task) -> Task:
    """Return the task for the whole slice with the margin that the tiles need around it."""
    return replace(task, grid=replace(task.grid, size=task.grid.size + 2 * MARGIN, region=None))


def in_memory(shape: tuple[int, ...]) -> RayStore:
    """Return a store of zeros that is held in memory."""
    return RayStore(aligned_zeros(math.prod(shape)).reshape(shape))


class Restoration:
    """The TV parameters and the filter for a plan whose TV weight is chosen. `scale` is the noise of a pixel."""

    def __init__(self, plan: Plan) -> None:
        assert plan.noise_model is not None and plan.tv_weight is not None
        self.task, self._correlation = task, _ = plan.task.in_plane, plan.noise_correlation
        nearness = min(task.grid.pixel_size / task.row_distance, 1) if plan.coupled else 0
        self.constants = tv_parameters.constants_for(nearness, plan.noise_correlation)
        noise = plan.tv_weight / WEIGHT_PER_NOISE / task.effective_views
        self.scale = max(noise, _LEAST_NOISE * plan.noise_model.density * plan.noise_model.scale) / task.unit or 1.0

    def window(self, frequencies: np.ndarray) -> np.ndarray:
        """Return gains that undo the detector's blur, average over a pixel, and divide the image by its noise."""
        cells = self.task.unit / self.task.beam.ray_spacing
        gains = tv_parameters.sharpening(self.constants, self._correlation, frequencies)
        return gains * np.sinc(np.minimum(frequencies * cells, 1)) / np.sinc(frequencies) / self.scale


class Restorer:
    """A ring buffer of `slots` consecutive slices, stored as tiles by `allocate`. Threads may share it.

    A slice is added by `take` or `hold`, restored in every tile by `restore`, and read by `image`. Restoring a slice
    needs the `halo` slices on each side, and overwrites the lowest of them with the result. `sample_views` lists the
    views from which each slice's noise map and bounds are measured.
    """

    def __init__(
        self,
        plan: Plan,
        slots: int,
        allocate: Callable[[tuple[int, ...]], RayStore] = in_memory,
        largest_halo: int = tv_parameters.HALO,
    ) -> None:
        assert plan.noise_model is not None
        self.plan, self.noise_model, self.slots, task = plan, plan.noise_model, slots, plan.task.in_plane
        self.tiling = tiling = Tiling(task.grid.size, region=task.grid.region)
        self.halo = min(tv_parameters.HALO, largest_halo) if plan.coupled else 0
        self._store = allocate((tiling.count, slots, tiling.side, tiling.side))
        self._bounds = np.zeros((slots, 2), np.float32)
        self._noises = np.ones((slots, tiling.noise_points, tiling.noise_points), np.float32)
        self._restoration = restoration = Restoration(plan)
        self._constants, self._scale = constants, _ = restoration.constants, restoration.scale
        self._kernel_arguments = (
            tv_parameters.stages(),
            tv_parameters.kernel_parameters(constants),
            tv_parameters.gains_of(constants),
        )
        order = arc_of(task.beam.angles_deg).order  # type: ignore[union-attr]
        self.sample_views = order[
            np.linspace(0, len(order), min(_SAMPLE_VIEWS, len(order)), endpoint=False).astype(int)
        ]
        self._map = NoiseMap(task, self.noise_model, self.sample_views, tiling.noise_points, NOISE_SPACING)

    def _may_be_negative(self, lines: np.ndarray) -> tuple[bool, bool]:
        """Return whether the data are signed, and whether they are truncated, which can make the level too low."""
        task, smooth, noise = (
            self.plan.task.in_plane,
            mean_of_three(lines),
            self.noise_model.noise * self.noise_model.correlation,
        )
        peak = float(np.percentile(np.abs(smooth), 99))
        if peak <= _AIR_BELOW * noise:
            return False, False
        far_end = -1 if task.beam.center < task.beam.cells / 2 else 0
        ends = smooth[:, [far_end] if is_offset_turn(task.beam) else [0, -1]]
        is_truncated = np.percentile(ends.max(axis=1), 80) > max(_TRUNCATED_ABOVE * peak, _AIR_BELOW * noise)
        return shows_signs(task, smooth, noise), bool(is_truncated)

    def take(self, z: int, task: Task, sinogram: np.ndarray, supervisor: Supervisor) -> Outcome:
        """Invert `sinogram[view, col]` and hold it as slice `z`. Its `task` may have a centre of its own."""
        wider = inverted(inverted_task(task), sinogram, self._restoration.window, supervisor, interpolates=False)
        rows, cols = (slice(side.start + MARGIN, side.stop + MARGIN) for side in self.tiling.covered)
        outcome = self.hold(z, wider[rows, cols], fill_masked(sinogram[self.sample_views]))
        return outcome._replace(masked_rays=RayStore(sinogram[None]).count_masked())

    def _tiles(self, slot: int) -> Iterator[np.ndarray]:
        for first in self._store.each(range(0, self.tiling.count, _TILES_AT_ONCE)):
            yield from self._store.data[first : first + _TILES_AT_ONCE, slot]

    def hold(self, z: int, covered: np.ndarray, lines: np.ndarray) -> Outcome:
        """Hold slice `z`, and measure its noise map and bounds on `lines[view, col]` of the sample views.

        `covered` is the part of the slice that the tiles cover, inverted with `Restoration.window`.
        """
        slot = z % self.slots
        self.tiling.cut(covered, self._tiles(slot))
        lines = lines / np.float32(self.noise_model.scale)
        self._noises[slot] = self._map.variances(lines) ** self._constants["local_power"]
        is_signed, is_truncated = self._may_be_negative(lines)
        bounds = self.plan.method.bounds or (-np.inf if is_signed or is_truncated else 0, np.inf)
        self._bounds[slot] = np.clip(np.divide(bounds, self._scale), -_LARGE, _LARGE)
        return Outcome([], DIRECT, signed_slices=int(is_signed and not self.plan.method.bounds))

    def restore(self, tile: int, slices: range, stack: range, scratch: tuple[np.ndarray, np.ndarray]) -> None:
        """Restore one tile of these `slices`. `stack` is the range of all slices that exist."""
        top, left = self.tiling.corners[tile]
        corner, ends = (top // NOISE_SPACING, left // NOISE_SPACING), (stack.start, stack.stop)
        for _ in self._store.each([tile]):
            held = Tile(self._store.data[tile], self._bounds, self._noises, corner, *ends, self.halo)
            restore_tile(held, slices.start, slices.stop, *self._kernel_arguments, *scratch)

    def restored_alone(self) -> np.ndarray:
        """Restore slice 0 without any neighbours, and return its image."""
        scratch = self.tiling.scratch()
        for tile in range(self.tiling.count):
            self.restore(tile, range(1), range(1), scratch)
        return self.image(0)

    def image(self, z: int) -> np.ndarray:
        """Return the restored slice `z` as `[row, col]`, in attenuation per unit of length."""
        image = self.tiling.joined(self._tiles((z - self.halo) % self.slots), self._scale)
        if self.plan.method.bounds is not None:  # Scaling may have rounded a value past a bound.
            np.clip(image, *np.clip(self.plan.method.bounds, -_LARGE, _LARGE).astype(np.float32), out=image)
        return image
