"""Estimate from the projections alone their magnitude, their noise, and whether they are signed."""

import math
from typing import NamedTuple

import numpy as np

from ctrecon.methods.correlated_noise import VIEWS_IN_A_RUN, noise_correlation
from ctrecon.methods.task import Task
from geometry.beams import Beam
from geometry.coverage import arc_of

# The noise is measured on this many windows, which limits the time. A window of 7 rays holds a sixth difference. The
# windows are binned by their level, and a bin needs `_FEWEST` of them for a steady median.
_NOISE_SAMPLES, _WINDOW, _BINS, _FEWEST = 16_000, 7, 6, 20
WEIGHT_PER_NOISE = 0.43  # The TV weight over noise x √views. It is tuned: more removes detail, and less leaves noise.
_MOST_NOISE_OVER_AIR = 5.0  # Photon noise is this many times that of air behind an object that transmits 4 %.
_DEEPEST_SHADOW = 7.0  # Rays with a larger line integral weigh no less than this one, so that they still count.


class NoiseModel(NamedTuple):
    """The magnitude and the noise of the line integrals of one slice or volume.

    Values are in multiples of `scale`, a power of two that keeps float32 far from its limits. A ray of value p has the
    weight `exp(-falloff * (p - pivot))`, and the standard deviation `noise / sqrt(weight)`. `peak` is a high line
    integral, and `density` is the object's typical attenuation over one `Task.unit`. Correlated noise is as strong,
    over a few detector pixels, as white noise of `noise * correlation`.
    """

    scale: float = 1.0
    peak: float = 0.0
    density: float = 0.0
    noise: float = 0.0
    falloff: float = 0.0
    pivot: float = 0.0
    is_signed: bool = False
    correlation: float = 1.0

    def weights(self, smooth: np.ndarray) -> np.ndarray:
        """Return the statistical weights of rays with these smoothed values."""
        darkness = np.clip(smooth * np.float32(self.falloff), 0, _DEEPEST_SHADOW)
        return np.exp(np.float32(self.falloff * self.pivot) - darkness)


def mean_of_three(values: np.ndarray) -> np.ndarray:
    """Return the mean of each value and its two neighbours along the last axis. The two ends stay as they are."""
    result = values.copy()
    result[..., 1:-1] += values[..., 2:]
    result[..., 1:-1] += values[..., :-2]
    result[..., 1:-1] *= np.float32(1 / 3)
    return result


def _windows(values: np.ndarray, axis: int) -> np.ndarray:
    """Return a sample `[window, ray]` of short runs of unmasked rays along `axis`."""
    lines = np.moveaxis(values, axis, -1)
    if lines.shape[-1] < _WINDOW:
        return np.empty((0, _WINDOW), np.float32)
    windows = np.lib.stride_tricks.sliding_window_view(lines, _WINDOW, axis=-1)
    count = math.prod(windows.shape[:-1])
    chosen = np.linspace(0, count - 1, min(count, _NOISE_SAMPLES), dtype=int)
    picked = windows[np.unravel_index(chosen, windows.shape[:-1])]
    return picked[np.isfinite(_levels(picked))]


def _levels(windows: np.ndarray) -> np.ndarray:
    return windows @ np.full(_WINDOW, 1 / _WINDOW, np.float32)


def _ripple(windows: np.ndarray, order: int = _WINDOW - 1) -> float:
    """Return the standard deviation of white noise that would give the windows' differences of this order.

    A smooth signal adds little to a high order. 1.4826 converts a median deviation to a standard one.
    """
    taps = np.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)], np.float32)
    return 1.4826 * float(np.median(np.abs(windows[:, : order + 1] @ taps)) / np.linalg.norm(taps))


def _noise_by_level(samples: list[np.ndarray], edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean level and the noise of each bin that holds enough rays.

    The object's detail can only add to an estimate, so the lowest of the samples counts.
    """
    levels, noises = np.zeros(_BINS), np.full(_BINS, np.inf)
    for windows in samples:
        means = _levels(windows)
        bins = np.searchsorted(edges, means)
        for k in range(_BINS):
            if len(chosen := np.flatnonzero(bins == k + 1)) >= _FEWEST:
                levels[k], noises[k] = means[chosen].mean(), min(noises[k], _ripple(windows[chosen]))
    return levels[np.isfinite(noises)], noises[np.isfinite(noises)]


def _noise_ceiling(windows: np.ndarray, peak: float) -> float:
    """Return an upper limit on the noise from the rays through air, or infinity if none is needed.

    Fine texture passes for noise, but is not white. The limit applies where the object's rays show such a spectrum.
    """
    shadows = np.abs(_levels(windows)) / peak
    air, inside = windows[shadows < 0.02], windows[shadows > 0.3]
    if min(len(air), len(inside)) < 5 * _FEWEST or _ripple(inside) > 0.8 * _ripple(inside, 2):
        return math.inf
    return _MOST_NOISE_OVER_AIR * _ripple(air)


def sample_views(task: Task, most_rays: float = 2e6) -> np.ndarray:
    """Return runs of neighbouring views that are spread over the scan, or all views if they hold few rays."""
    beam = task.beam
    order = arc_of(beam.angles_deg).order if isinstance(beam, Beam) else np.arange(beam.views)
    runs = max(2, int(most_rays / (VIEWS_IN_A_RUN * beam.cells * getattr(beam, "rows", 1))))
    if VIEWS_IN_A_RUN * runs >= beam.views:
        return order
    firsts = np.linspace(0, beam.views - VIEWS_IN_A_RUN, runs, dtype=int)
    return order[(firsts[:, None] + np.arange(VIEWS_IN_A_RUN)).ravel()]


def shows_signs(task: Task, smooth: np.ndarray, noise: float) -> bool:
    """Return whether parts of these smoothed rays are clearly negative. Data from photon counts never count as such."""
    negative = np.maximum(-smooth - 2 * noise, 0).sum(dtype=float)
    return not (task.counted or task.is_never_negative) and bool(negative > 0.03 * np.abs(smooth).sum(dtype=float))


def measure_noise_model(task: Task, views: np.ndarray) -> NoiseModel:
    """Measure the noise model on `views[view, row, col]`, those of `sample_views`, with NaN for masked rays."""
    largest = float(np.fmax.reduce(np.abs(views), axis=None))
    if not largest > 1e-30:
        return NoiseModel()
    scale = 2.0 ** math.frexp(largest)[1]
    values = views * np.float32(1 / scale)
    some = mean_of_three(np.nan_to_num(values[:: max(1, len(values) // 48)]))
    sizes = np.abs(some)
    if not sizes.any():
        sizes = np.abs(some := np.nan_to_num(values))
    peak = float(np.percentile(sizes[sizes > 0.01 * sizes.max()], 98))
    inside = some[sizes > 0.05 * peak]

    lowest, highest = np.percentile(inside, (2, 99))
    edges = np.linspace(lowest - 1e-6, highest + 1e-6, _BINS + 1)
    along_views, along_cols = _windows(values, 0), _windows(values, 2)
    levels, noises = _noise_by_level([along_views, along_cols], edges)
    falloff = 0.0
    if task.counted and peak * scale < 3 * _DEEPEST_SHADOW:
        falloff = scale
    elif len(levels) > 2 and noises.min() > 1e-5 * peak:
        falloff = min(max(2 * float(np.polyfit(levels, np.log(noises), 1)[0]), 0), _DEEPEST_SHADOW / peak)
    found = NoiseModel(scale, peak, falloff=falloff)
    if falloff:
        found = found._replace(pivot=-math.log(found.weights(inside).mean()) / falloff)
    noise = float(np.median(noises * np.sqrt(found.weights(levels)))) if len(levels) else 0.0
    noise = min(noise, _noise_ceiling(along_cols, peak))
    if task.ray_error > noise * scale:
        noise, correlation = task.ray_error / scale, 1.0
    else:
        correlation = noise_correlation(values, found.weights, noise, peak, task)

    cell = task.beam.ray_spacing / task.unit
    mass, energy = (float(part.sum(dtype=float)) / len(sizes) for part in (sizes, sizes * sizes))
    width = cell * (mass**2 / energy) ** (0.5 if task.is_volume else 1)
    is_signed = shows_signs(task, some, noise * correlation)
    return found._replace(noise=noise, density=energy / mass / width, is_signed=is_signed, correlation=correlation)
