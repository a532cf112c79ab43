"""The pull toward low total variation that `art-tv` applies between blocks of views.

Plain total variation turns ramps into stairs and texture into patches. So the penalty is on the distance of the
gradient from its smooth local mean, and it is strongest where the picture so far is calm.
"""

import math

import numpy as np

from ctrecon.solvers.appraisal import Appraisal
from ctrecon.solvers.signal import Signal
from ctrecon.solvers.task import Task
from geometry.bcc import BodyCentredLattice
from geometry.kernels.team import Member, run_team
from geometry.kernels.variation import Steering, steer, survey
from geometry.kernels.vectors import WIDE
from geometry.lattice import Lattice
from geometry.system import System

State = dict[str, np.ndarray]

WEIGHT_PER_NOISE = 0.43
MODEL_ERROR = 0.1  # of a ray, in the object's density over one unit: the noise that noise-free data still have
CALM_GAIN = 5.0  # calm parts get up to this much more weight
CALM_BELOW = 0.8  # of the gradient that noise would leave
EDGE_ABOVE = 0.1  # of the density: steeper steps stay out of the local mean
SLOPE_BLUR, CALM_BLUR = 2.75, 4.0  # in units of length
# A short arc smears the object along its rays. A toll on x beyond the object's radius gathers it in again,
# unless the rays insist. It is in TV weights, and sets in over a share of that radius.
TOLL, TOLL_ONSET = 1.5, 0.05


def automatic_weight(task: Task, signal: Signal) -> float:
    """In the unit of the data. It matches the noise that a backprojection gathers at one point."""
    noise = math.hypot(signal.noise, MODEL_ERROR * signal.density) * signal.scale
    return WEIGHT_PER_NOISE * noise * math.sqrt(task.effective_views)


def implied_noise(task: Task) -> float:
    """The noise of a ray that the task's TV weight stands for."""
    return (task.method.tv_weight or 0) / WEIGHT_PER_NOISE / math.sqrt(task.effective_views)


class Steerer:
    """`weights` are the slices' TV weights, and `confidences` turn them into the lattice's own scale."""

    def __init__(
        self, task: Task, system: System, appraisals: list[Appraisal], weights: np.ndarray, confidences: np.ndarray
    ) -> None:
        self.lattice = lattice = system.lattice
        self.pool = max(1, round((2.8 if task.is_volume else 2) / lattice.spacing))
        self.runs, self.group_shape = lattice.runs(self.pool), lattice.group_shape(self.pool)
        self.pooled_length = -(-self.runs.length // self.pool)
        self.width = WIDE * (self.pooled_length * self.pool // WIDE + 2)
        self.radii = weights * confidences * lattice.cell_area / lattice.neighbour_scale
        self.edges = [EDGE_ABOVE * (signal.density or 1) * lattice.neighbour_scale for signal, _ in appraisals]
        self.reaches = [extent.radius / task.unit for _, extent in appraisals]
        self.seen = [height / task.unit for height in appraisals[0].extent.seen]
        self.calms = CALM_BELOW * weights / task.effective_views * lattice.neighbour_scale + 1e-15

    def new_state(self) -> State:
        """What `Steering` holds besides x, for every slice."""
        slices, count = len(self.radii), len(self.runs.neighbours)
        guide = np.zeros((slices, math.prod(self.group_shape), count + 2, self.width), np.float32)
        guide[:, :, count] = (1 + CALM_GAIN) * self.radii[:, None, None]
        for tolls, reach, radius in zip(guide[:, :, count + 1], self.reaches, self.radii, strict=True):
            if reach < math.inf and isinstance(self.lattice, Lattice):
                x = self.lattice.left[0] + np.arange(self.width) * self.lattice.spacing
                y = self.lattice.top - (np.arange(len(tolls)) * self.pool + (self.pool - 1) / 2) * self.lattice.spacing
                onset = np.clip((np.hypot(x, y[:, None]) / reach - 1) / TOLL_ONSET, 0, 1)
                tolls[:] = TOLL * radius * self.lattice.spacing * onset
        flows = self.lattice.zeros(slices * count).reshape(slices, count, -1)
        return {
            "anchor": self.lattice.zeros(slices),
            "shift": self.lattice.zeros(slices),
            "flows": flows,
            "guide": guide,
        }

    def steer(self, state: State, bounds: np.ndarray, drift: float, team: int) -> None:
        """`bounds` is `[slice, (low, high)]` in float32."""
        slices = [Steering(*(state[name][s] for name in Steering._fields)) for s in range(len(bounds))]

        def work(member: Member) -> None:
            for one, (low, high) in zip(slices, bounds, strict=True):
                steer(self.runs, one, low, high, np.float32(drift), member)

        run_team(team, 0, work)

    def prolong(self, state: State) -> None:
        """Carry a long object on where it leaves the cone. Left empty, those parts make the end slices bright."""
        if not isinstance(lattice := self.lattice, BodyCentredLattice):
            return
        heights = lattice.corner[2] + lattice.spacing * (np.arange(lattice.counts[2]) + 0.25)
        if len(inside := np.flatnonzero((heights >= self.seen[0]) & (heights <= self.seen[1]))):
            anchor, x = lattice.grid(state["anchor"]), lattice.grid(state["x"])
            for end, beyond in ((inside[0], slice(inside[0])), (inside[-1], slice(inside[-1] + 1, None))):
                x[..., beyond] += anchor[..., end, None] - anchor[..., beyond]
                anchor[..., beyond] = anchor[..., end, None]

    def coast(self, state: State, momentum: float) -> None:
        """Carry on a share of the anchor's move since the last call, which speeds up what no ray sees."""
        push = (state["anchor"] - state["wake"]) * np.float32(momentum)
        state["wake"][:] = state["anchor"]
        state["anchor"] += push
        state["x"] += push

    def adapt(self, state: State) -> None:
        """Renew the guide from the picture so far."""
        from scipy.ndimage import gaussian_filter

        count, pool, used = len(self.runs.neighbours), self.pool, self.pooled_length * self.pool
        for s, guide in enumerate(state["guide"]):
            sums = np.zeros((len(guide), count + 3, self.width), np.float32)
            survey(self.runs, Steering(*(state[name][s] for name in Steering._fields)), self.edges[s], sums)
            coarse = sum(sums[:, :, k:used:pool] for k in range(1, pool)) + sums[:, :, :used:pool]
            coarse = np.moveaxis(coarse, 1, 0).reshape(count + 3, *self.group_shape, -1)

            def blurred(channels: np.ndarray, blur: float) -> np.ndarray:
                sigmas = (0, *[blur / (pool * self.lattice.spacing)] * (channels.ndim - 1))
                sums = gaussian_filter(channels, sigmas, mode="constant", truncate=2.5)
                return sums[:-1] / (sums[-1] + np.float32(1e-12))

            slopes, roughness = blurred(coarse[: count + 1], SLOPE_BLUR), blurred(coarse[count + 1 :], CALM_BLUR)
            radius = self.radii[s] * (1 + CALM_GAIN / (1 + (roughness / self.calms[s]) ** 2))
            renewed = np.moveaxis(
                np.concatenate([slopes, radius], dtype=np.float32).reshape(count + 1, len(guide), -1), 0, 1
            )
            for k in range(pool):
                guide[:, : count + 1, k:used:pool] = renewed
