"""The memory and the threads that a run may use."""

import math
import re

from geometry.checks import InputError, readable_bytes, whole
from geometry.machine import free_memory, usable_cores

PROCESS_BYTES = 235e6  # Python with numpy, numba and the kernels, as measured
WORKER_BYTES = 300e6  # the same with Dask
RAY_ARRAYS = 3  # a solver's data, weights and duals
_SHARE_OF_FREE = 0.7  # leaves room for the file cache and for other programs
_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def parse_memory(memory: str | float | None) -> float:
    """Bytes. By default, most of what is free.

    >>> parse_memory("1.5G"), parse_memory("512 MiB")
    (1500000000.0, 536870912.0)
    """
    if memory is None:
        return PROCESS_BYTES + _SHARE_OF_FREE * free_memory()
    if not (match := _SIZE.fullmatch(str(memory))) or not 0 < float(match[1]) < 1e18:
        raise InputError(f"--memory must be a size such as 800M or 16G, not {memory!r}.")
    power = " kmgt".index((match[2] or " ").lower())
    return min(float(match[1]) * (1024 if match[3] else 1000) ** power, PROCESS_BYTES + free_memory())


def parse_threads(threads: int | None) -> int:
    return usable_cores() if threads is None else whole("--threads", threads, most=1024)


def refuse_over(needed: float, budget: float, what: str, dimensions: int = 2) -> None:
    if needed > budget:
        can_raise = needed < PROCESS_BYTES + free_memory()
        factor = max(2, math.ceil((needed / budget) ** (1 / dimensions)))
        raise InputError(
            f"{what} needs {readable_bytes(needed)} of memory, and {readable_bytes(budget)} may be used. "
            f"{'Raise --memory, use' if can_raise else 'Use'} --bin {factor} or more, or lower --size."
        )
