"""The objective of the paper's ART, all views at once."""

from dataclasses import dataclass

from ctrecon.methods.art import Art
from ctrecon.methods.iterative.schedule import Schedule
from ctrecon.methods.iterative.sweeps import Simultaneous
from ctrecon.methods.method import Plan


@dataclass(frozen=True, kw_only=True)
class Sirt(Art):
    name = "sirt"
    lacks = ("strings", "order")
    sweep = Simultaneous

    def usual_schedule(self, plan: Plan) -> Schedule:
        # Each cycle is one small step, so it takes nearly the longest that converges, and many of them.
        return Schedule(relaxation=1.8, blocks=1, tolerance=0.005, cycle_cap=500, usual_cycles=200)
