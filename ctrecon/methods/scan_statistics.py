"""Statistics of a scan from a few rows of the whole detector, so that no choice depends on `--slices`."""

from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

import numpy as np

from ctrecon.methods.noise_model import NoiseModel
from ctrecon.methods.slice_statistics import SliceStatistics, measure_slice
from ctrecon.methods.task import Task
from geometry.masked import fill_masked

WEAKEST_SAMPLE = 0.1  # Slices below this share of the strongest one show little but air.
_MOST_VIEWS = 128  # Rows are compared on at most this many views, which limits the time.
# Frequency bands in cycles a pixel, each with the least correlation of two neighbouring rows. An object of sharp
# grains, whose spectrum falls as the fourth power, has (1 + 2 pi k d) exp(-2 pi k d) between rows that lie d pixels
# apart. It passes these limits up to about d = 3.
_BANDS = ((0.06, 0.14, 0.5), (0.03, 0.06, 0.7), (0.012, 0.03, 0.8))
_PLAIN_ABOVE = 2.0  # A band can be judged only if its signal has this many times the power of the noise.
_AIR_BELOW = 3.0  # A row whose peak is under this many times the noise shows only air.
_COPY_BELOW = 0.2  # Rows with independent noise cannot cancel to this share of one row's second differences.


class RowSample(NamedTuple):
    """What one detector row shows. `masked` is the share of its rays that are masked.

    `is_like_next` says whether the next row shows the same detail, and is None if the rows show too little to tell.
    """

    statistics: SliceStatistics
    masked: float
    is_like_next: bool | None = None
    is_repeated: bool = False

    @property
    def shows_object(self) -> bool:
        noise_model = self.statistics.noise_model
        return noise_model.peak > _AIR_BELOW * noise_model.noise * noise_model.correlation


def _is_repeated(pair: np.ndarray) -> bool:
    """Return whether the second row of `pair[2, view, col]` is a multiple of the first, including its noise."""
    first, second = np.diff(pair, 2).reshape(2, -1)
    if not first.any():
        return False
    rest = first - second * (np.vdot(first, second) / (np.vdot(second, second) or 1))
    rippling = first != 0
    return bool(np.median(np.abs(rest[rippling])) < _COPY_BELOW * np.median(np.abs(first[rippling])))


def _are_alike(task: Task, pair: np.ndarray, noise_model: NoiseModel) -> bool | None:
    """Return whether both rows show the finest detail that exceeds the noise, or None if no detail does."""
    cells = pair.shape[2]
    taper = np.sin(np.pi * np.minimum((np.arange(cells) + 0.5) / cells, 1)) ** 0.5
    variances = (noise_model.noise * noise_model.correlation) ** 2 / noise_model.weights(pair.mean(axis=0))
    noise = float((variances * taper**2).sum(axis=1).mean())
    frequencies = np.fft.rfftfreq(cells) * task.unit / task.beam.ray_spacing
    # What all views share is the round outline of a core or tube, which unrelated slices have too.
    for lines in (pair - pair.mean(axis=1, keepdims=True), pair):
        spectra = np.fft.rfft(lines * taper)
        for low, high, least in _BANDS:
            if (band := spectra[..., (frequencies >= low) & (frequencies < high)]).size:
                signal = float(np.mean(np.abs(band) ** 2)) - noise
                if signal > _PLAIN_ABOVE * noise + 1e-8 * cells:
                    return float(np.mean((band[0] * band[1].conj()).real)) > least * signal
    return None


def sample_of(task: Task, sinograms: np.ndarray) -> RowSample:
    """Measure one detector row. `sinograms[row, view, col]` holds that row, and the next if there is one."""
    statistics = measure_slice(task, sinograms[0].__getitem__)
    some = sinograms[:, :: -(-task.beam.views // _MOST_VIEWS)]
    is_known = np.isfinite(some)
    sample = RowSample(statistics, 1 - float(is_known[0].mean()))
    pair = fill_masked(some[:, is_known.any(axis=2).all(axis=0)]).astype(float) / statistics.noise_model.scale
    if len(pair) < 2 or not pair.size or not statistics.strength:
        return sample
    return sample._replace(is_like_next=_are_alike(task, pair, statistics.noise_model), is_repeated=_is_repeated(pair))


class ScanStatistics(NamedTuple):
    """The pooled statistics of the sample rows that show the object.

    `slice_statistics` is sorted from the weakest row to the strongest. `masked` is the median share of masked rays.
    `apart` is the reason why neighbouring rows must not be coupled, or None if they may be. `typical_row`
    is the row of median strength.
    """

    slice_statistics: list[SliceStatistics]
    masked: float
    apart: str | None
    typical_row: int

    @property
    def noise_model(self) -> NoiseModel:
        """The noise model of the row of median strength."""
        return self.slice_statistics[len(self.slice_statistics) // 2].noise_model


def pooled_statistics(by_row: Mapping[int, RowSample]) -> ScanStatistics:
    """Pool the sample rows by majority, and leave out those that show little but air."""
    strengths = {row: sample.statistics.strength for row, sample in by_row.items()}
    least = WEAKEST_SAMPLE * max(strengths.values())
    rows = sorted((row for row in by_row if strengths[row] >= least), key=strengths.__getitem__)
    strong = [by_row[row] for row in rows]
    votes, apart = [sample.is_like_next for sample in strong], None
    if 2 * sum(sample.is_repeated for sample in strong) > len(strong):
        apart = "each row repeats the one before"
    elif votes.count(False) > votes.count(True):
        apart = "neighbouring rows are unrelated, or lie far apart"
    masked = median(one.masked for one in strong)
    return ScanStatistics([one.statistics for one in strong], masked, apart, rows[len(rows) // 2])
