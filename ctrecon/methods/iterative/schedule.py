"""How a method goes through the views, and when it stops."""

from typing import NamedTuple


class Schedule(NamedTuple):
    relaxation: float
    blocks: int  # groups of views in a cycle; bounds and steering act after each
    tolerance: float  # a run has converged when its gauge falls below this
    cycle_cap: int
    usual_cycles: int  # for estimates and progress
    order: str | None = "spread"  # None is spread at first, and random after
    drift: float = 0.0  # how far the anchor follows x after a block
    momentum: float = 0.0  # the share of the anchor's last move that it repeats
