"""`fbp-tv` on coupled slices: a wave that inverts each slice once, and holds only those that it still needs."""

import contextlib
import functools
import itertools
import queue
import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from ctrecon.methods.direct.restorer import Restorer, in_memory
from ctrecon.methods.fbp_tv import scored
from ctrecon.methods.outcome import Outcome, combined
from ctrecon.methods.supervisor import Supervisor
from ctrecon.run.assignment import Assignment
from ctrecon.run.fitting import Wave
from ctrecon.run.forecast import Forecast
from ctrecon.run.paging import PagedRays
from ctrecon.run.shelf import Shelf
from ctrecon.run.threads import Advance, on_threads

_STRETCHES, _SHORTEST_STRETCH, _LONGEST_STRETCH = 8, 32, 192  # a worker inverts the halo of each again
_REHEARSED_FROM = 3e7  # voxels; fewer are done in about the time that an estimate takes


class WaveWork(NamedTuple):
    assignment: Assignment
    shelf: Shelf
    wave: Wave


def stretches(gaps: list[range]) -> list[range]:
    """The parts for workers."""
    length = min(max(sum(map(len, gaps)) // _STRETCHES, _SHORTEST_STRETCH), _LONGEST_STRETCH)
    return [gap[first : first + length] for gap in gaps for first in range(0, len(gap), length)]


class Passage:
    """One wave through consecutive slices."""

    def __init__(self, work: WaveWork, slices: range, restorer: Restorer) -> None:
        self.assignment, self.shelf, self.wave = work
        self.slices, self.restorer, self.stack = slices, restorer, work.assignment.around(slices, restorer.reach)
        self.outcomes: dict[int, Outcome] = {}
        self.scratches: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for _ in range(self.wave.threads):
            self.scratches.put(restorer.tiling.scratch())

    def each(self, work: Callable[[Any], Any], parts: Sequence[Any], spare: int = 0) -> Generator[Any, None, None]:
        with contextlib.closing(on_threads(lambda part, _: work(part), parts, self.wave.threads + spare)) as ends:
            yield from (done for _, done in ends)

    def groups(self, slices: range) -> list[range]:
        """As the file stores its rows together."""
        first = self.assignment.rows.start
        runs = (list(run) for _, run in itertools.groupby(slices, lambda z: (first + z) // self.wave.read))
        return [range(run[0], run[-1] + 1) for run in runs]

    def take(self, slices: range, advance: Advance) -> None:
        taken = 0
        for count in self.each(self._take_group, self.groups(slices), self.wave.spare):
            taken += count
            advance(taken / len(slices))

    def _take_group(self, slices: range) -> int:
        sinograms = self.assignment.read_noting(slices, self.slices, self.shelf.partial)
        for z, sinogram in zip(slices, sinograms, strict=True):
            self.outcomes[z] = self.restorer.take(z, self.assignment.plan_of(z).task, sinogram, Supervisor())
        return len(slices)

    def restore(self, slices: range) -> None:
        def one(tile: int) -> None:
            scratch = self.scratches.get()
            self.restorer.restore(tile, slices, self.stack, scratch)
            self.scratches.put(scratch)

        list(self.each(one, range(self.restorer.tiling.count)))

    def put(self, z: int) -> tuple[Outcome, list[Path]]:
        picture, truth = self.restorer.picture(z), self.assignment.truth
        outcome = scored(self.outcomes.pop(z), 0.0, picture[None], truth.read(range(z, z + 1)) if truth else None)
        return outcome, self.shelf.put(z, picture)

    def rehearse(self) -> float:
        """The seconds that restoring and writing all slices will take, from one tile and one slice of zeros."""
        slices, restorer, scratch = self.slices[: self.wave.rows], self.restorer, self.scratches.get()
        restorer.restore(0, slices[:1], slices[:1], scratch)  # loads the kernel
        started = time.perf_counter()
        restorer.restore(0, slices, self.stack, scratch)
        restored = time.perf_counter()
        self.scratches.put(scratch)
        self.shelf.put(slices[0], restorer.picture(slices[0]))
        each = (restored - started) * restorer.tiling.count / len(slices) + time.perf_counter() - restored
        return each * len(self.slices) / self.wave.threads


def sweep(
    work: WaveWork,
    slices: range,
    forecast: Forecast | None = None,
    others: int = 0,
    kind: Callable[[WaveWork, range, Restorer], Passage] = Passage,
) -> Generator[tuple[range, None], None, None]:
    """Yield each slab when it is written. A `forecast` is made for these slices and so many `others`."""
    plan, wave, partial = work.assignment.plan, work.wave, work.shelf.partial
    partial.require_visible()
    with contextlib.ExitStack() as stack:
        allocate = in_memory
        if wave.is_paged:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=partial.folder, prefix=".draft-")))
            allocate = lambda shape: PagedRays(folder, shape)  # noqa: E731
        reach = work.assignment.allowed(plan.method.reach(plan.task))
        slots = min(wave.slots, len(slices) + 2 * reach)  # the system would clear spare ones too, which takes time
        passage = kind(work, slices, Restorer(plan, slots, allocate, reach))
        taken, share = 0, len(slices) / (len(slices) + others)
        if forecast is not None and len(slices) * plan.task.grid.size**2 > _REHEARSED_FROM:
            forecast.watch(together=1 if plan.task.is_volume else wave.threads, besides=passage.rehearse() / share)

        def follow(count: int, fraction: float) -> None:
            if forecast is not None and count:
                forecast.passed(share * fraction * count / len(passage.stack))

        disk = stack.enter_context(ThreadPoolExecutor(1))
        saving: Future[None] | None = None
        for first in range(0, len(slices), wave.rows):
            started, slab = time.perf_counter(), slices[first : first + wave.rows]
            fresh = range(passage.stack.start + taken, min(slab.stop + reach, passage.stack.stop))
            if fresh:
                passage.take(fresh, functools.partial(follow, len(fresh) if not first else 0))
            taken += len(fresh)
            passage.restore(slab)
            outcomes, files = zip(*passage.each(passage.put, slab), strict=True)
            outcome = combined(list(outcomes))
            outcome.cycles[0] = outcome.cycles[0]._replace(seconds=time.perf_counter() - started)
            if saving is not None:
                saving.result()
            saving = disk.submit(work.shelf.finish, slab, outcome, list(itertools.chain(*files)))
            if forecast is not None and not first:
                forecast.watch()  # from now on the caller has whole slabs to judge by
            yield slab, None
        if saving is not None:
            saving.result()


def solve_stretch(work: WaveWork, slices: range) -> None:
    """For a worker."""
    for _ in sweep(work, slices):
        pass
