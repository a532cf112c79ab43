"""Single slices as a whole run would give them, at a small part of its cost."""

import math
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.frames import RememberedFrames
from ctrecon.methods.method import DirectMethod, Method, Plan
from ctrecon.methods.task import Task
from ctrecon.prepare.findings import Findings, in_rows
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.scan import Scan
from ctrecon.run.assignment import Assignment, Progress, Resources, Solved
from ctrecon.run.fitting import Room, fit_cone, fit_slabs, fit_wave
from ctrecon.run.forecast import Forecast
from ctrecon.run.memory import parse_memory, parse_threads
from ctrecon.run.partial import HeldPartial
from ctrecon.run.planning import solve
from ctrecon.run.shelf import Shelf
from ctrecon.run.threads import on_threads
from ctrecon.run.volume import volume_bytes

_MOST_PIXELS = 3.5e7  # in all the slices that a preview inverts, neighbours included
_FEWEST_SLICES = 15  # of them all, however large they are
_NEARLY_ALL = 4  # neighbours, beyond which a slice changes by a tenth of a percent
_SOLVED_WHOLE_BELOW = 3e8  # voxels times views; sections of so small a volume save nothing
_ROOMY = 1e9  # bytes for each glimpse
_REMEMBERED_SHARE = 0.12  # of the memory, for stored rows and again for prepared ones


class Glimpse(NamedTuple):
    """`core_seconds` is its cost for each slice that it had to solve."""

    picture: np.ndarray
    solved: Solved
    findings: Findings
    core_seconds: float


def resources_for(options: Mapping[str, Any], progress: Progress = lambda *_: None) -> Resources:
    """Those of this machine that the options of `reconstruct` allow."""
    threads, memory = parse_threads(options.get("threads")), parse_memory(options.get("memory"))
    return Resources(threads, memory, None, progress, Forecast(lambda _: None))


def has_spare_thread(resources: Resources) -> bool:
    return resources.threads > 1 and resources.memory > 2 * _ROOMY


def slices_of(scan: Scan, task: Task) -> range:
    """Those that the whole run gives, as the volume numbers them."""
    return task.grid.kept if task.is_volume else scan.wanted_rows


def affordable_reach(plan: Plan, glimpses: int) -> int:
    """How many neighbours on each side so many glimpses can have. An iterative method keeps its own few."""
    reach, shown = plan.method.reach(plan.task), plan.task.grid.shown
    pixels = (plan.task.grid.size**2 + len(shown[0]) * len(shown[1])) / 2  # inverting, and restoring
    affordable = max(int((max(_MOST_PIXELS / pixels, _FEWEST_SLICES) / glimpses - 1) / 2), 1)
    return reach if affordable >= reach else min(affordable, _NEARLY_ALL)


@dataclass(frozen=True, eq=False)
class _RememberingPipeline(Pipeline):
    """It prepares no row twice, until it has kept `room` rows. Those made from it share what it keeps."""

    room: int = 0
    kept: dict[tuple[Any, int], tuple[np.ndarray, Findings]] = field(default_factory=dict)

    def read(self, rows: np.ndarray, findings: Findings | None = None) -> np.ndarray:
        missing = [row for row in rows.tolist() if (self.steps, row) not in self.kept]
        if len(self.kept) + len(missing) > self.room:
            return super().read(rows, findings)
        found: Findings = {}
        for row, sinogram in zip(missing, super().read(np.array(missing), found) if missing else (), strict=True):
            self.kept[self.steps, row] = sinogram, in_rows(found, range(row, row + 1))
        sinograms, notes = zip(*(self.kept[self.steps, row] for row in rows.tolist()), strict=True)
        for note in (*notes, found) if findings is not None else ():
            findings.update(note)  # type: ignore[union-attr]
        return np.stack(sinograms)


def remembering(scan: Scan, task: Task, numbers: Sequence[int], reach: int, resources: Resources) -> Scan:
    """The scan for glimpses of these slices. A stack's rows around them are read in one pass, where they fit."""
    pipeline, there, frames = scan.pipeline, scan.pipeline.rows, scan.pipeline.frames
    room = int(_REMEMBERED_SHARE * resources.memory / (4 * pipeline.views * frames.shape[2]))
    if not task.is_volume:
        near = np.unique(np.clip(np.add.outer(numbers, np.arange(-reach, reach + 1)), there[0], there[-1]))
        runs = np.split(near, np.flatnonzero(np.diff(near) > 1) + 1)
        if len(rows := np.unique(np.concatenate([pipeline.rows_needed(run, 0) for run in runs]))) <= room:
            frames = RememberedFrames.of(frames)
            frames.remember(rows)
    return replace(scan, pipeline=_RememberingPipeline(frames, pipeline.steps, pipeline.first_row, room))


def _solved(
    scan: Scan, plan: Plan, slices: range, reach: int | None, resources: Resources, like: Plan | None
) -> list[Glimpse]:
    task, started = plan.task, time.process_time()
    if task.is_volume:
        plan = replace(plan, task=replace(task, grid=replace(task.grid, kept=slices)))
    assignment = Assignment(plan, scan.pipeline, scan.wanted_rows if task.is_volume else slices, most_reach=reach)
    pictures = np.empty((len(slices), *map(len, task.grid.shown)), np.float32)
    silent = replace(resources, progress=lambda *_: None)
    with tempfile.TemporaryDirectory(prefix="ctrecon-") as folder:
        partial = HeldPartial(Path(folder), is_temporary=True)
        if like is not None and not (task.is_volume and plan.method.is_iterative):
            partial.save("chosen", {"settings": like.choices(), "stop_reason": None})
        solved = solve(assignment, silent, Shelf(partial, pictures), reviews=like is None)
        findings = partial.findings()
    neighbours = solved.plan.method.reach(task) if solved.plan.coupled else 0
    each = (time.process_time() - started) / len(assignment.around(range(len(slices)), neighbours))
    return [Glimpse(picture, solved, findings, each) for picture in pictures]


def glimpses(
    scan: Scan, plan: Plan, numbers: Sequence[int], reach: int | None, resources: Resources, like: Plan | None = None
) -> list[Glimpse]:
    """Of these slices. The first makes the choices for all and is checked, unless they are to be `like` another's."""
    task = plan.task
    if task.is_volume and plan.method.is_iterative and task.pixels * task.beam.views < _SOLVED_WHOLE_BELOW:
        every = _solved(scan, plan, task.grid.kept, None, resources, None)
        return [every[task.grid.kept.index(number)] for number in numbers]
    found = [] if like else _solved(scan, plan, range(numbers[0], numbers[0] + 1), reach, resources, None)
    like, rest = like or found[0].solved.plan, numbers[len(found) :]
    # A few slices keep few threads busy, so several glimpses are made at once where memory is plenty.
    together = max(min(resources.threads, len(rest), int(resources.memory / _ROOMY)), 1)
    shared = replace(resources, threads=resources.threads // together, memory=resources.memory / together)
    ends = on_threads(lambda k, _: _solved(scan, plan, range(k, k + 1), reach, shared, like)[0], rest, together)
    others = {number: one._replace(core_seconds=one.core_seconds / together) for number, one in ends}
    return [*found, *(others[number] for number in rest)]


def plain_inversions(
    scan: Scan, task: Task, method: Method, numbers: Sequence[int], resources: Resources
) -> list[np.ndarray] | None:
    """The same slices by a direct `method` that chooses nothing. None where the views lie on no circle."""
    if task.is_volume and task.orbit is None:
        return None
    plan = method.plan(task)
    return [one.picture for one in glimpses(scan, plan, numbers, 0, resources, like=plan)]


def whole_run_bytes(scan: Scan, task: Task, glimpse: Glimpse, resources: Resources) -> float:
    plan, margins = replace(glimpse.solved.plan, task=task), (glimpse.solved.outcome.padding, 0)
    room = Room(len(slices_of(scan, task)), resources.threads, resources.memory)
    if not task.is_volume:
        is_wave = plan.coupled and not plan.method.is_iterative
        return (fit_wave(plan, room, False) if is_wave else fit_slabs(plan, margins, room)).bytes
    if isinstance(plan.method, DirectMethod):
        return fit_cone(plan, plan.method.inverter(plan, None), room, False).bytes
    return volume_bytes(plan, margins, resources)


def whole_run_seconds(scan: Scan, task: Task, seen: Sequence[Glimpse], resources: Resources) -> float:
    """The cheapest glimpse has loaded no kernel and chosen nothing."""
    slices = len(slices_of(scan, task))
    threads = min(resources.threads, math.ceil(slices * (2 if task.grid.size > 1000 else 1)))
    return scan.seconds_to_load + min(one.core_seconds for one in seen) * slices / threads
