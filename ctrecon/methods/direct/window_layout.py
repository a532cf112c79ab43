"""The layouts of direct methods that work through a long block slab by slab: the sliding window, and cone scans."""

from collections.abc import Iterator
from dataclasses import dataclass

from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.direct.tiles import Tiling
from ctrecon.methods.layout import PROCESS_BYTES, ROWS_READ_AT_ONCE, WORKER_BYTES, Budget, Layout
from ctrecon.methods.slab_layout import reading_bytes
from ctrecon.methods.task import Task
from geometry.kernels.vectors import WIDE

_WINDOW_SLAB = 48  # With slabs of so many slices, the halo adds a third to the work of restoring.
_CONE_SLAB, _THIN_CONE_SLAB = 128, 32  # Thinner slabs filter the same rows more often, and fill fewer vector lanes.
_STAGING_BYTES = 80e6  # The trials at loading and the preprocessing of the views leave this much in use, as measured.
# Eight blocks balance the load of a few workers. Each inverts its halo again, so short ones waste work, and a worker
# that is lost should not take more than a few slabs with it.
_WORKER_BLOCKS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 8, 32, 192


@dataclass(frozen=True, kw_only=True)
class WindowLayout(Layout):
    """A block is a whole run of missing slices, unless workers are to share that run."""

    slots: int  # The window holds so many inverted slices.
    is_paged: bool  # It holds them in a file.
    has_workers: bool
    read: int = 1  # Each thread reads so many rows at a time.
    readers: int = 1  # So many threads read and invert. One more than `threads` may wait for the disk.

    def blocks(self, gaps: list[range]) -> list[range]:
        if not self.has_workers:
            return gaps
        length = min(max(sum(map(len, gaps)) // _WORKER_BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK)
        return [gap[first : first + length] for gap in gaps for first in range(0, len(gap), length)]


def _window_bytes(task: Task, slots: int, is_paged: bool, threads: int) -> float:
    tiling = Tiling(task.grid.size, region=task.grid.region)
    held = threads * (slots / tiling.count + 1) if is_paged else slots
    return held * tiling.slice_bytes + threads * tiling.scratch_bytes()


def stack_layouts(task: Task, inverting_bytes: float, halo: int, budget: Budget) -> Iterator[WindowLayout]:
    """Yield the sliding windows over a stack, from the fastest to the smallest."""
    workers = budget.threads if budget.workers_are_local else 1

    def layout(slab: int, is_paged: bool, read: int, threads: int, readers: int) -> WindowLayout:
        slots = min(slab + 2 * halo, task.rows + halo)
        total = _window_bytes(task, slots, is_paged, threads) + readers * (inverting_bytes + reading_bytes(task, read))
        return WindowLayout(
            subject=f"Restoring slices of {task.grid.size} x {task.grid.size}",
            bytes=PROCESS_BYTES + (workers * (total + WORKER_BYTES) if budget.workers_are_local else total),
            slab=slab,
            halo=halo,
            concurrent=budget.threads if budget.has_workers else 1,
            threads=threads,
            slots=slots,
            is_paged=is_paged,
            has_workers=budget.has_workers,
            read=read,
            readers=readers,
        )

    wanted, read = min(_WINDOW_SLAB, budget.slices), max(budget.rows_to_read, ROWS_READ_AT_ONCE)
    for threads in range(1 if budget.has_workers else budget.threads, 0, -1):
        yield layout(wanted, False, read, threads, threads + 1)
        yield from (layout(slab, False, read, threads, threads) for slab in range(wanted, min(wanted, halo) - 1, -1))
        yield from (layout(wanted, True, rows, threads, threads) for rows in (read, 1))


def cone_layouts(task: Task, fdk: Fdk, halo: int, budget: Budget) -> Iterator[WindowLayout]:
    """Yield the layouts of a circular cone scan, from the fastest to the smallest. Only a halo needs a window."""

    def layout(slab: int, is_paged: bool, cores: int) -> WindowLayout:
        threads, slots = 1 if budget.has_workers else cores, min(slab + 2 * halo, fdk.depth + halo)
        begins_inside = budget.slices < fdk.depth or budget.has_workers
        total = fdk.bytes_for(min(slab + 2 * halo * begins_inside + halo, fdk.depth), threads)
        total += _window_bytes(task, slots, is_paged, threads) if halo else 0
        total = cores * (total + WORKER_BYTES) if budget.workers_are_local else total
        return WindowLayout(
            subject=f"A slab of {' x '.join(str(len(side)) for side in task.grid.shown)}",
            bytes=PROCESS_BYTES + _STAGING_BYTES + total,
            slab=slab,
            halo=halo,
            concurrent=cores if budget.has_workers else 1,
            threads=threads,
            slots=slots,
            is_paged=is_paged,
            has_workers=budget.has_workers,
        )

    for cores in range(budget.threads, 0, -1):
        for is_paged, thinnest in ((False, _THIN_CONE_SLAB), (True, WIDE)):
            for most in range(_CONE_SLAB, thinnest - 1, -WIDE):
                slabs = -(-budget.slices // most)
                yield layout(WIDE * -(-budget.slices // (slabs * WIDE)), is_paged and halo > 0, cores)
