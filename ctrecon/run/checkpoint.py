"""A solver's state after a cycle, saved and restored without holding all the duals."""

import itertools

from ctrecon.io.arrays import LazyArray, whole_array
from ctrecon.methods.iterative.solver import Solver
from ctrecon.methods.outcome import Cycle
from ctrecon.run.partial import Partial
from geometry.bcc import BodyCentredLattice, from_first_layout

_RAYS_AT_ONCE = 1 << 22


def restore_state(solver: Solver, arrays: dict[str, LazyArray]) -> None:
    for name, array in solver.state.items():
        stored = whole_array(arrays[name])
        if stored.shape != array.shape and isinstance(solver.lattice, BodyCentredLattice):
            stored = from_first_layout(stored, solver.lattice)
        array[:] = stored


def save_checkpoint(solver: Solver, cycles: list[Cycle], partial: Partial) -> None:
    measured = solver.measured
    duals = ((f"duals-{views.start}", measured.duals[:, views]) for views in measured.rays.view_groups(_RAYS_AT_ONCE))
    partial.save("checkpoint", cycles, itertools.chain(solver.state.items(), duals))


def load_checkpoint(solver: Solver, partial: Partial) -> list[Cycle]:
    cycles, arrays = partial.load("checkpoint")
    restore_state(solver, arrays)
    for name in solver.measured.rays.each([name for name in arrays if name.startswith("duals-")]):
        first, part = int(name.removeprefix("duals-")), whole_array(arrays.pop(name))
        solver.measured.duals[:, first : first + part.shape[1]] = part
    return [Cycle(*cycle) for cycle in cycles]
