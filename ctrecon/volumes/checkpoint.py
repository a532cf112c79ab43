"""A solver's state after a cycle, saved and restored without holding all the duals."""

import numpy as np

from ctrecon.io.arrays import LazyArray, whole_array
from ctrecon.solvers.iteration import Tally
from ctrecon.solvers.measurements import Measurements
from ctrecon.solvers.solver import Solver
from ctrecon.volumes.partial import Partial

_RAYS_AT_ONCE = 1 << 22


def restore_state(solver: Solver, arrays: dict[str, LazyArray]) -> None:
    for name, array in solver.state.items():
        array[:] = whole_array(arrays[name])


class _Released:
    """Some views of the duals, read only when they are saved, so that one part is in memory at a time."""

    def __init__(self, measured: Measurements, views: slice) -> None:
        self.measured, self.views = measured, views

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        self.measured.release()
        return self.measured.duals[:, self.views]


def save_checkpoint(solver: Solver, tally: Tally, partial: Partial) -> None:
    groups = solver.measured.view_groups(_RAYS_AT_ONCE)
    duals = {f"duals-{views.start}": _Released(solver.measured, views) for views in groups}
    partial.save("checkpoint", tally, **solver.state, **duals)


def load_checkpoint(solver: Solver, partial: Partial) -> Tally:
    tally, arrays = partial.load("checkpoint")
    restore_state(solver, arrays)
    for name in (name for name in arrays if name.startswith("duals-")):
        first, part = int(name.removeprefix("duals-")), whole_array(arrays[name])
        solver.measured.duals[:, first : first + part.shape[1]] = part
        solver.measured.release()
    return list(tally)
