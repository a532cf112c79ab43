"""The objective of the paper's ART, a view at a time."""

from dataclasses import dataclass

from ctrecon.methods.art import Art
from ctrecon.methods.iterative.schedule import Schedule
from ctrecon.methods.iterative.sweeps import Simultaneous
from ctrecon.methods.method import Plan


@dataclass(frozen=True, kw_only=True)
class Sart(Art):
    name = "sart"
    sweep = Simultaneous

    def usual_schedule(self, plan: Plan) -> Schedule:
        # A ray shares its step with the neighbours that it overlaps, which about halves it.
        relaxation = min(2 * self.gentle_relaxation(plan), 1.0)
        return super().usual_schedule(plan)._replace(relaxation=relaxation, blocks=plan.task.beam.views)
