"""What a run will take in memory, and how to fit it into a budget."""

import math
import re
from typing import NamedTuple

from ctrecon.methods.method import Plan
from ctrecon.methods.task import Margins
from geometry.checks import InputError, readable_bytes, whole
from geometry.machine import free_memory, usable_cores

PROCESS_BYTES = 235e6  # Python with numpy, numba and the kernels, as measured
WORKER_BYTES = 300e6  # the same with Dask
RAY_ARRAYS = 3  # a solver's data, weights and duals
_SHARE_OF_FREE = 0.7  # leaves room for the file cache and for other programs
_LARGEST_SLAB = 64  # slices; more gain no speed, and an interruption would lose more
_SLABS_A_THREAD = 16  # keeps all threads busy to the end
_READER_BYTES, _READER_COPIES = (
    70e6,
    7,
)  # a block of views with the temporaries of its steps, unless the slab is smaller
_SLACK = 1.2  # for the allocator, and the copy that saving makes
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


class Slabs(NamedTuple):
    """`solvers` slabs of `rows` are solved at once, `batch` slices at a time, while `spare` more use the disk."""

    rows: int
    batch: int
    solvers: int
    spare: int
    bytes: float


def fit_slabs(
    plan: Plan, margins: Margins, slices: int, threads: int, budget: float, own_processes: bool, own_beams: bool = False
) -> Slabs:
    """The fastest way to cut a stack that keeps within the budget. Slices with `own_beams` share no system."""
    task, needs = plan.task, plan.method.needs(plan, margins, 1)
    if own_beams:
        needs = needs._replace(each=needs.each + needs.shared, shared=2 * needs.shared, batch=1)
    solving = needs.each + (RAY_ARRAYS + 1) * task.ray_bytes  # and the sample that a profile is measured on

    def sized(rows: int, solvers: int, spare: int) -> Slabs:
        batch = min(rows, needs.batch)
        reading = min(_READER_BYTES, _READER_COPIES * rows * task.ray_bytes)
        slab = _SLACK * rows * (task.ray_bytes + 4 * task.pixels) + reading
        each = batch * solving + slab + (WORKER_BYTES + needs.shared if own_processes else 0)
        return Slabs(rows, batch, solvers, spare, PROCESS_BYTES + needs.shared + solvers * each + spare * slab)

    wanted = min(_LARGEST_SLAB, max(slices // (_SLABS_A_THREAD * threads), min(needs.batch, slices // threads), 1))
    for solvers in range(min(threads, slices), 0, -1):
        for spare in (1, 0) if slices > solvers and not own_processes else (0,):
            for rows in range(wanted, 0, -1):
                if (slabs := sized(rows, solvers, spare)).bytes <= budget:
                    return slabs
    refuse_over(sized(1, 1, 0).bytes, budget, f"One slice of {task.grid.size} x {task.grid.size}")
    return sized(1, 1, 0)


def estimate(seconds: float, memory: float) -> str:
    """The sentence that a run starts with."""
    duration = f"{math.ceil(seconds + 1)} s" if seconds < 120 else f"{seconds / 60:.0f} min"
    return f"Estimated time: about {duration}. Estimated memory: {readable_bytes(memory)}."
