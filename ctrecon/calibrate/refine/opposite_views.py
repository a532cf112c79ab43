"""The criterion for a full turn: opposite views must agree.

Small tiles of a few planes are backprojected from each filtered ray minus the opposite one. That mismatch vanishes
under the true geometry, and unlike a difference of sinograms it knows how deep in the object each detail lies. The
score is the sum of the logarithm of its local energy, so that a sharp edge or a ring counts no more than any texture.
"""

import functools
import math

import numpy as np

from ctrecon.calibrate.refine.equations import Equations, inverse
from ctrecon.calibrate.refine.levels import Band, Level
from ctrecon.calibrate.refine.parameters import TERMS, Course, mean_squares, relative_moves
from ctrecon.methods.direct.redundancy import ease
from geometry.pose import Pose
from geometry.rough import ramp

_BLUR = 1.2  # In pixels of a level. It leaves so little at the Nyquist frequency that interpolation favours no shift.
_SIDE, _SPACING = 6, 1.6  # A tile has so many points each way, which lie so many pixels of the level apart.
_TILE = _SIDE * _SPACING
_PADDING = 4  # The columns beyond each end of the detector at which the filtered views have died away.
_TAPER_DEG = 25.0  # The views fade in and out over this angle, since an abrupt end would draw streaks.
_EDGE = _TILE / 2 + _BLUR  # A tile's middle must be so far from a truncated end of the detector for its rays to count.
_WITHIN_TILE, _FLOOR = 0.3, 1e-3  # The least local energy, as shares of the tile's mean and of the views' energy.
# A round part looks the same in every view, so it cannot show these terms. In a wide cone it would even mislead them,
# since opposite rays graze it at different places.
_BLIND_TO_ROUND = [TERMS.index(term) for term in ("arc", "distance", "out-of-plane")]
_ROUND_WORTH = 0.25  # For the choice of tiles, beside detail that turns.
_SAMPLES_AT_ONCE = 1 << 15


def _filtered(views: np.ndarray) -> np.ndarray:
    """Return views that backproject to the Laplacian of the blurred slice, with `_PADDING` more columns at each end.

    That filter is local, so neither truncation nor cupping nor the level of air disturbs it.
    """
    from scipy import fft
    from scipy.ndimage import gaussian_filter1d

    columns = views.shape[2]
    length = fft.next_fast_len(columns + 6 * _PADDING, real=True)
    waves = 2 * np.pi * np.fft.rfftfreq(length)
    gains = (ramp(length) * waves**2 * np.exp(-((_BLUR * waves) ** 2) / 2)).astype(np.float32)
    # A smooth step joins the two ends, so that the FFT meets no jump.
    joining = np.sin(np.linspace(0, np.pi / 2, length - columns, dtype=np.float32)) ** 2
    filtered = np.zeros((*views.shape[:2], columns + 2 * _PADDING), np.float32)
    for first in range(0, len(views), 64):
        some = views[first : first + 64]
        wide = np.concatenate([some, some[..., -1:] + joining * (some[..., :1] - some[..., -1:])], axis=2)
        lines = np.roll(fft.irfft(fft.rfft(wide) * gains, length), _PADDING - 2, axis=2)[..., : filtered.shape[2] - 4]
        filtered[first : first + 64, :, 2:-2] = gaussian_filter1d(lines, 1.0, axis=1, mode="nearest")
    return filtered


@functools.cache
def _pattern() -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets `[point, 3]` of a tile's points, and the matrix that averages an energy around each."""
    y, x = (np.indices((_SIDE, _SIDE)).reshape(2, -1) - (_SIDE - 1) / 2).astype(np.float32)
    near = np.exp(-((x - x[:, None]) ** 2 + (y - y[:, None]) ** 2) / 2.5)
    return _SPACING * np.c_[x, y, 0 * x], (1 - _WITHIN_TILE) * near / near.sum(axis=1)[:, None] + _WITHIN_TILE / x.size


def _view_weights(level: Level, pose: Pose, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights `[tile, view]` of a reconstruction, and those `[tile, phase, view]` of the mismatch.

    `u[tile, view]` is where the middle of each tile projects. The mismatch has two phases, the cosine and the sine of
    a ray's direction, because either changes its sign between opposite rays and together they leave out none.
    """
    angles, gaps = pose.angles_deg, np.diff(pose.angles_deg)
    step = float(np.median(gaps[gaps > 0]))
    spans = np.minimum(np.convolve(np.r_[step, gaps, step], [0.5, 0.5], "valid"), _TAPER_DEG) / 180
    turned, arc = angles - angles[0] + step / 2, angles[-1] - angles[0] + step
    fan_deg = np.rad2deg(pose.fan_angles(u)) if pose.nearness else np.zeros((1, 1))

    def faded(degrees: np.ndarray) -> np.ndarray:
        return ease(np.minimum(degrees, arc - degrees) / _TAPER_DEG)

    def on_detector(places: np.ndarray) -> np.ndarray:
        columns = (pose.center + places + 0.5) / level.bins[1]
        insets = [
            inset
            for inset, is_air in zip((columns, level.columns - columns), level.sees_air, strict=True)
            if not is_air
        ]
        return math.prod((ease((inset - _EDGE) / _TILE + 0.4) for inset in insets), start=np.ones_like(places))

    around = np.linspace(0, 360, 721)
    all_turns, here = faded(around + 360 * np.arange(math.ceil(arc / 360))[:, None]).sum(axis=0), on_detector(u)
    own = np.interp(turned % 360, around, all_turns) * here + 1e-9
    opposite = np.interp((turned + 180 - 2 * fan_deg) % 360, around, all_turns) * on_detector(-u)
    shares = spans * faded(turned) * here / np.maximum(own + opposite, 1)
    paired, bearing = shares * np.minimum(opposite / own, 1), np.deg2rad(angles - fan_deg)
    phases = np.stack([paired * np.cos(bearing), paired * np.sin(bearing)], axis=1)
    return shares.astype(np.float32), phases.astype(np.float32)


def _derivatives(samples: np.ndarray, phases: np.ndarray, moves: np.ndarray, floor: float) -> tuple[np.ndarray, ...]:
    """Return each tile's slopes, curvature and stiffness, from `samples[tile, point, derivative, view]`."""
    count, points, _, views = samples.shape
    (terms, axes), averaging = moves.shape[1:3], _pattern()[1]
    mismatch = phases @ samples[:, :, 0].swapaxes(1, 2)  # [tile, phase, point]
    pulls = (phases[:, :, None, None] * moves[:, None]).reshape(count, -1, axes * views)
    changes = pulls @ samples[:, :, 1 : 1 + axes].reshape(count, points, -1).swapaxes(1, 2)
    changes = changes.reshape(count, -1, terms, points)  # [tile, phase, term, point]
    energy = (mismatch**2).sum(axis=1) @ averaging.T + floor
    weights = ((1 / energy) @ averaging)[:, None]
    growth = (mismatch[:, :, None] * changes).sum(axis=1) @ averaging.T / energy[:, None]
    stiffness = ((changes * weights[:, None]) @ changes.swapaxes(2, 3)).sum(axis=1)
    # The views' own curvature takes out of the stiffness what noise has put there.
    bends = (mismatch * weights) @ samples[:, :, 1 + axes :].reshape(count, points, -1)
    bends = (bends.reshape(count, -1, 2 * axes - 1, views) * phases[:, :, None]).sum(axis=1)
    bent = np.stack([(moves * bends[:, None, k : k + axes]).sum(axis=2) for k in range(axes)], axis=2)
    second = bent.reshape(count, terms, -1) @ moves.reshape(count, terms, -1).swapaxes(1, 2)
    curvature = stiffness + second - 2 * growth @ growth.swapaxes(1, 2)
    return growth.sum(axis=2), curvature, stiffness


class OppositeViews:
    """The criterion on one level, with as many of the most detailed tiles as `work` samples of the views allow."""

    def __init__(self, level: Level, pose: Pose, course: Course, work: float) -> None:
        self._level, self._course = level, course
        filtered = {id(band.views): band.views for band in level.bands}
        filtered = {key: _filtered(views) for key, views in filtered.items()}
        self._bands = [band._replace(views=filtered[id(band.views)]) for band in level.bands]
        self._floor = _FLOOR * float(np.mean([np.mean(views[::4] ** 2) for views in filtered.values()])) + 1e-30
        pose = level.reduced(pose, course)[0]
        tiles = [self._on_detector(band, pose, self._grid(pose, band.height)) for band in self._bands]
        rated = [self._rated(band, pose, some) for band, some in zip(self._bands, tiles, strict=True)]
        ranked = np.sort(np.concatenate([[0], *(contrasts for contrasts, _ in rated)]))[::-1]
        least = ranked[min(int(work / _SIDE**2 / len(pose.angles_deg)), len(ranked) - 1)]
        self._tiles = [
            (some[own > least], own[own > least], shares[own > least])
            for some, (own, shares) in zip(tiles, rated, strict=True)
        ]

    def _rated(self, band: Band, pose: Pose, tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each tile's worth, and the share of its detail that is not symmetric about the axis."""
        whole, mean = self._contrasts(band, pose, tiles), band.views.mean(axis=0)
        band.views[:] -= mean
        turning = np.minimum(self._contrasts(band, pose, tiles), whole)
        band.views[:] += mean
        return turning + _ROUND_WORTH * whole, ((turning / (whole + 1e-30)) ** 2).astype(np.float32)

    def _grid(self, pose: Pose, height: float) -> np.ndarray:
        """Return the middles `[tile, 3]` of the tiles that cover the field of view at this height."""
        width = self._level.bins[1]
        sides = (pose.center, self._level.columns * width - pose.center)
        radius = max(sides) / math.hypot(1, max(sides) * pose.nearness)
        radius -= 0 if self._level.sees_air[int(np.argmax(sides))] else _EDGE * width
        count = max(math.ceil(2 * radius / (_TILE * width)), 1)
        y, x = (np.indices((count, count)).reshape(2, -1) - (count - 1) / 2) * _TILE * width
        return np.c_[x, y, 0 * x + height][np.hypot(x, y) < radius].astype(np.float32)

    def _on_detector(self, band: Band, pose: Pose, tiles: np.ndarray) -> np.ndarray:
        """Return the tiles whose blurred shadows stay within the band's rows."""
        if not self._level.has_rows or not len(tiles):
            return tiles
        rows = self._level.places(band, *pose.places(pose.project(tiles)))[0]
        return tiles[(rows.min(axis=1) > 1.4) & (rows.max(axis=1) < band.views.shape[1] - 2.4)]

    def _sampled(self, band: Band, pose: Pose, points: np.ndarray) -> np.ndarray:
        """Return `[point, derivative, view]` of the filtered views."""
        from geometry.kernels.splines import sample_views

        seen = pose.project(points)
        rows, cols = self._level.places(band, *pose.places(seen))
        samples = np.empty((len(cols), 6 if self._level.has_rows else 3, cols.shape[1]), np.float32)
        sample_views(band.views, cols + _PADDING, rows, samples)
        if pose.nearness:  # This power of the magnification gives an edge the same contrast from both sides.
            samples *= (seen.zoom**2 * np.sqrt(seen.zoom))[:, None]
        return samples

    def _contrasts(self, band: Band, pose: Pose, tiles: np.ndarray) -> np.ndarray:
        """Return how much detail each tile holds, from a few of its points. Detail that varies by row counts extra."""
        offsets, contrasts = self._level.bins[1] * _pattern()[0][[1, 10, 14, 21, 25, 34]], [np.zeros(0)]
        for first in range(0, len(tiles), step := max(_SAMPLES_AT_ONCE // len(offsets) // len(pose.angles_deg), 1)):
            samples = self._sampled(band, pose, (tiles[first : first + step, None] + offsets).reshape(-1, 3))
            sums = samples[:, : 2 + self._level.has_rows].mean(axis=2)[:, ::2] * (1, 3)[: 1 + self._level.has_rows]
            contrasts.append(np.sqrt((sums**2).reshape(len(sums) // len(offsets), -1).sum(axis=1)))
        return np.concatenate(contrasts)

    def equations(self, pose: Pose, terms: list[int]) -> Equations | None:
        """Return the derivatives of the score at this pose, or None if no tile can be seen."""
        level, (pose, course) = self._level, self._level.reduced(pose, self._course)
        units, parts, squares = [level.bins[1], level.bins[0]][: 1 + level.has_rows], [], []
        step = max(1, _SAMPLES_AT_ONCE // (_SIDE**2 * len(pose.angles_deg)))
        for band, (tiles, _, turning) in zip(self._bands, self._tiles, strict=True):
            if len(tiles):
                shares, phases = _view_weights(level, pose, pose.project(tiles).u)
                moves = np.ascontiguousarray(relative_moves(pose, course, tiles, shares, units)[:, terms])
                squares.append(mean_squares(moves, shares))
                moves[:, np.isin(terms, _BLIND_TO_ROUND)] *= turning[:, None, None, None]
                for some in (slice(first, first + step) for first in range(0, len(tiles), step)):
                    points = tiles[some, None] + level.bins[1] * _pattern()[0]
                    samples = self._sampled(band, pose, points.reshape(-1, 3))
                    samples = samples.reshape(*points.shape[:2], *samples.shape[1:])
                    parts.append(_derivatives(samples, phases[some], moves[some], self._floor))
        if not parts:
            return None
        slopes, curvatures, stiffnesses = (np.concatenate(part).astype(float) for part in zip(*parts, strict=True))
        each, contrasts = np.concatenate(squares, axis=1), np.concatenate([own for _, own, _ in self._tiles])
        sizes = np.multiply(units, (1, pose.aspect)[: len(units)])
        harm = np.einsum("a,t,atij->ij", sizes**2, contrasts / contrasts.sum(), each)
        # The tiles' scatter is the sandwich estimate of the error. The stiffness stands in for it where tiles are few.
        stiffness = stiffnesses.sum(axis=0)
        scatter = slopes - stiffnesses @ inverse(stiffness) @ slopes.sum(axis=0)
        variance, blur = scatter.T @ scatter + stiffness, each.sum(axis=0).mean(axis=0)
        return Equations(slopes.sum(axis=0), variance, curvatures.sum(axis=0), stiffness, blur, harm)
