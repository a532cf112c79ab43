"""Work on threads that an interruption can end."""

import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from typing import TypeVar

Part = TypeVar("Part")
Done = TypeVar("Done")
Advance = Callable[[float], None]


def on_threads(
    work: Callable[[Part, Advance], Done], parts: Sequence[Part], workers: int, advance_alone: Advance = lambda _: None
) -> Generator[tuple[Part, Done], None, None]:
    """Yield `(part, work(part, advance))` as each ends. Once the caller leaves, `advance` raises and so ends the rest.

    A lone part is done on the caller's thread, and its progress goes to `advance_alone`.
    """
    if len(parts) == 1:
        yield parts[0], work(parts[0], advance_alone)
        return
    pool, left = ThreadPoolExecutor(workers), threading.Event()

    def check(_: float) -> None:
        if left.is_set():
            raise CancelledError

    try:
        futures = {pool.submit(work, part, check): part for part in parts}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        left.set()
        pool.shutdown(cancel_futures=True)
