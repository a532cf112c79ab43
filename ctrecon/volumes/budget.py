"""What a run will take in memory and time, and how to fit it into a budget."""

import math
import re
from typing import NamedTuple

from ctrecon.solvers.schedule import choose_schedule
from ctrecon.solvers.task import Margins, Task
from geometry.checks import InputError, readable_bytes, whole
from geometry.machine import free_memory, usable_cores

PROCESS_BYTES = 235e6  # Python with numpy, numba and the kernels
WORKER_BYTES = 300e6  # the same with Dask
LARGEST_SLAB = 64
_READER_BYTES = 70e6
_FAN_BATCH = 4  # slices that share each traced row
_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)
# Seconds for one basis function in one view, on one core of about 3 GHz.
_SECONDS = {"parallel": 2.5e-10, "fan": 4e-9, "volume": 2.2e-8, "fbp": 1.5e-9}


def parse_memory(memory: str | float | None) -> float:
    """Bytes. By default, most of what is free.

    >>> parse_memory("1.5G"), parse_memory("512 MiB")
    (1500000000.0, 536870912.0)
    """
    if memory is None:
        return PROCESS_BYTES + 0.7 * free_memory()
    if not (match := _SIZE.fullmatch(str(memory))) or not 0 < float(match[1]) < 1e18:
        raise InputError(f"--memory must be a size such as 800M or 16G, not {memory!r}.")
    power = " kmgt".index((match[2] or " ").lower())
    return min(float(match[1]) * (1024 if match[3] else 1000) ** power, PROCESS_BYTES + free_memory())


def parse_threads(threads: int | None) -> int:
    return usable_cores() if threads is None else whole("--threads", threads, most=1024)


def lattice_bytes(task: Task, margins: Margins, threads: int) -> float:
    """The iterate, its companions and its picture."""
    pixels = task.field.size**2 * (task.field.depth or 1)
    if task.method.name == "fbp":
        return 8.0 * pixels + 30e6
    arrays = (8.5 if task.is_volume else 6.5) if task.method.name == "art-tv" else 2
    copies = 1 if task.strings == 1 else 3 + min(threads, task.strings)
    return 4 * (arrays * copies * task.lattice_points(margins) + 3 * pixels)


def ray_bytes(task: Task) -> float:
    """One value for each ray of a slice, or of a whole volume's scan."""
    return 4.0 * task.swept_beam.views * task.beam.cells * getattr(task.beam, "rows", 1)


def refuse_over(needed: float, budget: float, what: str, dimensions: int = 2) -> None:
    if needed > budget:
        can_raise = needed < PROCESS_BYTES + free_memory()
        factor = max(2, math.ceil((needed / budget) ** (1 / dimensions)))
        raise InputError(
            f"{what} needs {readable_bytes(needed)} of memory, and {readable_bytes(budget)} may be used. "
            f"{'Raise --memory, use' if can_raise else 'Use'} --bin {factor} or more, or lower --size."
        )


class SlabPlan(NamedTuple):
    """`solvers` slabs of `rows` are solved at once, `batch` slices at a time, while `spare` more use the disk."""

    rows: int
    batch: int
    solvers: int
    spare: int
    bytes: float


def plan_slabs(task: Task, margins: Margins, slices: int, threads: int, budget: float, own_processes: bool) -> SlabPlan:
    rays, pixels = ray_bytes(task), 4 * task.field.size**2
    solving = lattice_bytes(task, margins, 1) + rays * (9 if task.method.is_simultaneous or task.rebinning else 4)
    gram = 4 * rays * task.unit / task.beam.ray_spacing * (task.is_sheared and task.method.name != "fbp")
    shares_rows = not task.is_sheared and task.method.name != "fbp"

    def plan(rows: int, solvers: int, spare: int) -> SlabPlan:
        batch = min(rows, _FAN_BATCH if shares_rows else 1)
        slab = 1.2 * rows * (rays + pixels) + min(_READER_BYTES, 7 * rows * rays)
        each = batch * solving + slab + (WORKER_BYTES + gram) * own_processes
        return SlabPlan(rows, batch, solvers, spare, PROCESS_BYTES + gram + solvers * each + spare * slab)

    # Several slabs for each thread keep all of them busy to the end.
    wanted = min(LARGEST_SLAB, max(slices // (16 * threads), min(_FAN_BATCH, slices // threads) * shares_rows, 1))
    for solvers in range(min(threads, slices), 0, -1):
        for spare in (1, 0) if slices > solvers and not own_processes else (0,):
            for rows in range(wanted, 0, -1):
                if (fitting := plan(rows, solvers, spare)).bytes <= budget:
                    return fitting
    refuse_over(plan(1, 1, 0).bytes, budget, f"One slice of {task.field.size} x {task.field.size}")
    return plan(1, 1, 0)


def estimate(task: Task, margins: Margins, slices: int, threads: int, memory: float) -> str:
    """The sentence that a run starts with."""
    kind = "volume" if task.is_volume else "parallel" if task.is_sheared else "fan"
    work = task.lattice_points(margins) * task.beam.views * slices / threads
    if task.method.name == "fbp":
        seconds = work * _SECONDS["fbp"] * (1 + 2 * task.is_volume)
    else:
        seconds = work * _SECONDS[kind] * (task.method.cycles or choose_schedule(task).usual_cycles)
    duration = f"{math.ceil(seconds + 1)} s" if seconds < 120 else f"{seconds / 60:.0f} min"
    return f"Estimated time: about {duration}. Estimated memory: {readable_bytes(memory)}."
