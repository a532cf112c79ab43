"""How to cut a stack so that its run keeps within the memory budget."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.direct.tiles import Tiling
from ctrecon.methods.method import Plan
from ctrecon.methods.task import Margins, Task
from ctrecon.run.memory import PROCESS_BYTES, RAY_ARRAYS, WORKER_BYTES, refuse_over
from geometry.kernels.vectors import NARROW

ROWS_READ_AT_ONCE = 2
_LARGEST_SLAB, _SLAB_BYTES = 64, 64e6  # slices and their rays; more gain no speed, and an interruption loses more
_SLABS_A_THREAD = 16  # keeps all threads busy to the end
_FEWEST_COUPLED, _MOST_COUPLED, _COUPLED_BYTES = 8, 48, 1e9  # in a slab, where the budget allows
_WAVE_ROWS = 48  # the halo then adds a third to the restoring
_CONE_ROWS, _THICK_SLAB = 128, 32  # thinner slabs filter the same rows more often, and fill fewer vectors
_STAGING_BYTES = 30e6  # that the allocator keeps of what preparing the views took
# A block of views with the temporaries of its steps, unless the slab is smaller.
_READER_BYTES, _READER_COPIES = 70e6, 7
_SLACK = 1.2  # for the allocator

Choice = TypeVar("Choice", "Slabs", "Wave")


class Room(NamedTuple):
    """For a stack. Slices with `own_beams` share no system, and the file decodes `stored_rows` together."""

    slices: int
    threads: int
    budget: float
    own_processes: bool = False
    own_beams: bool = False
    stored_rows: int = 1

    @property
    def rows_to_read(self) -> int:
        return min(max(self.stored_rows, 1), 2 * ROWS_READ_AT_ONCE)


class Slabs(NamedTuple):
    """`solvers` slabs of `rows` are solved at once, `batch` slices at a time, while `spare` more use the disk.

    Slabs of fewer than `least` rows are slower. Coupled slices have a `halo`, and one batch.
    """

    rows: int
    least: int
    batch: int
    halo: int
    solvers: int
    spare: int
    bytes: float


def _reading_bytes(task: Task, rows: int) -> float:
    return _SLACK * rows * task.ray_bytes + min(_READER_BYTES, _READER_COPIES * rows * task.ray_bytes)


def _slab_choices(plan: Plan, margins: Margins, room: Room) -> Iterator[Slabs]:
    """From the fastest to the smallest."""
    task, needs, (slices, threads, *_) = plan.task, plan.method.needs(plan, margins, 1), room
    halo = plan.method.reach(task) if plan.coupled else 0
    if room.own_beams:
        needs = needs._replace(each=needs.each + needs.shared, shared=2 * needs.shared, batch=1)
    solving = needs.each + (RAY_ARRAYS + 1) * task.ray_bytes  # and the sample that a profile is measured on

    def sized(rows: int, solvers: int, spare: int) -> Slabs:
        batch, read = rows if halo else min(rows, needs.batch), min(rows + 2 * halo, task.rows)
        slab = _reading_bytes(task, read)
        each = (read if halo else batch) * (solving + _SLACK * 4 * task.pixels) + slab
        each += WORKER_BYTES + needs.shared if room.own_processes else 0
        total = PROCESS_BYTES + needs.shared + solvers * each + spare * slab
        return Slabs(rows, min(rows, max(batch, room.rows_to_read)), batch, halo, solvers, spare, total)

    if halo:
        # Where the slabs end shows faintly in the picture, so threads must not move that, and memory does so last.
        wanted = min(max(int(_COUPLED_BYTES / solving) - 2 * halo, _FEWEST_COUPLED), _MOST_COUPLED, slices)
        yield from (sized(wanted, solvers, 0) for solvers in range(min(threads, -(-slices // wanted)), 1, -1))
        yield from (sized(rows, 1, 0) for rows in range(wanted, 0, -1))
        return
    least = min(max(needs.batch, room.rows_to_read), slices // threads)
    wanted = min(_LARGEST_SLAB, max(slices // (_SLABS_A_THREAD * threads), least, 1))
    wanted = max(min(wanted, int(_SLAB_BYTES / task.ray_bytes)), least, 1)
    for solvers in range(min(threads, slices), 0, -1):
        for spare in (1, 0) if slices > solvers and not room.own_processes else (0,):
            yield from (sized(rows, solvers, spare) for rows in range(wanted, 0, -1))


class Wave(NamedTuple):
    """It holds `slots` inverted slices, in a file if it `is_paged`, and restores `rows` at a time.

    Each of its `threads`, and `spare` more that wait for the disk, reads `read` rows at a time.
    """

    rows: int
    slots: int
    is_paged: bool
    read: int
    threads: int
    spare: int
    bytes: float
    workers: int = 1  # on this machine, if it starts any


def _wave_choices(plan: Plan, room: Room, on_workers: bool) -> Iterator[Wave]:
    task, reach, tiling = (
        plan.task,
        plan.method.reach(plan.task),
        Tiling(plan.task.grid.size, region=plan.task.grid.region),
    )
    inverting, workers = plan.method.needs(plan, (0, 0), 1).each, room.threads if room.own_processes else 1

    def sized(rows: int, is_paged: bool, read: int, threads: int, spare: int) -> Wave:
        slots = min(rows + 2 * reach, task.rows + reach)
        held = threads * (slots / tiling.count + 1) if is_paged else slots
        total = held * tiling.slice_bytes + threads * tiling.scratch_bytes()
        total += (threads + spare) * (inverting + _reading_bytes(task, read))
        total = workers * (total + WORKER_BYTES) if room.own_processes else total
        return Wave(rows, slots, is_paged, read, threads, spare, PROCESS_BYTES + total)

    wanted, read = min(_WAVE_ROWS, room.slices), max(room.rows_to_read, ROWS_READ_AT_ONCE)
    for threads in range(1 if on_workers else room.threads, 0, -1):
        yield sized(wanted, False, read, threads, 1)
        yield from (sized(rows, False, read, threads, 0) for rows in range(wanted, min(wanted, reach) - 1, -1))
        yield from (sized(wanted, True, rows, threads, 0) for rows in (read, 1))


def _cone_choices(plan: Plan, fdk: Fdk, room: Room, on_workers: bool) -> Iterator[Wave]:
    reach, tiling = plan.method.reach(plan.task), Tiling(plan.task.grid.size, region=plan.task.grid.region)

    def sized(rows: int, is_paged: bool, count: int) -> Wave:
        threads, slots = 1 if on_workers else count, min(rows + 2 * reach, fdk.depth + reach)
        total = fdk.bytes_for(
            min(rows + 2 * reach * (room.slices < fdk.depth or on_workers) + reach, fdk.depth), threads
        )
        if reach:
            total += (threads * (slots / tiling.count + 1) if is_paged else slots) * tiling.slice_bytes
            total += threads * tiling.scratch_bytes()
        total = count * (total + WORKER_BYTES) if room.own_processes else total
        return Wave(rows, slots, is_paged, 1, threads, 0, PROCESS_BYTES + _STAGING_BYTES + total, count)

    for count in range(room.threads, 0, -1):
        for is_paged, least in ((False, _THICK_SLAB), (True, NARROW)):
            for most in range(_CONE_ROWS, least - 1, -NARROW):
                pieces = -(-room.slices // most)
                yield sized(NARROW * -(-room.slices // (pieces * NARROW)), is_paged and reach > 0, count)


def _first_within(choices: Iterator[Choice], budget: float, what: str) -> Choice:
    for choice in choices:
        if choice.bytes <= budget:
            break
    refuse_over(choice.bytes, budget, what)
    return choice


def fit_slabs(plan: Plan, margins: Margins, room: Room) -> Slabs:
    """The fastest way to cut a stack that keeps within the budget."""
    size = f"{plan.task.grid.size} x {plan.task.grid.size}"
    what = f"Solving coupled slices of {size}" if plan.coupled else f"One slice of {size}"
    return _first_within(_slab_choices(plan, margins, room), room.budget, what)


def fit_wave(plan: Plan, room: Room, on_workers: bool) -> Wave:
    what = f"Restoring slices of {plan.task.grid.size} x {plan.task.grid.size}"
    return _first_within(_wave_choices(plan, room, on_workers), room.budget, what)


def fit_cone(plan: Plan, fdk: Fdk, room: Room, on_workers: bool) -> Wave:
    what = f"A slab of {' x '.join(str(len(side)) for side in plan.task.grid.shown)}"
    return _first_within(_cone_choices(plan, fdk, room, on_workers), room.budget, what)


def can_couple(plan: Plan, room: Room, margins: Margins) -> bool:
    """A wave takes little more than one slice does, and its picture must not depend on the budget."""
    return not plan.method.is_iterative or any(one.bytes <= room.budget for one in _slab_choices(plan, margins, room))
