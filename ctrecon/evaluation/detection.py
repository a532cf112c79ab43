"""Measure what a reconstruction gives back of test objects, and turn that into detection limits."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ctrecon.evaluation.sites import Probe, window_of

INCLUSION_RADIUS = 4.0
ROSE = 3.0  # A feature stands out if it is so many times the noise of its own mean, which is Rose's criterion.
_KEPT = 0.5  # A feature survives if it keeps this share of its contrast.
_CORE = 2.5  # An inclusion's contrast is the mean within this radius, in its middle slice.
_AROUND = 2.5  # A pore's volume is the sum of what is missing within this many voxels of its surface.
_BACKGROUND = 12.0  # Noise is measured about a local mean of this Gaussian width, so that cupping does not count.
_FEWEST_PIXELS = 50
_RISE_PER_SIGMA = 2.563  # A Gaussian edge rises from 10 to 90 % over so many standard deviations.


def noise_in(image: np.ndarray, clearance: np.ndarray) -> tuple[float, float] | None:
    """Return the standard deviation of a voxel, and that of the mean of an inclusion's core, in the main material.

    `clearance` is each pixel's distance from any other material. Return None if too little is clear.
    """
    from scipy.ndimage import convolve, uniform_filter

    is_clear = clearance > 2
    if (is_deep := clearance > _CORE + 2).sum() < _FEWEST_PIXELS:
        return None
    side = round(_BACKGROUND * math.sqrt(12))
    sums, counts = (uniform_filter(values.astype(float), side) for values in (image * is_clear, is_clear))
    ripple = image - sums / np.maximum(counts, 1e-9)
    core = np.hypot(*np.ogrid[-2:3, -2:3]) <= _CORE
    return float(ripple[is_clear].std()), float(convolve(ripple, core / core.sum())[is_deep].std())


def _crossing(places: list[float], values: np.ndarray, level: float) -> float | None:
    """Return where a rising curve first reaches a level, on a logarithmic axis. None means that it never does."""
    values = np.maximum.accumulate(values)
    if not len(values) or values[-1] < level:
        return None
    above = int(np.argmax(values >= level))
    pair = slice(max(above - 1, 0), above + 1)
    return float(np.exp(np.interp(level, values[pair], np.log(places)[pair])))


def _width_at_half(profile: np.ndarray) -> float | None:
    fine = np.interp(np.arange(0, len(profile) - 1, 0.01), np.arange(len(profile)), profile)
    return float((fine > fine.max() / 2).sum() * 0.01) if fine.max() > 0 else None


def _edge_width(pixels: np.ndarray, radius: float) -> float:
    """Return the 10 to 90 % width of the Gaussian edge that best fits a pore's `pixels[n, (distance, value)]`."""
    from scipy.special import ndtr

    bins, values = np.rint(pixels[:, 0] * 8).astype(int), pixels[:, 1]
    counts = np.bincount(bins)
    means, places = np.bincount(bins, values) / np.maximum(counts, 1), np.arange(len(counts)) / 8
    sigmas = np.geomspace(0.15, radius, 80)
    shapes = ndtr((radius * np.linspace(0.6, 1.3, 36)[:, None, None] - places) / sigmas[:, None])
    explained = (shapes @ (counts * means)) ** 2 / (shapes**2 @ counts)
    return float(_RISE_PER_SIGMA * sigmas[explained.max(axis=0).argmax()])


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(one) for key, one in value.items()}
    if isinstance(value, list | np.ndarray):
        return [_rounded(one) for one in value]
    return None if value is None else float(f"{value:.3g}")


class Responses:
    """What one method gave back of the test objects so far. `spacing` is the distance between slices, in voxels."""

    def __init__(self, spacing: float) -> None:
        self._spacing = spacing
        self._pores: dict[float, list[tuple[float, float]]] = defaultdict(list)
        self._edges: dict[float, list[np.ndarray]] = defaultdict(list)
        self._inclusions: dict[float, list[float]] = defaultdict(list)
        self._cracks: list[np.ndarray] = []

    def add(self, probes: list[Probe], change: np.ndarray) -> None:
        """Measure the probes in `change[slice, row, col]`, which is the slab with them less the slab without."""
        for probe in probes:
            (z, row, col), (down, across) = map(round, probe.place), window_of(probe)
            rows, cols = slice(row - down, row + down + 1), slice(col - across, col + across + 1)
            part, radius = change[:, rows, cols] / (probe.contrast * probe.level), probe.halves[0]
            heights = (np.arange(len(change)) - probe.place[0]) * self._spacing
            flat = np.hypot(*np.ix_(np.r_[rows] - probe.place[1], np.r_[cols] - probe.place[2]))
            if probe.kind == "crack":
                lengthwise = part[z] if down > across else part[z].T
                self._cracks.append(lengthwise[len(lengthwise) // 4 : -(len(lengthwise) // 4)].mean(axis=0))
            elif probe.kind == "inclusion":
                self._inclusions[probe.contrast].append(part[z][flat <= _CORE].mean())
            else:
                distances = np.hypot(heights[:, None, None], flat)
                low, high = np.clip(heights[[0, -1]] + np.array([-0.5, 0.5]) * self._spacing, -radius, radius)
                true_volume = np.pi * (radius**2 * (high - low) - (high**3 - low**3) / 3)
                volume = part[distances < radius + max(_AROUND, self._spacing)].sum() * self._spacing / true_volume
                self._pores[radius].append((part[z, down, across], volume))
                self._edges[radius].append(np.c_[distances[z].ravel(), part[z].ravel()])

    @property
    def fewest_pores(self) -> int:
        """The number of pores that have been measured, of the radius that has the fewest among those that matter."""
        limit = self.pore_radius or math.inf
        return min((len(some) for radius, some in self._pores.items() if radius < 1.5 * limit), default=0)

    def _pore_curves(self) -> dict[str, Any]:
        radii = sorted(self._pores)
        means = np.reshape([np.mean(self._pores[radius], axis=0) for radius in radii], (-1, 2))
        return {"radius": radii, "kept": means[:, 0], "volume": means[:, 1]}

    @property
    def pore_radius(self) -> float | None:
        """The radius at which a pore keeps half its contrast at its centre, or None if no pore that was tried does."""
        pores = self._pore_curves()
        return _crossing(pores["radius"], pores["kept"], _KEPT)

    def limits(self, noise: tuple[float, float] | None, is_linear: bool) -> dict[str, Any]:
        """Return the limits and the curves, for JSON. `noise` is that of `noise_in`, over the material's level."""
        contrasts, pores = sorted(self._inclusions), self._pore_curves()
        kept, faintest = np.array([np.mean(self._inclusions[one]) for one in contrasts]), None
        if noise and contrasts and is_linear:
            faintest = ROSE * noise[1] / kept.mean() if kept.mean() >= _KEPT else None
        elif noise and contrasts:
            faintest = _crossing(contrasts, np.minimum(kept / _KEPT, kept * contrasts / (ROSE * noise[1] or 1e-9)), 1)
        profile = np.mean(self._cracks, axis=0) if self._cracks else None
        largest = max((radius for radius in self._edges if radius >= 2 * (self.pore_radius or math.inf)), default=None)
        largest = largest or (max(self._edges) if self.pore_radius and max(self._edges) >= 2 else None)
        return _rounded(
            {
                "pore_radius": self.pore_radius,
                "inclusion_contrast": faintest,
                "crack_width": None if profile is None else _width_at_half(profile),
                "crack_opening": None if profile is None else profile.sum(),
                "resolution": largest and _edge_width(np.concatenate(self._edges[largest]), largest),
                "noise": noise and noise[0],
                "pores": pores,
                "inclusions": {"contrast": contrasts, "kept": kept},
                "crack_profile": [] if profile is None else profile,
            }
        )


def limits_in_words(detection: dict[str, Any]) -> list[str]:
    """Return sentences that state the limits. Each ends with the figure of plain FBP, where there is one."""
    if detection.get("reason"):
        return [f"The detection limits are unknown, because {detection['reason']}."]
    wording = {
        "pore_radius": ("A pore keeps half its contrast from a radius of {} voxels", ".2g"),
        "inclusion_contrast": (
            f"An inclusion of radius {INCLUSION_RADIUS:g} voxels shows from a contrast of {{}}",
            "%",
        ),
        "crack_width": ("A crack that is one voxel wide appears {} voxels wide", ".2g"),
        "resolution": ("An edge rises from 10 to 90% over {} voxels", ".2g"),
        "noise": ("The standard deviation in the main material is {} of its level", "%"),
    }

    def figure(value: float, form: str) -> str:
        return f"{float(f'{100 * value:.2g}'):g}%" if form == "%" else f"{value:.{2 if value < 1 else 1}f}"

    plain, radii = detection.get("fbp") or {}, detection["pores"]["radius"]
    sentences = [
        words.format(figure(detection[key], form)) + (f" (FBP: {figure(plain[key], form)})." if plain.get(key) else ".")
        for key, (words, form) in wording.items()
        if detection[key] is not None
    ]
    blur = f"a detector blur of {detection['blur']:g} pixels, which the noise shows" if detection["blur"] else ""
    sentences.append(f"These figures leave out the scanner's own blur{', beyond ' * bool(blur)}{blur}.")
    if detection["pore_radius"] is None:
        return [f"No pore that had room, up to a radius of {radii[-1]:g} voxels, keeps half its contrast.", *sentences]
    shown = [k for k, radius in enumerate(radii) if radius >= 0.7 * detection["pore_radius"]][:3]
    volumes = ", ".join(f"{detection['pores']['volume'][k]:.2f} at radius {radii[k]:g}" for k in shown)
    return [sentences[0], f"The grey values of a pore sum to this share of its volume: {volumes}.", *sentences[1:]]
