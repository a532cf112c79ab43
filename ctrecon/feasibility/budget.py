"""The clock of a solver. Effort is shared out by counted work, so only a run that is cut short depends on time."""

import copy
import time
from collections.abc import Callable, Iterator

Progress = Callable[[float, str], None]
_SHARE = 10_000_000  # matrix entries between two looks at the clock


class Budget:
    """`progress(seconds, state)` is called a few times a second. A search that is not `patient` gets one round."""

    def __init__(self, time_limit: float, progress: Progress | None = None, patient: bool = True) -> None:
        self.state, self.patient = "searching for a solution", patient
        self._limit, self._progress, self._reported = time_limit, progress, -1.0
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def part(self, share: float) -> "Budget":
        """The same clock, ending after this share of the time."""
        shorter = copy.copy(self)
        shorter._limit *= share
        return shorter

    def remains(self) -> bool:
        seconds = self.seconds
        if self._progress and seconds > self._reported + 0.2:
            self._reported = seconds
            self._progress(seconds, self.state)
        return seconds < self._limit

    def shares(self, work: float) -> Iterator[int]:
        """`work` in parts, while time remains."""
        while work > 0 and self.remains():
            yield int(min(work, _SHARE)) + 1
            work -= _SHARE
