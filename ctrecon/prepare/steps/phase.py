"""Single-distance phase retrieval for an object of one material.

The method is that of Paganin, Mayo, Gureyev, Miller and Wilkins (2002), Journal of Microscopy 206, 33-40.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Block, Domain, Found, Saved, ViewStep, neighbourhoods
from ctrecon.references import PAGANIN, Statement
from geometry.checks import InputError, positive
from geometry.fresnel import propagation_of
from geometry.masked import fill_masked
from geometry.robust import robust_spread
from geometry.trajectories import ConeBeam, VectorBeam
from geometry.units import Length

_HALO_LENGTHS = 7.0  # The halo in filter lengths. A thousandth of the kernel lies beyond it.
# A filter length below 0.1 pixel, or over half the detector's width, suggests a wrong unit.
_SHORTEST = 0.1
# It scales the remaining noise. It was fitted for the least error on simulated fringes, at 10³ to 10⁶ photons.
_NOISE_FACTOR = 0.3
# In cycles a pixel. The filtered noise harms as much as white noise with its density at this frequency.
_BLOTCH_FREQUENCY = 0.03
_EPSILON = np.finfo(np.float32).eps  # The transmission is kept between this and its inverse, so that all stays finite.


def _noise(context: PreprocessingContext) -> float:
    """Return the standard deviation of a binned line integral before the filter.

    It is measured between views, because fringes would count as noise along the detector.
    """
    steps = np.diff(context.every_view(), 2, axis=0)
    return robust_spread(steps[np.isfinite(steps)]) / math.sqrt(6 * context.binning.rows * context.binning.cols)


@dataclass(frozen=True, eq=False)
class RetrievePhase(ViewStep):
    """Apply the Paganin filter: divide the transmission at spatial frequency f by 1 + (2 pi `length` f)².

    `length` is in binned pixels, `ratio` is delta over beta, and `noise` is that of a line integral before the filter.
    The views are mirrored at the detector's edges, so that nothing wraps round. Masked rays stay masked.
    """

    name = "phase"
    title = "phase retrieval"
    saved_as: ClassVar[dict[str, str]] = {"halo_rows": "reach"}
    domain = Domain.INTEGRALS
    options = ("phase", "energy", "propagation")

    ratio: float
    energy_kev: float
    propagation_mm: float
    length: float
    row_aspect: float
    halo_rows: int
    noise: float

    @classmethod
    def choose(
        cls, context: PreprocessingContext, phase: float | None, energy: float | None, propagation: Length | None
    ) -> Self | None:
        if phase is None:
            if energy is not None or propagation is not None:
                raise InputError("--energy and --propagation have no effect without --phase. Drop them, or give it.")
            if context.has_fringes:
                context.messages.warn(
                    "The views show phase-contrast fringes, so edges are reconstructed as a bright and a dark line. "
                    "--phase RATIO applies phase retrieval, given the object's delta over beta."
                )
            return None
        beam, recording, unit = context.beam, context.recording, context.stated.unit
        if context.stated.pitch is None and not isinstance(beam, VectorBeam):
            raise InputError("--phase needs the detector pixel size, which the file lacks. Give --pitch, in mm.")
        energy = recording.energy_kev if energy is None else energy
        way = propagation_of(beam, unit, energy, propagation, recording.propagation_mm)
        area = way.fresnel_area(beam, unit)
        length = math.sqrt(positive("--phase", phase) * area / (4 * math.pi))
        context.messages.correct(
            f"Phase retrieval at {way.energy_kev:g} keV and {way.distance_mm / beam.magnification:.4g} mm, for pixels "
            f"of {beam.ray_spacing:.4g} {unit or 'mm'}, smooths over {length:.3g} pixels. --energy and --propagation "
            "override.",
            f"phase retrieval over {length:.3g} pixels",
        )
        if not _SHORTEST < length < beam.cells / 2:
            context.messages.warn(
                f"A phase filter of {length:.3g} pixels is implausible. Check --pitch, and give --propagation "
                "with its unit, such as 50mm."
            )
        aspect = beam.row_pitch / beam.pitch if isinstance(beam, ConeBeam) else context.binned_aspect
        halo_rows = min(math.ceil(_HALO_LENGTHS * length / aspect), len(context.pipeline.rows) - 1)
        return cls(float(phase), *way, round(length, 5), aspect, halo_rows, float(f"{_noise(context):.3g}"))

    @property
    def halo(self) -> int:
        return self.halo_rows

    @property
    def ray_error(self) -> float:  # type: ignore[override]
        """The noise that the filter leaves in one row, at the frequency at which it forms blotches in the image."""
        widened = 1 + (2 * math.pi * self.length * _BLOTCH_FREQUENCY) ** 2
        rows = max(4 * self.length / self.row_aspect / math.sqrt(widened), 1) if self.halo_rows else 1
        return _NOISE_FACTOR * self.noise / widened / math.sqrt(rows)

    def for_samples(self) -> Self:
        return replace(self, halo_rows=0)

    def rows_needed(self, rows: np.ndarray, available: range) -> np.ndarray:
        return neighbourhoods(rows, self.halo_rows, available)

    def _gains(self, columns: int, height: int) -> np.ndarray:
        """Return the filter's response as `[row frequency, column frequency]`.

        Its kernel is cut off at the halo, so that a row's result does not depend on which other rows are read with it.
        """
        if (columns, height) not in self._known_gains:
            from scipy import fft

            across, down = np.arange(columns) / (2 * columns), np.fft.rfftfreq(4 * self.halo_rows + 2, self.row_aspect)
            gains = 1 / (1 + (2 * np.pi * self.length) ** 2 * (across**2 + down[:, None] ** 2))
            taps, lags = fft.irfft(gains, axis=0), np.arange(-self.halo_rows, self.halo_rows + 1)
            kept = np.zeros((height, columns))
            kept[lags] = taps[lags] * (gains[0] / taps[lags].sum(axis=0))
            self._known_gains[columns, height] = fft.rfft(kept, axis=0).real.astype(np.float32)
        return self._known_gains[columns, height]

    @cached_property
    def _known_gains(self) -> dict[tuple[int, int], np.ndarray]:
        return {}

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        from scipy import fft

        at, (_, count, columns) = np.searchsorted(block.rows, rows), block.values.shape
        is_masked, values = np.isnan(block.values[:, at]), block.values
        if np.isnan(values).any():  # A wholly masked row is filled from the neighbouring rows.
            values = np.where(np.isnan(values).all(axis=2, keepdims=True), np.nan, fill_masked(values))
            values = fill_masked(values.transpose(0, 2, 1)).transpose(0, 2, 1)
        # Filtering the absorbed fraction, rather than the transmission, keeps float32 precise for a faint object.
        spectra = fft.dct(-np.expm1(-np.maximum(values, np.log(_EPSILON))), axis=2)
        before, after = max(self.halo_rows - at[0], 0), max(self.halo_rows - (count - 1 - at[-1]), 0)
        spectra = np.pad(spectra, ((0, 0), (before, after), (0, 0)), mode="symmetric")
        height = fft.next_fast_len(spectra.shape[1], real=True)
        spectra = fft.irfft(fft.rfft(spectra, height, axis=1) * self._gains(columns, height), height, axis=1)
        absorbed = fft.idct(spectra[:, at + before], axis=2)
        integrals = -np.log1p(-np.minimum(absorbed, 1 - _EPSILON))
        integrals[is_masked] = np.nan
        return integrals

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement(
            f"Single-distance phase retrieval was applied with delta/beta = {saved['ratio']:g}, at "
            f"{saved['energy_kev']:g} keV and a propagation distance of {saved['propagation_mm']:.4g} mm",
            (PAGANIN,),
        )
