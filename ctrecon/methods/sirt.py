"""SIRT (Gilbert, J. Theor. Biol. 36, 1972), applied to the objective of regularized ART."""

from dataclasses import dataclass

from ctrecon.methods.art import Art
from ctrecon.methods.iterative.schedule import Schedule
from ctrecon.methods.iterative.sweeps import Simultaneous
from ctrecon.methods.method import Plan
from ctrecon.references import CENSOR_2012, GILBERT, Statement


@dataclass(frozen=True, kw_only=True)
class Sirt(Art):
    """The simultaneous iterative reconstruction technique, which updates the image from all views at once."""

    name = "sirt"
    technique = Statement(
        "the simultaneous iterative reconstruction technique, SIRT, regularized", (GILBERT, CENSOR_2012)
    )
    lacks = ("strings", "order")
    sweep = Simultaneous

    def usual_schedule(self, plan: Plan) -> Schedule:
        # A cycle is a single small update, so the relaxation is near its limit of 2, and many cycles are allowed.
        return Schedule(relaxation=1.8, blocks=1, tolerance=0.005, cycle_cap=500, usual_cycles=200)
