"""How long a run will take, from the pace of its own first work."""

import math
import time
from collections.abc import Callable

from geometry.checks import readable_bytes

_LONG_START = 60.0  # seconds; beside so long a first piece, loading the kernels does not count
_WORTH_REVISING, _WRONG_BY = 20.0, 1.3  # seconds that are left, and a factor


def readable_seconds(seconds: float) -> str:
    return f"{math.ceil(seconds + 1)} s" if seconds < 120 else f"{seconds / 60:.0f} min"


class Forecast:
    """It says one estimate of the whole run, and another only if that one turns out to be wrong."""

    def __init__(
        self, say: Callable[[str], None], clock: Callable[[], float] = time.perf_counter, spent: float = 0.0
    ) -> None:
        """The run has `spent` so many seconds already."""
        self._say, self._clock, self._started = say, clock, clock() - spent
        self._told: float | None = None
        self.bytes = 0.0
        self.watch()

    def watch(self, done: float = 0.0, *, together: int = 1, besides: float = 0.0, window: float = 1.0) -> None:
        """Begin to time work of which the fraction `done` is done, and `together` pieces are under way at a time.

        `besides` are the seconds of other work that is to come, and `window` is the shortest time to judge by.
        """
        self._origin, self._is_warm = (self._clock(), done), False
        self._together, self._besides, self._window = together, besides, window

    def passed(self, done: float) -> None:
        seconds, gained = self._clock() - self._origin[0], done - self._origin[1]
        if gained <= 0:
            return
        if not self._is_warm:
            self._origin, self._is_warm = (self._clock(), done), True
            if seconds > _LONG_START:
                self.expect(seconds * max((1 - done + gained) / (gained * self._together) - 1, 0) + self._besides)
        elif seconds >= self._window:
            self._window = 4 * seconds
            self.expect(seconds * (1 - done) / gained + self._besides)

    def expect(self, left: float) -> None:
        total = self._clock() - self._started + left
        if self._told is not None and (left < _WORTH_REVISING or 1 / _WRONG_BY < total / self._told < _WRONG_BY):
            return
        self._told = total
        self._say(f"Estimated time: about {readable_seconds(total)}. Estimated memory: {readable_bytes(self.bytes)}.")
