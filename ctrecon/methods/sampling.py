"""Choose the few rows of a stack from which the choices for all its slices are made."""

import numpy as np

from ctrecon.methods.scan_statistics import RowSample, sample_of
from ctrecon.methods.source import Source
from ctrecon.methods.task import Task
from ctrecon.methods.threads import map_on_threads
from geometry.sampling import sample_rows

_GOLDEN = 0.618034  # Steps of the golden ratio spread any number of samples evenly.
_FEWEST_PAIRS = 3  # A median over rows needs three of them.
_MOST_PAIRS = 24  # The search for a row that shows the object ends here, if the rows hold at least some signal.
_SAMPLE_BYTES = 16 << 20  # Samples that are larger than this together are thinned out, to keep the start quick.


def spread_order(first_choice: list[int], count: int) -> list[int]:
    """Return all the numbers below `count`, beginning with `first_choice`, so that any first few are spread evenly."""
    return list(dict.fromkeys(first_choice + np.argsort(np.arange(count) * _GOLDEN % 1).tolist()))


def detector_samples(task: Task, source: Source, threads: int) -> dict[int, RowSample]:
    """Measure pairs of rows from all over the detector, whichever slices are wanted, and return them by row.

    More pairs are tried until one of them shows an object.
    """
    count = max(len(source.detector_rows) - 1, 1)
    first_choice = sample_rows(count, min(int(2 * task.ray_bytes), _SAMPLE_BYTES // _FEWEST_PAIRS)).tolist()
    order = [source.detector_rows[number] for number in spread_order(first_choice, count)]
    found: dict[int, RowSample] = {}
    for first in range(0, count, len(first_choice)):
        rows = order[first : first + len(first_choice)]
        samples = map_on_threads(lambda pair: sample_of(task, pair), source.row_pairs(rows), threads)
        found |= dict(zip(rows, samples, strict=True))
        if any(sample.shows_object for sample in found.values()):
            break
        if len(found) >= _MOST_PAIRS and any(sample.statistics.strength for sample in found.values()):
            break
    return dict(sorted(found.items()))


def row_sample(task: Task, source: Source, row: int) -> tuple[Task, np.ndarray]:
    """Return the task and the sinogram of any detector row of a stack."""
    return source.task_of(task, row - source.rows.start), source.detector_sinograms(range(row, row + 1))[0]
