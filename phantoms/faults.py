"""The faults of real scans, added to simulated ones."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from geometry.checks import InputError, finite, one_of


class Fault(NamedTuple):
    usual: float
    lowest: float
    highest: float
    meaning: str


FAULTS = {
    "spots": Fault(0.001, 0, 0.2, "this share of the rays is hit, in one to three cells"),
    "flat-spots": Fault(0.01, 0, 0.2, "this share of the cells is hit in one of ten flats"),
    "lost-views": Fault(0.01, 0, 0.5, "this share of the views, in one run, has no beam"),
    "dim-views": Fault(0.01, 0, 0.5, "this share of the views, in one run, has 30 % of the beam"),
    "fade": Fault(0.2, 0, 0.95, "the beam loses this share over the scan"),
    "top-up": Fault(0.05, 0, 0.95, "the beam loses this share, and is restored, four times"),
    "flicker": Fault(0.03, 0, 0.5, "the beam varies by this share from view to view"),
    "exposure": Fault(5, 0.01, 100, "the views are exposed this many times as long as the flats"),
    "rings": Fault(0.01, 0, 0.5, "the gain of every cell is off by about this share"),
    "broad-rings": Fault(0.03, 0, 0.5, "three bands, 2 to 6 % of the detector wide, are off by about this share"),
    "partial-rings": Fault(0.05, 0, 0.5, "five cells of each row are off by about this share, for a part of the scan"),
    "dead-cells": Fault(0.01, 0, 0.2, "this share of the cells responds a tenth as much as it should"),
    "blur": Fault(0.8, 0, 8, "a scintillator spreads signal and noise by a Gaussian of this many cells"),
    "jitter": Fault(2, 0, 100, "each view is displaced at random by about this many cells each way"),
    "drift": Fault(3, 0, 100, "the views move by this many cells each way in the course of the scan"),
    "lean": Fault(2, -20, 20, "the axis leans on the detector by these degrees, which the file does not state"),
    "reverse": Fault(1, 1, 1, "the scan turns the other way than the file states"),
}
Faults = Mapping[str, float | None] | Iterable[str] | str
_FLATS, _DIM, _TOP_UPS, _BANDS, _PARTIAL_CELLS, _DEAD_RESPONSE = 10, 0.3, 4, 3, 5, 0.1


def checked_faults(faults: Faults | None) -> dict[str, float]:
    """The strength of each fault.

    >>> checked_faults("spots, fade=0.1"), checked_faults({"lean": None})
    ({'spots': 0.001, 'fade': 0.1}, {'lean': 2.0})
    """
    if isinstance(faults, str):
        faults = faults.split(",")
    if not isinstance(faults, Mapping):
        texts = dict(text.partition("=")[::2] for text in map(str, faults or ()))
        try:
            faults = {name: float(text) if text.strip() else None for name, text in texts.items()}
        except ValueError:
            raise InputError("A fault's strength must be a number, as in --faults spots=0.002,rings.") from None
    strengths = {}
    for given, strength in faults.items():
        name = one_of("fault", str(given).replace("_", "-"), FAULTS)
        fault = FAULTS[name]
        strengths[name] = finite(f"The fault {name}", fault.usual if strength is None else strength)
        if not fault.lowest <= strengths[name] <= fault.highest:
            raise InputError(f"The fault {name} must be from {fault.lowest} to {fault.highest}: {fault.meaning}.")
    return strengths


def displacements(views: int, jitter: float, drift: float, seed: int) -> np.ndarray:
    """`[view, (rows, columns)]`."""
    elapsed = np.linspace(0, 1, views)
    slow = drift * np.c_[1 - np.exp(-3 * elapsed), np.sin(4 * elapsed) / 1.76]
    return slow - slow.mean(axis=0) + jitter * np.random.default_rng([seed, 2]).normal(size=(views, 2))


def _beam_strengths(views: int, faults: dict[str, float], draw: np.random.Generator) -> np.ndarray:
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
    return draw.choice([-1, 1], shape) * draw.uniform(0.7, 1.3, shape)


def _steady_gains(shape: tuple[int, int], faults: dict[str, float], draw: np.random.Generator) -> np.ndarray:
    gains, cells = np.exp(faults.get("rings", 0) * draw.normal(size=shape)), shape[1]
    for size in _signed_sizes(draw, (_BANDS,)):
        first, width = int(draw.uniform(0.1, 0.85) * cells), max(2, round(draw.uniform(0.02, 0.06) * cells))
        gains[:, first : first + width] *= 1 + faults.get("broad-rings", 0) * size
    is_hit = draw.random(shape) < faults.get("flat-spots", 0)
    return gains / (1 + is_hit * draw.uniform(0.5, 10, shape) / _FLATS)


def _hits(shape: tuple[int, int], share: float, draw: np.random.Generator) -> np.ndarray:
    """What hits add to one view, in open beams: from a fifth to ten."""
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


def measure_with_faults(integrals: np.ndarray, photons: float, faults: dict[str, float], seed: int) -> None:
    """Replace `integrals[view, row, col]` by what a faulty instrument makes of them. The geometry is the caller's."""
    from scipy.ndimage import gaussian_filter

    views, rows, cells = integrals.shape
    noise, draw = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    strengths, gains = _beam_strengths(views, faults, draw), _steady_gains((rows, cells), faults, draw)
    is_dead = draw.random((rows, cells)) < faults.get("dead-cells", 0)
    drifts = (rows, _PARTIAL_CELLS)
    drifting = (np.arange(rows)[:, None], draw.integers(cells // 10, cells - cells // 10, drifts))
    drift_sizes, drift_starts = (
        faults.get("partial-rings", 0) * _signed_sizes(draw, drifts),
        draw.uniform(0, 0.7, drifts),
    )
    drift_ends = drift_starts + draw.uniform(0.25, 0.6, drifts)
    for number, view in enumerate(integrals):
        counts = noise.poisson(photons * strengths[number] * np.exp(-view.astype(np.float64))).astype(np.float64)
        counts = gaussian_filter(counts, faults.get("blur", 0), mode="nearest") * gains
        counts[drifting] *= 1 + drift_sizes * ((drift_starts <= number / views) & (number / views < drift_ends))
        counts[is_dead] = _DEAD_RESPONSE * counts[is_dead] + (1 - _DEAD_RESPONSE) * photons / 2
        counts += photons * _hits((rows, cells), faults.get("spots", 0), draw)
        view[:] = np.log(photons / np.maximum(counts, 0.5))
