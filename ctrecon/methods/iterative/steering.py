"""Steering: the dual step on total variation (TV) that `art-tv` takes between blocks of views.

Plain TV turns ramps into stairs and texture into patches. So the penalty is on the distance of the gradient from its
smooth local mean, and its weight is highest where the image so far is calm, that is, locally uniform. The "guide" holds
that mean and that weight on a coarse grid.
"""

import math
from typing import NamedTuple

import numpy as np

from ctrecon.methods.iterative.sweeps import Sweep
from ctrecon.methods.task import Task
from geometry.bcc import BodyCentredLattice
from geometry.kernels.team import Member, run_team
from geometry.kernels.variation import Steering, gradient_statistics, steer
from geometry.kernels.vectors import WIDE
from geometry.lattice import Lattice, stacked

State = dict[str, np.ndarray]

_EARLY_CYCLES = 3  # In this many cycles a long object is extended beyond the cone. After an FDK start, one is enough.
# A limited angle smears the object along the rays. A penalty on density beyond the object radius pulls it back, unless
# the data demand it. The penalty is in TV weights, and ramps up over this share of the radius.
SUPPORT_PENALTY, SUPPORT_ONSET = 1.5, 0.05
# The local mean follows noise too, and leaves it as a mottle. So it widens where the noise of a lone slice's pixel
# exceeds this share of the density, up to this factor.
_NOISY_ABOVE, _MOST_WIDENING = 0.4, 6.0


class Prior(NamedTuple):
    """The shape of the TV penalty. Its values are tuned: stronger ones remove more noise, and more texture."""

    weight: float  # a factor on the TV weight
    calm_gain: float  # Calm parts get up to this much more weight.
    calm_below: float  # A part is calm below this share of the gradient that noise would leave.
    edge_above: float  # Steps above this share of the density are edges, and stay out of the local mean.
    slope_blur: float  # the Gaussian width of the local mean, in pixels
    calm_blur: float  # the Gaussian width over which calmness is measured, in pixels
    edge_noise: float = 0.0  # This many times the gradient that noise would leave is added to the limit for edges.
    rise: float = 0.0  # the weight of differences between slices
    stretch: float = 1.0  # a factor on the slice spacing, for the two blurs


USUAL = Prior(weight=1.0, calm_gain=5.0, calm_below=0.8, edge_above=0.1, slope_blur=2.75, calm_blur=4.0)
COUPLED = Prior(
    weight=1.1,
    calm_gain=1.3,
    calm_below=0.33,
    edge_above=0.033,
    slope_blur=1.5,
    calm_blur=1.7,
    edge_noise=0.6,
    rise=1.4,
    stretch=2.7,
)


class Steerer:
    """The TV step for the slices of one solver.

    `weights[slice]` are the TV weights, which the sweep's sigma² converts to the lattice's scale. Slices that are
    `coupled` share their weight and scale, and are steered as one piece. Otherwise each slice is a piece.
    """

    def __init__(self, task: Task, sweep: Sweep, weights: np.ndarray, coupled: bool = False) -> None:
        self.lattice = lattice = sweep.system.lattice
        self.schedule, confidences, slice_statistics = (
            sweep.schedule,
            sweep.confidences,
            sweep.measured.slice_statistics,
        )
        self.early_cycles = _EARLY_CYCLES
        self.prior = prior = COUPLED if coupled else USUAL
        self.pool = max(1, round((2.8 if task.is_volume else 2) / lattice.spacing))
        self.runs, self.group_shape = lattice.runs(self.pool), lattice.group_shape(self.pool)
        self.slices, self.pieces = len(weights), 1 if coupled else len(weights)
        self.group_spacings = [self.pool * lattice.spacing] * (len(self.group_shape) + 1)
        if coupled:
            rise = min(lattice.spacing * task.unit / task.row_distance, 1) * prior.rise
            self.runs = stacked(self.runs, self.slices, lattice.storage, rise)
            self.group_shape = (self.slices, *self.group_shape)
            self.group_spacings.insert(0, task.row_distance / task.unit * prior.stretch)
            weights, confidences, slice_statistics = weights[:1] * prior.weight, confidences[:1], slice_statistics[:1]
        self.pooled_length = -(-self.runs.length // self.pool)
        self.width = WIDE * (self.pooled_length * self.pool // WIDE + 2)
        self.radii = weights * confidences * lattice.cell_area / lattice.neighbour_scale
        densities = np.array([noise_model.density or 1 for noise_model, _ in slice_statistics])
        edges = prior.edge_above * densities + prior.edge_noise * weights / task.effective_views
        self.edges = (edges * lattice.neighbour_scale).tolist()
        widening = np.clip(weights / task.effective_views / densities / _NOISY_ABOVE, 1, _MOST_WIDENING)
        self.slope_blurs = prior.slope_blur * widening ** (not coupled and not task.is_volume)
        self.object_radii = [extent.radius / task.unit for _, extent in slice_statistics]
        self.seen = [height / task.unit for height in slice_statistics[0].extent.seen]
        self.calms = prior.calm_below * weights / task.effective_views * lattice.neighbour_scale + 1e-15

    def new_state(self) -> State:
        """Return the arrays that the TV step needs besides the iterate. "flows" holds its dual variables."""
        slices, count = self.slices, len(self.runs.neighbours)
        guide = np.zeros((self.pieces, math.prod(self.group_shape), count + 2, self.width), np.float32)
        guide[:, :, count] = (1 + self.prior.calm_gain) * self.radii[:, None, None]
        for penalties, object_radius, radius in zip(guide[:, :, count + 1], self.object_radii, self.radii, strict=True):
            if object_radius < math.inf and isinstance(self.lattice, Lattice):
                x = self.lattice.left[0] + np.arange(self.width) * self.lattice.spacing
                rows = np.arange(len(penalties)) % self.group_shape[-1] * self.pool + (self.pool - 1) / 2
                y = self.lattice.top - rows * self.lattice.spacing
                onset = np.clip((np.hypot(x, y[:, None]) / object_radius - 1) / SUPPORT_ONSET, 0, 1)
                penalties[:] = SUPPORT_PENALTY * radius * self.lattice.spacing * onset
        # The kernel reads the dual variables below the first coupled slice, so each array has a spare slice of zeros.
        spare = 1 if self.runs.top < len(self.runs.starts) else 0
        duals = self.lattice.zeros((slices + spare) * count).reshape(self.pieces, count, -1)
        names = ("anchor", "shift", "wake") if self.schedule.momentum else ("anchor", "shift")
        return {name: self.lattice.zeros(slices) for name in names} | {"flows": duals, "guide": guide}

    def trust_start(self, state: State) -> None:
        """Make the guide from the starting image, which is good enough for the first cycle."""
        self.early_cycles = 1
        self._renew_guide(state)

    def begin_cycle(self, state: State, number: int) -> None:
        """Renew the guide and add the momentum before the cycle `number`, counted from 0."""
        if number == 0:
            return
        if number <= self.early_cycles:
            self._extend_long_object(state)
        self._renew_guide(state)
        if self.schedule.momentum:
            # The first cycles only build up the image, so momentum ramps up from the third cycle to the sixth.
            self._add_momentum(state, self.schedule.momentum * min(max(number / 3 - 1, 0), 1))

    def _piece(self, state: State, number: int) -> Steering:
        x, anchor, shift = (state[name].reshape(self.pieces, -1)[number] for name in ("x", "anchor", "shift"))
        return Steering(x, anchor, shift, state["flows"][number], state["guide"][number])

    def steer(self, state: State, bounds: np.ndarray, team: int) -> None:
        """Take one dual step, apply `bounds[slice, (low, high)]` (float32), and move the anchor."""
        pieces = [self._piece(state, number) for number in range(self.pieces)]
        if self.pieces < self.slices:
            bounds = np.array([(bounds[:, 0].min(), bounds[:, 1].max())])

        def work(member: Member) -> None:
            for one, (low, high) in zip(pieces, bounds, strict=True):
                steer(self.runs, one, low, high, np.float32(self.schedule.drift), member)

        run_team(team, 0, work)

    def _extend_long_object(self, state: State) -> None:
        """Extend a long object along z where it leaves the cone. Left empty, that part brightens the end slices."""
        if not isinstance(lattice := self.lattice, BodyCentredLattice):
            return
        heights = lattice.corner[2] + lattice.spacing * (np.arange(lattice.counts[2]) + 0.25)
        if len(inside := np.flatnonzero((heights >= self.seen[0]) & (heights <= self.seen[1]))):
            anchor, x = lattice.grid(state["anchor"]), lattice.grid(state["x"])
            for end, beyond in ((inside[0], slice(inside[0])), (inside[-1], slice(inside[-1] + 1, None))):
                x[..., beyond] += anchor[..., end, None] - anchor[..., beyond]
                anchor[..., beyond] = anchor[..., end, None]

    def _add_momentum(self, state: State, momentum: float) -> None:
        """Repeat a share of the anchor's move since the last call, which speeds up what the rays hardly constrain."""
        push = (state["anchor"] - state["wake"]) * np.float32(momentum)
        state["wake"][:] = state["anchor"]
        state["anchor"] += push
        state["x"] += push

    def _renew_guide(self, state: State) -> None:
        """Measure the local mean gradient and the local TV weight on the image so far."""
        from scipy.ndimage import gaussian_filter

        count, pool, used = len(self.runs.neighbours), self.pool, self.pooled_length * self.pool
        for s, guide in enumerate(state["guide"]):
            sums = np.zeros((len(guide), count + 3, self.width), np.float32)
            gradient_statistics(self.runs, self._piece(state, s), self.edges[s], sums)
            coarse = sum(sums[:, :, k:used:pool] for k in range(1, pool)) + sums[:, :, :used:pool]
            coarse = np.moveaxis(coarse, 1, 0).reshape(count + 3, *self.group_shape, -1)

            def blurred(channels: np.ndarray, blur: float) -> np.ndarray:
                sigmas = (0, *(blur / spacing for spacing in self.group_spacings))
                sums = gaussian_filter(channels, sigmas, mode="constant", truncate=2.5)
                return sums[:-1] / (sums[-1] + np.float32(1e-12))

            slopes = blurred(coarse[: count + 1], self.slope_blurs[s])
            roughness = blurred(coarse[count + 1 :], self.prior.calm_blur)
            radius = self.radii[s] * (1 + self.prior.calm_gain / (1 + (roughness / self.calms[s]) ** 2))
            renewed = np.moveaxis(
                np.concatenate([slopes, radius], dtype=np.float32).reshape(count + 1, len(guide), -1), 0, 1
            )
            for k in range(pool):
                guide[:, : count + 1, k:used:pool] = renewed
            if self.runs.top < len(self.runs.starts):
                guide[self.runs.groups[self.runs.top] :, count - 1] = 0
