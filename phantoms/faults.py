"""The faults of real scans, added to simulated ones."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from geometry.checks import InputError, finite, one_of


class Fault(NamedTuple):
    """A fault's default strength, the range that is allowed, and what the strength means."""

    usual: float
    lowest: float
    highest: float
    meaning: str


FAULTS = {
    "zingers": Fault(0.001, 0, 0.2, "this fraction of the rays is hit by a zinger, one to three pixels wide"),
    "flat-zingers": Fault(0.01, 0, 0.2, "this fraction of the detector pixels has a zinger in one of ten flats"),
    "lost-views": Fault(0.01, 0, 0.5, "this fraction of the views, in one run, has no beam"),
    "dim-views": Fault(0.01, 0, 0.5, "this fraction of the views, in one run, has 30 % of the beam"),
    "fade": Fault(0.2, 0, 0.95, "the beam loses this fraction over the scan"),
    "top-up": Fault(0.05, 0, 0.95, "the beam loses this fraction, and is restored, four times"),
    "flicker": Fault(0.03, 0, 0.5, "the beam varies by this fraction from view to view"),
    "exposure": Fault(5, 0.01, 100, "the views are exposed this many times as long as the flats"),
    "rings": Fault(0.01, 0, 0.5, "the gain of every detector pixel is off by about this fraction"),
    "broad-rings": Fault(0.03, 0, 0.5, "three bands, 2 to 6 % of the detector wide, are off by about this fraction"),
    "partial-rings": Fault(0.05, 0, 0.5, "five pixels a row are off by about this fraction, for part of the scan"),
    "dead-pixels": Fault(0.01, 0, 0.2, "this fraction of the detector pixels responds a tenth as much as it should"),
    "blur": Fault(0.8, 0, 8, "a scintillator spreads signal and noise by a Gaussian of this many pixels"),
    "jitter": Fault(2, 0, 100, "each view is displaced at random by about this many pixels each way"),
    "drift": Fault(3, 0, 100, "the views move by this many pixels each way in the course of the scan"),
    "rise": Fault(3, -100, 100, "the views move steadily along the axis, by this many rows in all"),
    "axis-tilt": Fault(2, -20, 20, "the axis tilts in the detector's plane by these degrees, unstated in the file"),
    "reverse": Fault(1, 1, 1, "the scan turns the other way than the file states"),
    "arc": Fault(0.015, -0.5, 1, "the stage turns this fraction farther than the file states, about its mean angle"),
    "distance": Fault(-0.2, -0.8, 10, "source and detector are this fraction farther from the axis than stated"),
    "out-of-plane": Fault(2, -9, 9, "the axis tilts toward the source by these degrees, unstated in the file"),
    "slant": Fault(4, -30, 30, "the detector is turned about the axis's direction by these degrees, unstated"),
    "lens": Fault(3, -20, 20, "a lens moves the detector's corners inward by this many pixels"),
    "moving-flats": Fault(1, 0, 10, "stripes in the beam shake by about this many rows, in the views as in 40 flats"),
    "radians": Fault(1, 1, 1, "the file holds radians, and calls them degrees"),
    "sideways": Fault(1, 1, 1, "the file's rows and columns are swapped, so that the axis lies across the images"),
}
OF_FILES = ("radians", "sideways")
# Older spellings, which stay valid. Strengths are keyed by these, because a simulation's JSON records them so.
MAIN_SPELLINGS = {"spots": "zingers", "flat-spots": "flat-zingers", "lean": "axis-tilt", "dead-cells": "dead-pixels"}
_RECORDED_NAMES = {main: older for older, main in MAIN_SPELLINGS.items()}
Faults = Mapping[str, float | None] | Iterable[str] | str
# The fixed numbers in the descriptions above.
_SHAKEN_FLATS, _STRIPE_ROWS, _STRIPE_DEPTH = 40, 2.5, 0.15
_FLATS, _DIM, _TOP_UPS, _BANDS, _PARTIAL_RINGS, _DEAD_RESPONSE = 10, 0.3, 4, 3, 5, 0.1


def checked_faults(faults: Faults | None) -> dict[str, float]:
    """Return the strength of each fault, from text such as "zingers,rings=0.02", a list of such items or a mapping.

    A fault without a strength gets its default. A fault with two spellings is returned under the older one.

    >>> checked_faults("zingers, fade=0.1"), checked_faults({"lean": None})
    ({'spots': 0.001, 'fade': 0.1}, {'lean': 2.0})
    """
    if isinstance(faults, str):
        faults = faults.split(",")
    if not isinstance(faults, Mapping):
        texts = dict(text.partition("=")[::2] for text in map(str, faults or ()))
        try:
            faults = {name: float(text) if text.strip() else None for name, text in texts.items()}
        except ValueError:
            raise InputError("A fault's strength must be a number, as in --faults zingers=0.002,rings.") from None
    strengths = {}
    for given, strength in faults.items():
        spelling = str(given).replace("_", "-")
        name = one_of("fault", MAIN_SPELLINGS.get(spelling.strip().lower(), spelling), FAULTS)
        fault = FAULTS[name]
        value = finite(f"The fault {name}", fault.usual if strength is None else strength)
        if not fault.lowest <= value <= fault.highest:
            raise InputError(f"The fault {name} must be from {fault.lowest} to {fault.highest}: {fault.meaning}.")
        strengths[_RECORDED_NAMES.get(name, name)] = value
    return strengths


def displacements(views: int, jitter: float, drift: float, rise: float, seed: int) -> np.ndarray:
    """Return each view's displacement by jitter and drifts, `[view, (rows, columns)]`, in detector pixels."""
    elapsed = np.linspace(0, 1, views)
    # The rows settle, and the columns swing. The sine spans 1.76 over the scan, so each spans about `drift`.
    slow = drift * np.c_[1 - np.exp(-3 * elapsed), np.sin(4 * elapsed) / 1.76] + np.outer(elapsed, (rise, 0))
    return slow - slow.mean(axis=0) + jitter * np.random.default_rng([seed, 2]).normal(size=(views, 2))


def _beam_strengths(views: int, faults: dict[str, float], draw: np.random.Generator) -> np.ndarray:
    """Return the beam's intensity in each view, relative to the flat field."""
    elapsed = np.arange(views) / views
    strengths = faults.get("exposure", 1) * (1 - faults.get("fade", 0) * elapsed)
    strengths *= 1 - faults.get("top-up", 0) * (elapsed * _TOP_UPS % 1)
    strengths *= np.exp(faults.get("flicker", 0) * draw.normal(size=views))
    for name, share in (("lost-views", 0.0), ("dim-views", _DIM)):
        count = int(np.ceil(faults.get(name, 0) * views))
        first = draw.integers(views - count + 1)
        strengths[first : first + count] *= share
    return strengths


def _signed_sizes(draw: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return random factors of either sign, within 30 % of 1 in size."""
    return draw.choice([-1, 1], shape) * draw.uniform(0.7, 1.3, shape)


def _steady_gains(shape: tuple[int, int], faults: dict[str, float], draw: np.random.Generator) -> np.ndarray:
    """Return the gain `[row, col]` that flat-field correction leaves in each detector pixel, which causes rings."""
    gains, cells = np.exp(faults.get("rings", 0) * draw.normal(size=shape)), shape[1]
    for size in _signed_sizes(draw, (_BANDS,)):
        first, width = int(draw.uniform(0.1, 0.85) * cells), max(2, round(draw.uniform(0.02, 0.06) * cells))
        gains[:, first : first + width] *= 1 + faults.get("broad-rings", 0) * size
    is_hit = draw.random(shape) < faults.get("flat-spots", 0)
    return gains / (1 + is_hit * draw.uniform(0.5, 10, shape) / _FLATS)


def _zingers(shape: tuple[int, int], share: float, draw: np.random.Generator) -> np.ndarray:
    """Return what zingers add to one view, `[row, col]`. Their peaks are 0.2 to 10 times the open beam."""
    added = np.zeros((shape[0], shape[1] + 2))
    count = draw.poisson(share * added.size)
    rows, cols, widths = (
        draw.integers(shape[0], size=count),
        draw.integers(shape[1], size=count),
        draw.integers(1, 4, count),
    )
    sizes = np.exp(draw.uniform(np.log(0.2), np.log(10), count))
    for further in range(3):
        added[rows, cols + further] += sizes * (further < widths) / 2**further
    return added[:, : shape[1]]


def shaking_beam(frames: int, shape: tuple[int, int], shake: float, seed: int) -> Iterator[np.ndarray]:
    """Yield the beam `[row, col]` of each frame, over its mean level: long stripes that shake up and down."""
    from scipy.ndimage import gaussian_filter, shift

    draw, margin = np.random.default_rng([seed, 3]), math.ceil(4 * shake) + 1
    pattern = gaussian_filter(draw.normal(size=(shape[0] + 2 * margin, shape[1])), (_STRIPE_ROWS, shape[1] / 10))
    pattern *= _STRIPE_DEPTH / pattern.std()
    for _ in range(frames):
        yield np.exp(shift(pattern, (shake * draw.normal(), 0), mode="nearest")[margin:-margin])


def shaken_flats(shape: tuple[int, int], photons: float, shake: float, seed: int) -> np.ndarray:
    """Return the counts of the flats that a scan with the fault moving-flats is normalized by."""
    means = photons * np.array(list(shaking_beam(_SHAKEN_FLATS, shape, shake, seed)))
    return np.random.default_rng([seed, 4]).poisson(means).astype(np.float32)


def measure_with_faults(integrals: np.ndarray, photons: float, faults: dict[str, float], seed: int) -> None:
    """Replace `integrals[view, row, col]` by what a faulty instrument measures with `photons` in the open beam.

    `faults` comes from `checked_faults`. The caller applies the faults of geometry.
    """
    from scipy.ndimage import gaussian_filter

    views, rows, cells = integrals.shape
    noise, draw = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    strengths, gains = _beam_strengths(views, faults, draw), _steady_gains((rows, cells), faults, draw)
    is_dead = draw.random((rows, cells)) < faults.get("dead-cells", 0)
    drifts = (rows, _PARTIAL_RINGS)
    drifting = (np.arange(rows)[:, None], draw.integers(cells // 10, cells - cells // 10, drifts))
    drift_sizes, drift_starts = (
        faults.get("partial-rings", 0) * _signed_sizes(draw, drifts),
        draw.uniform(0, 0.7, drifts),
    )
    drift_ends = drift_starts + draw.uniform(0.25, 0.6, drifts)
    beams: Iterator[np.ndarray | float] = itertools.repeat(1.0)
    if "moving-flats" in faults:
        beams = itertools.islice(
            shaking_beam(_SHAKEN_FLATS + views, (rows, cells), faults["moving-flats"], seed), _SHAKEN_FLATS, None
        )
        gains *= photons / np.maximum(
            shaken_flats((rows, cells), photons, faults["moving-flats"], seed).mean(axis=0), 0.5
        )
    for number, (view, beam) in enumerate(zip(integrals, beams, strict=False)):
        counts = noise.poisson(photons * strengths[number] * beam * np.exp(-view.astype(np.float64))).astype(np.float64)
        counts = gaussian_filter(counts, faults.get("blur", 0), mode="nearest") * gains
        counts[drifting] *= 1 + drift_sizes * ((drift_starts <= number / views) & (number / views < drift_ends))
        counts[is_dead] = _DEAD_RESPONSE * counts[is_dead] + (1 - _DEAD_RESPONSE) * photons / 2
        counts += photons * _zingers((rows, cells), faults.get("spots", 0), draw)
        view[:] = np.log(photons / np.maximum(counts, 0.5))
