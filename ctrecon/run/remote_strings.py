"""Strings of views on cluster workers, which share the rays and the state through files."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ctrecon.io.arrays import whole_array
from ctrecon.methods.iterative.measurements import Measurements
from ctrecon.methods.iterative.method import IterativeMethod
from ctrecon.methods.iterative.solver import Solver, StringEnd
from ctrecon.methods.method import Plan
from ctrecon.methods.profile import Profile
from ctrecon.run.checkpoint import restore_state
from ctrecon.run.cluster import Mapper
from ctrecon.run.paging import PagedRays
from ctrecon.run.partial import Partial


class StringWork(NamedTuple):
    plan: Plan
    profile: Profile
    partial: Partial


def follow_string(work: StringWork, string: tuple[int, np.ndarray]) -> list[float]:
    """On a worker: sweep one string of views from the shared state, and save where it leads."""
    (plan, profile, partial), (number, views) = work, string
    assert isinstance(plan.method, IterativeMethod)
    _, state = partial.load("state")
    rays = PagedRays(partial.folder, (1, plan.task.beam.views, -1), is_new=False)
    solver = plan.method.solver(plan, Measurements(rays, rays.open("weights"), rays.open("duals"), [profile]), 1)
    restore_state(solver, state)
    end = solver.follow_string(views, 1)
    partial.save(f"string-{number}", None, {"duals": end.duals, **end.state}.items())
    return end.misfit.tolist()


def strings_on_workers(
    solver: Solver, work: StringWork, spread: Mapper, strings: list[np.ndarray]
) -> Iterator[StringEnd]:
    assert isinstance(solver.measured.rays, PagedRays)
    solver.measured.rays.flush()
    work.partial.save("state", None, solver.state.items())
    misfits = {number: misfit for (number, _), misfit in spread(follow_string, work, list(enumerate(strings)))}
    for number in range(len(strings)):
        _, stored = work.partial.load(f"string-{number}")
        arrays = {name: whole_array(array) for name, array in stored.items()}
        yield StringEnd(arrays, arrays.pop("duals"), np.array(misfits[number]))
