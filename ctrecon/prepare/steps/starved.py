"""Photon starvation: rays through metal that count almost no photons give only a lower bound on the line integral."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ctrecon.messages import Note
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Domain, Found, Saved, SinogramStep, in_words
from ctrecon.references import Statement
from geometry.beams import Beam
from geometry.checks import InputError, positive
from geometry.masked import fill_masked
from geometry.robust import robust_spread
from geometry.rough import Rough

_NOISIEST = 0.35  # The noise of a line integral at the ceiling. It is that of eight photons: 1 / sqrt(8).
_LOWEST, _HIGHEST = 4.5, 9.0  # The range of an estimated ceiling. It spans transmissions of about 1 % to 0.01 %.
_ONE_PHOTON = 1.8  # A line integral this far above the ceiling means about one photon, or none.
# A view shows starvation if 4 adjacent rays are starved and 2 of them are empty, and 3 views must show it. Single dead
# pixels and single bad views thus do not count.
_RUN, _EMPTY_IN_A_RUN, _FEWEST_RUNS = 4, 2, 3
_GRAZING = 2  # The columns masked beside a metal's shadow, where the data change too steeply for any image to fit.
_VIEWS = 5  # The whole views that are searched for starvation. They are few, because all their rows are read.
_WORKING_COLUMNS = 512  # The width of the coarse reconstruction for inpainting. It trades detail against time.


def _windows(values: np.ndarray, width: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(values, width, axis=-1)


def _runs_from(seeds: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return the mask of those runs of `allowed`, along the last axis, that contain one of the `seeds`."""
    is_first = allowed.copy()
    is_first[..., 1:] &= ~allowed[..., :-1]
    numbers = np.cumsum(is_first).reshape(allowed.shape)
    return allowed & (np.bincount(numbers[seeds & allowed], minlength=numbers.max() + 1) > 0)[numbers]


def _widened(marked: np.ndarray, columns: int) -> np.ndarray:
    """Return a mask dilated by a number of columns on each side."""
    wider = marked.copy()
    for step in range(1, columns + 1):
        wider[..., step:] |= marked[..., :-step]
        wider[..., :-step] |= marked[..., step:]
    return wider


def starved_rays(values: np.ndarray, ceiling: float) -> np.ndarray:
    """Return the mask of starved rays in `values[..., col]`.

    These are the rays at or above the `ceiling`, and the runs of masked rays that adjoin them or a steep, deep edge.
    """
    is_masked, is_dark = np.isnan(values), values >= ceiling
    is_edge = np.zeros_like(is_dark)
    if is_masked.any() and values.shape[-1] > 4:
        rise = values[..., 2:-2] - np.fmin(values[..., :-4], values[..., 4:])
        is_edge[..., 2:-2] = (rise > 1) & (values[..., 2:-2] > ceiling / 3)
    is_wide = is_masked & _widened(
        np.pad(is_masked[..., 1:] & is_masked[..., :-1], [*[(0, 0)] * (values.ndim - 1), (0, 1)]), 1
    )
    return _runs_from(is_dark | (is_wide & _widened(is_edge, 1)), is_dark | is_masked)


def _found_ceiling(context: PreprocessingContext) -> float | None:
    """Return the line integral above which rays are starved, or None if the scan shows no starvation.

    A few whole views are searched, rather than a few rows, so that a short piece of metal is found too.
    """
    views = np.unique(np.linspace(0, context.pipeline.views - 1, _VIEWS + 1).astype(int)[:-1])
    ceilings = []
    for block in context.whole_views(views):
        for view in block.values:
            if view.shape[1] < 4 * _RUN or not (np.isnan(view).any() or np.nanmax(view) > _LOWEST):
                continue
            some = view[:: max(len(view) // 64, 1)]
            noises = np.diff(some, 2) * np.exp(-np.clip(some[:, 1:-1], 0, _HIGHEST) / 2) / math.sqrt(6)
            noise = robust_spread(noises[np.isfinite(noises) & (some[:, 1:-1] < _LOWEST)])
            ceiling = 2 * math.log(_NOISIEST / noise) if noise > 0 else math.inf
            is_starved = starved_rays(view, min(ceiling, _HIGHEST))
            is_empty = is_starved & ~(view < ceiling + _ONE_PHOTON)
            is_run = _windows(is_starved, _RUN).all(axis=-1) & (
                _windows(is_empty, _RUN).sum(axis=-1) >= _EMPTY_IN_A_RUN
            )
            if is_run.any() and ceiling > _LOWEST:
                # Correlated noise is underestimated, so the darkest measured rays limit the ceiling as well.
                ceilings.append(min(ceiling, _HIGHEST, max(float(np.nanmax(view)) - 1, _LOWEST)))
    return round(float(np.median(ceilings)), 2) if len(ceilings) >= min(_FEWEST_RUNS, len(views)) else None


@dataclass(frozen=True, eq=False)
class BoundStarved(SinogramStep):
    """Set starved rays to the `ceiling`, which tells a solver to treat them as lower bounds."""

    name = "starved"
    title = "bounding starved rays"
    domain = Domain.INTEGRALS
    options = ("starved",)
    masks = "rays that graze metal"

    ceiling: float  # type: ignore[misc]

    @classmethod
    def choose(cls, context: PreprocessingContext, starved: str | float | None) -> Self | None:
        word = starved.strip().lower() if isinstance(starved, str) else None
        if word == "none" or (starved is None and not (context.repairs and context.is_counted)):
            return None
        if starved is None or word == "auto":
            return None if (ceiling := _found_ceiling(context)) is None else cls(float(np.float32(ceiling)))
        try:
            return cls(float(np.float32(positive("--starved", float(starved)))))
        except ValueError:
            raise InputError(f"--starved must be auto, none, or a line integral such as 6, not {starved!r}.") from None

    def apply(self, sinogram: np.ndarray, row: int) -> dict[str, int]:
        is_starved = starved_rays(sinogram, self.ceiling)
        if not is_starved.any():
            return {}
        sinogram[_widened(is_starved, _GRAZING)] = np.nan
        sinogram[is_starved] = self.ceiling
        return {"starved ray": int(is_starved.sum())}

    def describe(self, found: dict[str, int]) -> Note:
        sentence = (
            f"For {in_words(found)}, the line integral is only known to exceed {self.ceiling:.3g}. The attenuation "
            "of the metal is therefore close to a lower bound. --starved overrides."
        )
        return Note("Corrected", sentence, in_words(found))

    def bound_remover(self, ceiling: float, beam: Beam) -> "BridgeStarved":
        return BridgeStarved(ceiling, beam)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement(
            f"Rays with a line integral of {saved['ceiling']:.3g} or more were treated as photon-starved. Iterative "
            "methods take such rays as lower bounds, and direct methods inpaint them"
        )


@dataclass(frozen=True, eq=False)
class BridgeStarved(SinogramStep):
    """Inpaint starved rays, for a method that cannot use lower bounds.

    The metal's shadow, where values reach `level`, is interpolated along a reprojection of the image without metal. A
    smooth projection of the metal is then added back.
    """

    name = "bridge"

    level: float
    beam: Beam

    @cached_property
    def _rough(self) -> Rough:
        return Rough(self.beam, _WORKING_COLUMNS)

    def apply(self, sinogram: np.ndarray, row: int) -> None:
        from scipy import ndimage

        if not (is_starved := sinogram >= self.level).any():
            return
        rough, is_shadow = self._rough, _widened(is_starved, _GRAZING)
        around = np.where(is_shadow, np.nan, sinogram)
        # A coarse image predicts what lies behind the metal better than linear interpolation does.
        image = ndimage.median_filter(rough.invert(rough.lines(around)), 5)
        behind = rough.widened(rough.project(np.maximum(image, 0)))
        bridged = behind + fill_masked(around - behind)
        is_metal = rough.mean_over_rays(rough.lines(is_starved.astype(np.float32))) > 0.9
        paths = rough.widened(rough.project(ndimage.gaussian_filter(is_metal.astype(np.float32), 0.7)))
        lacking = np.mean((self.level - bridged)[is_starved]) / max(float(paths[is_starved].mean()), 1e-6)
        sinogram[:] = np.where(is_shadow, bridged, sinogram) + np.float32(max(lacking, 0)) * paths
