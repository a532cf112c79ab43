"""From stored values to line integrals: flat, dark, logarithm, air offset and binning."""

from dataclasses import dataclass, replace

import numpy as np

from ctrecon.io.recording import Recording
from ctrecon.prepare.edges import air_edge, clearest_level, inspect_edges, looks_like_intensity
from geometry.checks import LARGEST, InputError


@dataclass(frozen=True, eq=False)
class Correction:
    """`flat` and `dark` are `[row, col]`. Intensities without a flat are divided by `open_beam`."""

    is_intensity: bool = False
    flat: np.ndarray | None = None
    dark: np.ndarray | None = None
    open_beam: float = 1.0
    offset: float = 0.0

    def apply(self, raw: np.ndarray, rows: np.ndarray, bins: tuple[int, int] = (1, 1)) -> np.ndarray:
        """Integrals of `raw[view, row, col]`, the detector's `rows`, binned. Unusable rays are NaN."""
        with np.errstate(all="ignore"):
            values = raw if self.dark is None else raw - self.dark[rows]
            usable = np.abs(values) < LARGEST
            if self.is_intensity:
                dark = 0 if self.dark is None else self.dark[rows]
                open_beam = np.float32(self.open_beam) if self.flat is None else self.flat[rows] - dark
                usable &= (values > 0) & (open_beam > 0) & (open_beam < LARGEST)
                values = values / open_beam
            values = _binned(values, usable, bins)
            if self.is_intensity:
                np.negative(np.log(np.maximum(values, np.float32(1e-30), out=values), out=values), out=values)
            values -= np.float32(self.offset)
        return values


def _binned(values: np.ndarray, usable: np.ndarray, bins: tuple[int, int]) -> np.ndarray:
    if bins == (1, 1):
        return np.where(usable, values, np.float32(np.nan))
    rows, cols = values.shape[1] // bins[0], values.shape[2] // bins[1]

    def sums(array: np.ndarray) -> np.ndarray:
        whole = array[:, : rows * bins[0], : cols * bins[1]]
        stacked = whole.reshape(len(array), rows, bins[0], -1).sum(axis=2, dtype=np.float32)
        return stacked.reshape(len(array), rows, cols, bins[1]).sum(axis=3)

    return sums(np.where(usable, values, 0)) / sums(usable)


def choose_correction(
    recording: Recording,
    signal: str | None,
    flat: np.ndarray | None,
    dark: np.ndarray | None,
    sample: np.ndarray,
    rows: np.ndarray,
    guesses: list[str],
    warnings: list[str],
) -> Correction:
    """Decide from the `sample[view, row, col]` of detector `rows` whatever `signal` and the file leave open."""

    def integrals(correction: Correction) -> np.ndarray:
        values = correction.apply(sample, rows).transpose(1, 0, 2)
        return values[np.isfinite(values).any(axis=(1, 2))]

    stored = integrals(Correction(dark=dark))
    if signal is None:
        is_intensity = flat is not None or dark is not None or (len(stored) > 0 and looks_like_intensity(stored))
        if flat is None and dark is None:
            edges = "brighter than the middle, so the data are intensities"
            reason = edges if is_intensity else "no brighter than the middle, so the data are line integrals"
            guesses.append(f"The edges are {reason}. --signal overrides.")
    else:
        is_intensity = signal == "intensity"
    correction = Correction(True, flat, dark, recording.open_beam or 1.0) if is_intensity else Correction()
    if not len(stored):
        return correction
    if not len(values := integrals(correction)):
        raise InputError(
            "No intensity is above the dark level, or no flat is. Check --flat and --dark; "
            "for data that already are line integrals give --signal integrals."
        )
    if is_intensity and flat is None and recording.open_beam is None:
        air = air_edge(inspect_edges(stored), brightest=True)
        level = air.level if air and air.level > 0 else float(np.nanpercentile(stored[stored > 0], 99.9))
        if air:
            guesses.append(f"The open beam reads {level:.6g} at the edges. --flat overrides.")
        else:
            warnings.append(
                f"No edge shows the open beam, so the brightest rays ({level:.6g}) stand for it. Give --flat."
            )
        return replace(correction, open_beam=level)
    air = None if recording.calibrated else air_edge(inspect_edges(values), brightest=False)
    if not air or abs(air.level) <= 5 * air.error + 1e-3 * (np.nanmax(values) - np.nanmin(values)):
        return correction
    # Air cannot lie above most rays, unless the object is negative.
    if not np.nanstd(values) or (is_intensity and air.level > np.nanmean(values)):
        return correction
    level = clearest_level(values, air.level) if is_intensity else air.level
    guesses.append(f"Air reads {level:.6g}; that is subtracted. --air overrides.")
    return replace(correction, offset=level)
