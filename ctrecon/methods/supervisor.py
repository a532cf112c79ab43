"""What whoever runs a method lends it, and is told by it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ctrecon.methods.outcome import Cycle

if TYPE_CHECKING:
    from ctrecon.methods.iterative.solver import Solver


@dataclass(frozen=True, kw_only=True)
class Supervisor:
    """`truth` has an entry for each slice of the rays that is `kept`, which for a volume is one. The others are a halo.

    `begin(solver, slices)` may set a new solver's state, and returns the cycles that lie behind that state.
    `advance(fraction)` follows the work, and may raise to end it.
    """

    threads: int = 1
    truth: np.ndarray | None = None
    kept: slice = field(default_factory=lambda: slice(None))
    begin: Callable[["Solver", list[int]], list[Cycle]] = lambda *_: []
    after_cycle: Callable[["Solver", list[Cycle]], None] = lambda *_: None
    advance: Callable[[float], None] = lambda _: None
