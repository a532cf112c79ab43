"""Check the TV weight by cross-validation: reconstruct a slice without some views, and see how it predicts those.

The noise of the held-out views is independent of the trial image. So the image that is nearest to their FBP is also
nearest to the truth, as in Noise2Inverse (Hendriksen, Pelt and Batenburg, IEEE Trans. Comput. Imaging 6, 2020).

An error that all views share, such as the ringing of a sharp edge, passes this test as if it were structure. The test
can therefore prove a weight too low, but never too high, and it only raises the weight.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctrecon.methods.direct.filters import Window
from ctrecon.methods.direct.inversion import inverted
from ctrecon.methods.direct.trial_slice import WIDEST, TrialSlice
from ctrecon.methods.method import Plan
from ctrecon.methods.supervisor import Supervisor
from geometry.beams import Beam
from geometry.coverage import arc_of
from geometry.masked import fill_masked

ONE_IN = 8  # One view in so many is held out, which leaves the trial nearly as dense as the scan.
_KEPT, _FOLDS = 1 - 1 / ONE_IN, (3, 7, 1, 5)  # Each fold begins at another view.
_INSIDE = 0.97  # Only pixels within this share of the field of view count.
FEWEST_VIEWS, FEWEST_PIXELS = 6 * ONE_IN, 64  # A smaller slice could prove nothing.
_BLOCK, _CERTAINTY = 16, 2.0  # A gain must be so many standard errors, over blocks of so many pixels across.
_MOST_DOUBLINGS = 6
# With fewer directions of view for each pixel, a short trial favours more TV only because that converges sooner.
_DENSE_FOR_ITERATIVE = 0.7
_BANDS, _MOST_LINES = 16, 256  # The spectrum of the noise is measured in so many bands, on so many views.


def _noise_shares(sinogram: np.ndarray, beam: Beam) -> Window:
    """Return, for each frequency along the detector, the share of noise in what a view's neighbours fail to predict.

    The rest is fine detail that moves too far between views. It grows with the frequency, and noise never does.
    """
    order = arc_of(beam.angles_deg).order
    middles = np.unique(np.linspace(1, len(order) - 2, _MOST_LINES).astype(int))
    before, view, after = (fill_masked(sinogram[order[middles + step]]) for step in (-1, 0, 1))
    is_seen = np.isfinite(sinogram[order]).any(axis=1)
    lines = (before - 2 * view + after)[is_seen[middles - 1] & is_seen[middles] & is_seen[middles + 1]]
    powers = (np.abs(np.fft.rfft(lines.astype(float) * np.hanning(beam.cells) ** 0.25)) ** 2).sum(axis=0)
    bands = np.array([band.mean() for band in np.array_split(powers, min(_BANDS, len(powers)))]) + 1e-300
    centres = (np.arange(len(bands)) + 0.5) / (2 * len(bands))
    return lambda frequencies: np.interp(frequencies, centres, np.minimum.accumulate(bands) / bands)


def _filtered(image: np.ndarray, window: Window, rays_a_pixel: float) -> np.ndarray:
    """Apply to an image the filter that `window` would be on the views."""
    from scipy import fft

    frequencies = np.hypot(*np.ix_(*(np.arange(side) / (2 * side) for side in image.shape))) / rays_a_pixel
    return fft.idctn(fft.dctn(image) * window(frequencies).astype(np.float32))


class _Errors:
    """The squared errors of trial images, block by block. `squared_errors(factor)` is called once for each factor."""

    def __init__(self, squared_errors: Callable[[float], np.ndarray], is_seen: np.ndarray) -> None:
        def blocks(values: np.ndarray) -> np.ndarray:
            tops, lefts = (np.arange(0, side, _BLOCK) for side in values.shape)
            return np.add.reduceat(np.add.reduceat(values * is_seen, lefts, axis=1), tops)

        used = blocks(np.ones(is_seen.shape)) > 0
        self._of = functools.cache(lambda factor: blocks(squared_errors(factor))[used])

    def total(self, factor: float) -> float:
        return float(self._of(factor).sum())

    def surely_gains(self, factor: float, over: float = 1.0) -> bool:
        gains = self._of(over) - self._of(factor)
        return bool(gains.sum() > _CERTAINTY * gains.std() * math.sqrt(len(gains)))


class _Fold:
    """One choice of the views to hold out: every eighth in the order of their angles, from the `first`."""

    def __init__(self, plan: Plan, sinogram: np.ndarray, first: int, supervisor: Supervisor) -> None:
        assert isinstance(plan.task.beam, Beam) and plan.tv_weight is not None
        held = np.sort(arc_of(plan.task.beam.angles_deg).order[first:-1:ONE_IN])
        self._task, self._supervisor = replace(plan.task, beam=plan.task.beam[held]), supervisor
        self._held, self.kept = sinogram[held], sinogram.copy()
        self.kept[held] = np.nan
        # Fewer views make the image noisier, so the trial takes the weight that suits them.
        self.trial = TrialSlice(replace(plan, tv_weight=plan.tv_weight / math.sqrt(_KEPT)), self.kept, supervisor)
        self.grid = replace(plan.task.grid, region=self.trial.region)

    def image_of_held(self, window: Window) -> np.ndarray:
        return self.grid.cropped(inverted(self._task, self._held, window, self._supervisor, interpolates=False))

    def restoration_errors(self, noise_shares: Window) -> Callable[[float], np.ndarray]:
        """Return the function that gives the squared errors of the restored trial, for a factor on its TV weight.

        The missing views leave streaks that the whole scan would not have. Only the noise may count against a trial.
        """
        start, rays_a_pixel = self.trial.unrestored, self.grid.pixel_size / self._task.beam.ray_spacing
        target = start + _filtered(self.image_of_held(self.trial.window) - start, noise_shares, rays_a_pixel)
        return lambda factor: (self.trial.restored(factor) - target).astype(float) ** 2


class HeldOutViews:
    """The test of one slice. `plan` is for that slice alone, with the TV weight that its noise calls for."""

    def __init__(self, plan: Plan, sinogram: np.ndarray, threads: int) -> None:
        beam, grid = plan.task.beam, plan.task.grid
        assert isinstance(beam, Beam)
        self._plan, self._beam, self._sinogram = plan, beam, sinogram
        self._fold = lambda first: _Fold(plan, sinogram, first, Supervisor(threads=threads))
        self._first = self._fold(_FOLDS[0])
        field = 2 * max(beam.center, beam.cells - beam.center) * beam.ray_spacing
        self._is_seen = ~self._first.grid.outside(_INSIDE * field / (grid.size * grid.pixel_size))

    def _restoration_errors(self, folds: list[_Fold], noise_shares: Window) -> _Errors:
        each = [fold.restoration_errors(noise_shares) for fold in folds]
        return _Errors(lambda factor: np.sum([errors(factor) for errors in each], axis=0), self._is_seen)

    def factor_for_restoration(self) -> float:
        """Return the factor on the TV weight of `fbp-tv`.

        The test still leans toward smoothing, so a factor is taken only if even its cube beats the present weight.
        """
        further = _FOLDS[1 : (WIDEST // self._plan.task.grid.size) ** 2]  # A small slice needs more of them.
        folds, better = [self._first, *map(self._fold, further)], [2.0]
        errors = self._restoration_errors(folds, _noise_shares(self._sinogram, self._beam))
        if not errors.surely_gains(2.0):
            return 1.0
        while len(better) < _MOST_DOUBLINGS and errors.total(2 * better[-1]) < errors.total(1.0):
            better.append(2 * better[-1])
        return min(min(better, key=errors.total), better[-1] ** (1 / 3))

    def factor_for_iterative(self, solve: Callable[[Plan, np.ndarray], np.ndarray]) -> float | None:
        """Return the factor on the TV weight of a method that fits the rays, and so fills in the missing views itself.

        `solve(plan, sinogram)` returns its image. That is slow, so it is tried only if a restored trial, with all its
        streaks counted against it, gains from more TV. Return None if the views are too few for such trials.
        """
        if self._plan.task.view_density < _DENSE_FOR_ITERATIVE:
            return None
        quick = self._restoration_errors([self._first], np.ones_like)
        if quick.total(math.sqrt(2)) >= quick.total(1.0):
            return 1.0
        errors = self._iterative_errors(self._first, solve)
        # One view along a flat face can sway a whole fold, so a second fold must agree.
        if not errors.surely_gains(2.0) or not self._iterative_errors(self._fold(_FOLDS[1]), solve).surely_gains(2.0):
            return 1.0
        return 4.0 if errors.surely_gains(4.0, 2.0) else 2.0

    def _iterative_errors(self, fold: _Fold, solve: Callable[[Plan, np.ndarray], np.ndarray]) -> _Errors:
        target, weight = fold.image_of_held(np.ones_like), (self._plan.tv_weight or 0) * math.sqrt(_KEPT)

        def squared_errors(factor: float) -> np.ndarray:
            image = solve(replace(self._plan, tv_weight=factor * weight), fold.kept.copy())
            return (fold.grid.cropped(image) - target).astype(float) ** 2

        return _Errors(squared_errors, self._is_seen)
