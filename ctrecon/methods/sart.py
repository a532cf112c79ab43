"""SART (Andersen and Kak, Ultrason. Imaging 6, 1984), applied to the objective of regularized ART."""

from dataclasses import dataclass

from ctrecon.methods.art import Art
from ctrecon.methods.iterative.schedule import Schedule
from ctrecon.methods.iterative.sweeps import Simultaneous
from ctrecon.methods.method import Plan
from ctrecon.references import ANDERSEN_KAK, CENSOR_2012, Statement


@dataclass(frozen=True, kw_only=True)
class Sart(Art):
    """The simultaneous algebraic reconstruction technique, which updates the image from one view at a time."""

    name = "sart"
    technique = Statement(
        "the simultaneous algebraic reconstruction technique, SART, regularized", (ANDERSEN_KAK, CENSOR_2012)
    )
    sweep = Simultaneous

    def usual_schedule(self, plan: Plan) -> Schedule:
        # A ray shares its step with the neighbours that it overlaps, which about halves it.
        relaxation = min(2 * self.gentle_relaxation(plan), 1.0)
        return super().usual_schedule(plan)._replace(relaxation=relaxation, blocks=plan.task.beam.views)
