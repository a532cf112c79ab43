"""The correction of beam hardening that makes a scan's own picture flat.

Inversion is linear, so the picture of a corrected scan is a sum of the pictures of its terms: the powers of the line
integrals, and their products with the path through a dense material. Their weights follow by least squares, from
what a true picture does: it is level within each piece of one material, and zero in air.
"""

from typing import NamedTuple

import numpy as np

from geometry.robust import robust_spread
from geometry.rough import Rough

_SMOOTHING = 1.0  # pixels
_EDGE_ABOVE, _FAINTEST_EDGE = 2.2, 0.012  # times the usual slope, and of the level over a pixel
_AIR_BELOW = 0.2  # of the light material's level
_DENSE_ABOVE, _LEAST_DENSE = 1.8, 12  # times that level; pixels
_SMALLEST_PIECE, _BLOCK = 6, 6  # pixels; the second is a side
_TEXTURED_ABOVE, _SOLID_PERCENT, _SOLID_ABOVE = 0.06, 20, 0.9
_ROUNDS, _OUTLIER_ABOVE = 12, 2.5


class Pieces(NamedTuple):
    """`values[block, term]` are means over `sizes` pixels of one piece. Piece 0 is all the air."""

    values: np.ndarray
    pieces: np.ndarray
    sizes: np.ndarray
    level: float


def light_level(picture: np.ndarray) -> float:
    """That of the commonest matter, even if a far denser one holds most of the mass."""
    values = picture[picture > 0]
    if not len(values):
        return 0.0
    level = float(np.median(values[values > 0.5 * np.percentile(values, 60)]))
    for _ in range(4):
        level = float(np.median(values[values > 0.5 * level]))
    return level


def dense_onset(picture: np.ndarray, level: float) -> tuple[float, float] | None:
    """The values between which a pixel turns from the light material into a far denser one, if there is one."""
    from scipy import ndimage

    if np.count_nonzero(cores := ndimage.binary_erosion(picture > _DENSE_ABOVE * level)) < _LEAST_DENSE:
        return None
    step = float(np.percentile(picture[cores], 25)) - level
    return level + 0.25 * step, level + 0.75 * step


def dense_paths(rough: Rough, picture: np.ndarray, onset: tuple[float, float]) -> np.ndarray:
    """Of all the scan's rays through the dense material, in widths of the field."""
    shares = np.clip((picture - onset[0]) / (onset[1] - onset[0]), 0, 1)
    return rough.widened(rough.project(shares)) / np.float32(rough.size)


def pieces_of(picture: np.ndarray, terms: np.ndarray) -> Pieces | None:
    """The edges of `picture` part its pieces, over blocks of which `terms[term, row, col]` are averaged."""
    from scipy import ndimage

    smooth, size = ndimage.gaussian_filter(picture, _SMOOTHING), len(picture)
    in_field = np.hypot(*(np.indices(picture.shape) - (size - 1) / 2)) < size / 2 - 3
    if not (level := light_level(smooth[in_field])) > 0:
        return None
    slopes, is_matter = np.hypot(*np.gradient(smooth)), smooth > _AIR_BELOW * level
    if not (is_matter & in_field).any():
        return None
    # In a finely porous body the usual slope is that of its pores, and only the top of its values is solid.
    inner = ndimage.binary_erosion(ndimage.binary_fill_holes(is_matter), iterations=3) & in_field
    steepest = max(_EDGE_ABOVE * np.percentile(slopes[is_matter & in_field], 35), _FAINTEST_EDGE * level)
    if steepest > _TEXTURED_ABOVE * level and inner.any():
        steepest = np.percentile(slopes[inner], _SOLID_PERCENT)
        window = 2 * (size // 32) + 1
        is_solid = (slopes < steepest) & (smooth > _SOLID_ABOVE * ndimage.grey_closing(smooth, window)) & inner
        is_air = ndimage.binary_erosion(~ndimage.binary_fill_holes(is_matter), iterations=3)
        pieces, is_used = is_solid.astype(int), (is_solid | is_air) & in_field
    else:
        is_calm = ndimage.uniform_filter(slopes, 3) < steepest * np.sqrt(np.maximum(smooth / level, 1))
        is_calm = ndimage.binary_erosion(is_calm)
        pieces = ndimage.label(is_calm & is_matter & in_field)[0]
        is_used = is_calm & in_field & ((np.bincount(pieces.ravel()) >= _SMALLEST_PIECE)[pieces])
    rows, cols = np.nonzero(is_used)
    keys, blocks, sizes = np.unique(
        (pieces[is_used] * size + rows // _BLOCK) * size + cols // _BLOCK, return_inverse=True, return_counts=True
    )
    if np.count_nonzero(keys >= size * size) < 4 * len(terms):
        return None
    values = np.stack([np.bincount(blocks, term[is_used]) / sizes for term in terms], axis=1)
    return Pieces(values, np.unique(keys // size**2, return_inverse=True)[1] + (keys.min() >= size**2), sizes, level)


class Flattening(NamedTuple):
    """`weights` are those of the terms, the first being 1. The other two are shares of the light material's level."""

    weights: np.ndarray
    before: float  # the unevenness that the terms can explain
    after: float  # all that is left


def flattening(found: list[Pieces], count: int) -> Flattening:
    """With the first `count` terms."""
    values, sizes = np.vstack([one.values[:, :count] for one in found]), np.concatenate([one.sizes for one in found])
    firsts = np.cumsum([0, *(one.pieces.max() for one in found)])
    pieces = np.concatenate(
        [(one.pieces + first) * (one.pieces > 0) for one, first in zip(found, firsts, strict=False)]
    )
    level = float(np.median([one.level for one in found]))
    is_light = (np.abs(values[:, 0] / level - 1) < 0.3) & (pieces > 0)
    levels = np.average(values[is_light], 0, sizes[is_light]) if is_light.any() else values[pieces > 0].mean(axis=0)
    # A dense piece has larger errors, and air must not outweigh a small object.
    usual = sizes / np.maximum(values[:, 0] / level, 1) ** 2
    usual[pieces == 0] *= min(1, sizes[pieces > 0].sum() / max(sizes[pieces == 0].sum(), 1))
    trust = np.ones(len(values))
    for _ in range(_ROUNDS):
        shares = usual * trust
        means = np.stack([np.bincount(pieces, shares * term) for term in values.T], axis=1)
        means = means / np.maximum(np.bincount(pieces, shares), 1e-30)[:, None]
        means[0] = 0
        departures = values - means[pieces]
        products = (departures * shares[:, None]).T @ departures
        # The least sum of squares that keeps the light material at its level.
        weights = np.linalg.solve(products + 1e-9 * np.diag(np.diag(products)) + 1e-30 * np.eye(count), levels)
        weights /= weights @ levels
        errors = departures @ weights * np.sqrt(usual / _BLOCK**2)
        trust = 1 / (1 + (errors / (_OUTLIER_ABOVE * robust_spread(errors[pieces > 0]) + 1e-9)) ** 2)
    in_matter = shares * (pieces > 0)
    after = np.average((departures @ weights) ** 2, weights=in_matter)
    before = np.average((departures[:, 0] / levels[0]) ** 2, weights=in_matter)
    return Flattening(weights / weights[0], float(np.sqrt(max(before - after, 0))), float(np.sqrt(after)))


def power_pictures(rough: Rough, sinogram: np.ndarray, top: float, degree: int) -> np.ndarray:
    """Of the line integrals as shares of `top`. Negative ones are noise, and get no higher powers."""
    shares = sinogram / np.float32(top)
    terms = [shares, *(np.maximum(shares, 0) ** power for power in range(2, degree + 1))]
    return np.stack([rough.invert(rough.lines(term)) for term in terms])
