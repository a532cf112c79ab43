"""The Wiener post-filter of `fbp-tv`: a local filter in frequency bands, with the TV result as its pilot estimate.

Total variation leaves blotches in smooth regions and flattens texture. So the TV result and its residual (the FBP slice
less that result) are each split into four octaves within the slice, and each octave into a high-pass and a low-pass
band along z. Where a band is weak against the noise ("calm"), it is attenuated. Where it is strong ("busy"), some of
its residual is added back ("refilled").
"""

import numpy as np

from geometry.kernels.compile import helper
from geometry.kernels.planes import Span, blur, mean_of_slices
from geometry.kernels.vectors import LANES, larger, load, store

OCTAVES, BANDS = 4, 7  # the eighth band, which is low-pass along every axis, is only refilled
# The first planes of a slice's octaves, its residual's octaves and its bands' amplitudes. Before `split`, the TV result
# is in PARTS and the FBP slice in RESIDUALS.
PARTS, RESIDUALS, SIZES = 0, OCTAVES, 2 * OCTAVES
# The columns of `gains[band]`, which are fitted with `TvParameters`. A band's amplitude is measured with the fraction
# PILOT of its residual added. Below CALM_BELOW times the noise the band is calm, and loses the fraction FADING. The
# last two are the fractions of the residual that are added back where it is busy and where it is calm.
PILOT, CALM_BELOW, FADING, BUSY_REFILL, CALM_REFILL = range(5)


@helper
def _subtract(plane: np.ndarray, other: np.ndarray, span: Span) -> None:
    for at in range(span.first, span.stop, LANES):
        store(plane, at, load(plane, at) - load(other, at))


@helper
def split(here: np.ndarray, span: Span) -> None:
    """Split a slice's TV result and its residual into octaves, in place, as differences of successive blurs."""
    _subtract(here[RESIDUALS], here[PARTS], span)
    for first in (PARTS, RESIDUALS):
        for octave in range(OCTAVES - 1):
            blur(here[first + octave], here[first + octave + 1], span, 1 << octave, 0.25)
            _subtract(here[first + octave], here[first + octave + 1], span)


@helper
def _split_along_z(slices: tuple, plane: int, at: int, nearness: np.float32) -> tuple:
    """Return the high-pass and the low-pass part, along z, of a vector of one plane."""
    below, here, above = slices
    steady = mean_of_slices(below[plane], here[plane], above[plane], at, nearness)
    return load(here[plane], at) - steady, steady


@helper
def measure(slices: tuple, spare: np.ndarray, span: Span, gains: np.ndarray, nearness: np.float32) -> None:
    """Store the amplitude of each band: the local mean of its absolute value within the slice."""
    for octave in range(OCTAVES):
        first, halves = 2 * octave, min(2, BANDS - 2 * octave)
        pilots = gains[first, PILOT], gains[first + halves - 1, PILOT]
        for at in range(span.first, span.stop, LANES):
            parts = _split_along_z(slices, PARTS + octave, at, nearness)
            residuals = _split_along_z(slices, RESIDUALS + octave, at, nearness)
            changing, steady = parts[0] + residuals[0] * pilots[0], parts[1] + residuals[1] * pilots[1]
            store(spare[0], at, larger(changing, changing * -1.0))
            store(spare[1], at, larger(steady, steady * -1.0))
        for half in range(halves):
            blur(spare[half], spare[2], span, 1, 0.25)
            blur(spare[2], slices[1][SIZES + first + half], span, 2, 0.25)


@helper
def _gains_of(gains: np.ndarray, band: int) -> tuple:
    own = gains[band]
    return own[CALM_BELOW], own[FADING], own[BUSY_REFILL], own[CALM_REFILL] - own[BUSY_REFILL]


@helper
def _filtered_band(
    part: np.ndarray, residual: np.ndarray, size: np.ndarray, noise: np.ndarray, gains: tuple
) -> np.ndarray:
    """Return one band after filtering, given its residual, its local amplitude `size` and the local noise."""
    calm_below, fading, busy_refill, further_refill = gains
    level = noise * calm_below
    calm = level * level / (level * level + size * size)
    return part + residual * busy_refill + calm * (residual * further_refill - part * fading)


@helper
def combine(
    slices: tuple,
    noise: np.ndarray,
    total: np.ndarray,
    span: Span,
    gains: np.ndarray,
    refill: float,
    nearness: np.float32,
) -> None:
    """Filter every band of the middle one of three slices, and write their sum to the plane `total`."""
    below, here, above = slices
    total[span.first : span.stop] = 0
    for octave in range(OCTAVES):
        first, second = SIZES + 2 * octave, SIZES + min(2 * octave + 1, BANDS - 1)
        changing, steady = _gains_of(gains, first - SIZES), _gains_of(gains, second - SIZES)
        if first == second:
            steady = np.float32(1), np.float32(0), np.float32(refill), np.float32(0)
        for at in range(span.first, span.stop, LANES):
            parts, local = _split_along_z(slices, PARTS + octave, at, nearness), load(noise, at)
            residuals = _split_along_z(slices, RESIDUALS + octave, at, nearness)
            size = mean_of_slices(below[first], here[first], above[first], at, nearness)
            value = load(total, at) + _filtered_band(parts[0], residuals[0], size, local, changing)
            size = mean_of_slices(below[second], here[second], above[second], at, nearness)
            store(total, at, value + _filtered_band(parts[1], residuals[1], size, local, steady))
