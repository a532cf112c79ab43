"""Strings of views on cluster workers, which share the rays and the state through files."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ctrecon.io.arrays import whole_array
from ctrecon.solvers.appraisal import Appraisal
from ctrecon.solvers.measurements import Measurements
from ctrecon.solvers.solver import Solver, StringEnd
from ctrecon.solvers.task import Task
from ctrecon.volumes.checkpoint import restore_state
from ctrecon.volumes.cluster import Mapper
from ctrecon.volumes.partial import Partial
from ctrecon.volumes.staging import MappedArrays


class StringWork(NamedTuple):
    task: Task
    appraisal: Appraisal
    partial: Partial


def follow_string(work: StringWork, string: tuple[int, np.ndarray]) -> list[float]:
    """On a worker: sweep one string of views from the shared state, and save where it leads."""
    (task, appraisal, partial), (number, views) = work, string
    state = partial.load("state")[1]
    maps = MappedArrays(partial.folder, (1, task.beam.views, -1))
    data, weights, duals = (maps.open(name) for name in ("data", "weights", "duals"))
    solver = Solver(task, Measurements(data, weights, duals, [appraisal], maps.release), 1)
    restore_state(solver, state)
    end = solver.follow_string(views, 1)
    partial.save(f"string-{number}", None, duals=end.duals, **end.state)
    return end.misfit.tolist()


def strings_on_workers(
    solver: Solver, work: StringWork, spread: Mapper, maps: MappedArrays, strings: list[np.ndarray]
) -> Iterator[StringEnd]:
    maps.flush()
    work.partial.save("state", None, **solver.state)
    misfits = {number: misfit for (number, _), misfit in spread(follow_string, work, list(enumerate(strings)))}
    for number in range(len(strings)):
        arrays = {name: whole_array(array) for name, array in work.partial.load(f"string-{number}")[1].items()}
        yield StringEnd(arrays, arrays.pop("duals"), np.array(misfits[number]))
