"""The denoising of `fbp-tv`: total variation (TV) and a Wiener post-filter, on one tile of a stack of FBP slices.

TV is minimized by primal-dual steps after Chambolle and Pock (2011), J. Math. Imaging Vis. 40, 120. Between groups of
steps the penalty adapts to the image: it is taken about the local mean gradient (the slope), so that ramps do not turn
into stairs, and its weight rises in smooth regions and falls at edges.

Each stage looks at most one slice up and down. So all stages run at once in a sliding window, each a slice behind the
one before, and only those few slices are held.
"""

from typing import NamedTuple

import numpy as np

from geometry.kernels import wiener
from geometry.kernels.compile import helper, kernel
from geometry.kernels.planes import GUARD_ROWS, Span, blur, blurred, mean_of_slices
from geometry.kernels.vectors import LANES, WIDE, count, larger, load, smaller, square_root, store

# The kinds of stage: initialize, take a primal-dual step, measure the gradients, adapt the penalty to them, and then
# the post-filter's three: split into bands, measure the bands, and combine them into the result.
BEGIN, STEP, GRADIENTS, GUIDE, SPLIT, MEASURE, END = range(7)
# The planes that are held for each slice. X is the estimate, DIRECT the FBP slice, and DUALS the dual variable of the
# three differences. RADIUS bounds the dual variable, and so is the local TV weight. SLOPES are the differences that
# cost nothing. EXCESS is the distance from them over the noise, and ROUGHNESS its local mean. The Wiener post-filter
# reuses all planes but the last two, which the slice above and the filter itself still need.
X, EXTRAPOLATED, RADIUS, EXCESS, DIRECT, ROUGHNESS, SLOPE_WEIGHT = range(7)
WEIGHTED_SLOPES, SLOPES, DUALS, NOISE, PLANES = 7, 10, 13, 16, 17
assert (X, DIRECT, DUALS + 2) == (wiener.PARTS, wiener.RESIDUALS, wiener.SIZES + wiener.BANDS)
NOISE_SPACING = WIDE  # pixels between the points of the noise map
_CHUNK = 512  # values that go through a whole step while they are in the first-level cache
_FLUSH = 2.0**-20  # adding and subtracting this keeps air from decaying into subnormal numbers, which are slow


class TvParameters(NamedTuple):
    """The constants of the TV stages. `benchmarks/fit_tv_parameters.py` fits all but `nearness` to simulated scans.

    Image values and thresholds are in multiples of the noise. A blur is the weight of each neighbour in a three-tap
    pass. "Calm" means smooth: the local gradients differ little from the slope.
    """

    start_blur: float  # turns the FBP slice into the first estimate
    start_limit: float  # the most that this blur may change a pixel
    step_size: float  # of the primal step
    dual_step_size: float
    pull: float  # the weight of the data term, which pulls toward the FBP slice at all frequencies
    broad_pull: float  # its extra weight at low frequencies, which the data determine more firmly
    lead: float  # the extrapolation factor, theta in Chambolle and Pock
    rounding: float  # Huber smoothing of the penalty's corner at zero
    first_radius: float  # the TV weight until the penalty is first adapted
    radius: float  # the TV weight after that, before its local adaptation
    calm_gain: float  # smooth regions raise the TV weight by up to this fraction
    calm_below: float  # the roughness at which they get half of that
    step_above: float  # a difference this large is an edge, and halves the TV weight
    slope_above: float  # differences above this hardly count toward the local slope
    slope_share: float  # the fraction of the local slope that costs nothing
    slope_blur: float  # the widest pass of the local mean that gives the slope
    calm_blur: float  # the widest pass of the local mean that gives the roughness
    refill: float  # the fraction of the residual's lowest band that the post-filter adds back
    rise: float  # the weight of differences between slices
    nearness: float  # the weight of neighbouring slices in local means: 0 for none, and 1 for equal weights


class Stage(NamedTuple):
    """One stage of the sliding window, which runs `lag` slices behind the newest slice.

    It also processes a halo of `below` and `above` slices around the wanted ones, for the stages after it.
    """

    kind: int
    lag: int
    below: int
    above: int


class Tile(NamedTuple):
    """One tile of a stack, in a ring buffer: slice z is `images[z % slots]`, and likewise in `bounds` and `noises`.

    The point `corner` of the noise map lies on the tile's first pixel. The stack has slices `low` up to `high`.
    Restored slice z overwrites slice `z - shift`, which is no longer needed.
    """

    images: np.ndarray
    bounds: np.ndarray
    noises: np.ndarray
    corner: tuple[int, int]
    low: int
    high: int
    shift: int


@helper
def _blur_widely(plane: np.ndarray, spare: np.ndarray, span: Span, share: float) -> None:
    """Blur a plane in place over a few pixels, in three passes whose taps lie 1, 2 and 4 pixels apart."""
    blur(plane, spare[0], span, 1, 0.25)
    blur(spare[0], spare[1], span, 2, 0.25)
    blur(spare[1], plane, span, 4, share)


@helper
def _begin(tile: Tile, z: int, here: np.ndarray, span: Span, parameters: TvParameters) -> None:
    """Load slice `z` and its interpolated noise map, and initialize the estimate, the dual variable and the slopes."""
    image, noises = tile.images[z % len(tile.images)], tile.noises[z % len(tile.images)]
    for row in range(len(image)):
        upper, down = tile.corner[0] + row // NOISE_SPACING, np.float32(row % NOISE_SPACING / NOISE_SPACING)
        for col in range(0, span.stride, LANES):
            at, k = span.first + row * span.stride + col, tile.corner[1] + col // NOISE_SPACING
            left = noises[upper, k] + down * (noises[upper + 1, k] - noises[upper, k])
            right = noises[upper, k + 1] + down * (noises[upper + 1, k + 1] - noises[upper, k + 1])
            noise = (count() + col % NOISE_SPACING) * ((right - left) / NOISE_SPACING) + left
            store(here[DIRECT], at, load(image, at - span.first))
            store(here[NOISE], at, noise)
            store(here[RADIUS], at, noise * parameters.first_radius)
    for at in range(span.first, span.stop, LANES):
        direct, limit = load(here[DIRECT], at), load(here[NOISE], at) * parameters.start_limit
        start = blurred(here[DIRECT], at, 1, span.stride, parameters.start_blur)
        start = smaller(larger(start, direct - limit), direct + limit)
        store(here[X], at, start)
        store(here[EXTRAPOLATED], at, start)
    for axis in range(3):
        here[DUALS + axis][:] = 0
        here[SLOPES + axis][:] = 0


@helper
def _excess(here: np.ndarray, above: np.ndarray, plane: int, at: int, stride: int, rise: float) -> tuple:
    """Return the forward differences to the next column, row and slice, each less its local slope."""
    value = load(here[plane], at)
    return (
        load(here[plane], at + 1) - value - load(here[SLOPES], at),
        load(here[plane], at + stride) - value - load(here[SLOPES + 1], at),
        (load(above[plane], at) - value) * rise - load(here[SLOPES + 2], at),
    )


@helper
def _primal_dual_step(
    below: np.ndarray,
    here: np.ndarray,
    above: np.ndarray,
    residual: np.ndarray,
    span: Span,
    parameters: TvParameters,
    bounds: tuple,
) -> None:
    """Take one Chambolle-Pock step on a slice: dual ascent and projection, primal descent, and extrapolation.

    `below` is the z component of the dual variable in the slice below, and `residual` is scratch.
    """
    stride, behind = span.stride, span.stride + WIDE
    across, down, up = here[DUALS], here[DUALS + 1], here[DUALS + 2]
    for first in range(span.first, span.stop + behind, _CHUNK):
        stop = min(first + _CHUNK, span.stop)
        for at in range(first, stop, LANES):
            u, v, w = _excess(here, above, EXTRAPOLATED, at, stride, parameters.rise)
            u, v = load(across, at) + u * parameters.dual_step_size, load(down, at) + v * parameters.dual_step_size
            w, radius = load(up, at) + w * parameters.dual_step_size, load(here[RADIUS], at)
            rounded = radius + load(here[NOISE], at) * parameters.rounding
            shrink = radius / larger(square_root(u * u + v * v + w * w), rounded)
            store(across, at, u * shrink)
            store(down, at, v * shrink)
            store(up, at, w * shrink)
        for at in range(first, stop, LANES):
            divergence = load(across, at) - load(across, at - 1) + load(down, at) - load(down, at - stride)
            divergence += (load(up, at) - load(below, at)) * parameters.rise
            store(residual, at, load(here[DIRECT], at) - load(here[X], at) - divergence * parameters.step_size)
        for at in range(max(first - behind, span.first), min(first + _CHUNK - behind, span.stop), LANES):
            x = load(here[DIRECT], at) + load(residual, at) * (parameters.pull - np.float32(1))
            x += blurred(residual, at, 1, stride, 0.25) * parameters.broad_pull
            x = (smaller(larger(x, bounds[0]), bounds[1]) + _FLUSH) - _FLUSH
            store(here[EXTRAPOLATED], at, x + (x - load(here[X], at)) * parameters.lead)
            store(here[X], at, x)


@helper
def _measure_gradients(
    here: np.ndarray, above: np.ndarray, spare: np.ndarray, span: Span, parameters: TvParameters
) -> None:
    """Store the local means, within the slice, of the roughness and of the differences that are not edges."""
    for at in range(span.first, span.stop, LANES):
        excess = _excess(here, above, X, at, span.stride, parameters.rise)
        size = square_root(excess[0] * excess[0] + excess[1] * excess[1] + excess[2] * excess[2])
        size = size / load(here[NOISE], at)
        steepness = size * (1 / parameters.slope_above)
        root = 1 / (1 + steepness * steepness)
        weight = larger(root, 1e-6) * larger(root, 1e-6)
        store(here[EXCESS], at, size)
        store(here[ROUGHNESS], at, size)
        store(here[SLOPE_WEIGHT], at, weight)
        for axis in range(3):
            store(here[WEIGHTED_SLOPES + axis], at, (excess[axis] + load(here[SLOPES + axis], at)) * weight)
    _blur_widely(here[ROUGHNESS], spare, span, parameters.calm_blur)
    for plane in (SLOPE_WEIGHT, WEIGHTED_SLOPES, WEIGHTED_SLOPES + 1, WEIGHTED_SLOPES + 2):
        _blur_widely(here[plane], spare, span, parameters.slope_blur)


@helper
def _mean(slices: tuple, plane: int, at: int, parameters: TvParameters) -> np.ndarray:
    """Return a vector of one plane, averaged over a slice and its two neighbours."""
    below, here, above = slices
    return mean_of_slices(below[plane], here[plane], above[plane], at, parameters.nearness)


@helper
def _adapt_penalty(slices: tuple, span: Span, parameters: TvParameters, is_last: bool) -> None:
    """Set a slice's slopes and local TV weight from the gradients that were measured in it and its neighbours."""
    here = slices[1]
    for at in range(span.first, span.stop, LANES):
        share = parameters.slope_share / _mean(slices, SLOPE_WEIGHT, at, parameters)
        for axis in range(2 if is_last else 3):
            store(here[SLOPES + axis], at, _mean(slices, WEIGHTED_SLOPES + axis, at, parameters) * share)
        roughness = _mean(slices, ROUGHNESS, at, parameters) * (1 / parameters.calm_below)
        steepness = load(here[EXCESS], at) * (1 / parameters.step_above)
        gain = (1 + parameters.calm_gain / (1 + roughness * roughness)) / (1 + steepness * steepness)
        store(here[RADIUS], at, load(here[NOISE], at) * larger(gain * parameters.radius, 1e-12))


@helper
def _end(total: np.ndarray, image: np.ndarray, span: Span, bounds: tuple) -> None:
    """Write the finished plane to `image`, clipped to the bounds."""
    for at in range(span.first, span.stop, LANES):
        store(image, at - span.first, smaller(larger(load(total, at), bounds[0]), bounds[1]))


@kernel
def restore_tile(
    tile: Tile,
    first: int,
    stop: int,
    stages: np.ndarray,
    parameters: TvParameters,
    gains: np.ndarray,
    ring: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Denoise slices `first` up to `stop` of a tile, in place.

    Each row of `stages` is a `Stage`, and `gains[band]` are the constants of the Wiener post-filter.
    `ring[slice, plane, index]` and `spare[4, index]` are scratch. Their guard rows must be zero, as must all of
    `spare[3]`. Each stage takes as many consecutive slices as the ring has room for, while the cache holds them.
    """
    rows, stride = tile.images.shape[1:]
    span = Span(GUARD_ROWS * stride, (GUARD_ROWS + rows) * stride, stride)
    batch = len(ring) - stages[-1, 1] - 2
    for newest in range(first - stages[0, 2], stop + stages[-1, 1], batch):
        for number in range(len(stages) * batch):
            kind, lag, lower, higher = stages[number // batch]
            z = newest + number % batch - lag
            if not max(first - lower, tile.low) <= z < min(stop + higher, tile.high):
                continue
            is_first, is_last = z == tile.low, z == tile.high - 1
            below, here = ring[(z - (not is_first)) % len(ring)], ring[z % len(ring)]
            above, slot = ring[(z + (not is_last)) % len(ring)], z % len(tile.images)
            bounds = tile.bounds[slot, 0], tile.bounds[slot, 1]
            if kind == BEGIN:
                _begin(tile, z, here, span, parameters)
            elif kind == STEP:
                _primal_dual_step(
                    spare[3] if is_first else below[DUALS + 2], here, above, spare[2], span, parameters, bounds
                )
            elif kind == GRADIENTS:
                _measure_gradients(here, above, spare, span, parameters)
            elif kind == GUIDE:
                _adapt_penalty((below, here, above), span, parameters, is_last)
            elif kind == SPLIT:
                wiener.split(here, span)
            elif kind == MEASURE:
                wiener.measure((below, here, above), spare, span, gains, parameters.nearness)
            else:
                wiener.combine(
                    (below, here, above), here[NOISE], spare[0], span, gains, parameters.refill, parameters.nearness
                )
                _end(spare[0], tile.images[(z - tile.shift) % len(tile.images)], span, bounds)
