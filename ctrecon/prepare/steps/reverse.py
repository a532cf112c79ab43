"""The direction of rotation of a fan-beam or cone-beam scan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.axis import axis_sinogram
from ctrecon.prepare.estimate.center import backward_mismatch
from ctrecon.prepare.step import Domain, Found, GeometryStep, Saved
from ctrecon.references import Statement
from geometry.beams import Beam, ParallelBeam
from geometry.checks import InputError

# The angles are negated if that lowers the mismatch of opposite rays to this fraction. For a nearly symmetric object
# the wrong direction can reach 0.8. The second value only rules out noise, for files that leave the direction open.
_CLEARLY_BETTER, _BETTER = 0.6, 0.9


@dataclass(frozen=True, eq=False)
class Reverse(GeometryStep):
    """Negate the angles, on request or because opposite rays agree clearly better that way."""

    name = "reverse"
    shows_in = "views"
    title = "the other sense of rotation"
    domain = Domain.INTEGRALS
    options = ("reverse",)

    @classmethod
    def choose(cls, context: PreprocessingContext, reverse: bool | None) -> Self | None:
        beam = context.beam
        if not isinstance(beam, Beam):
            if reverse:
                raise InputError("--reverse negates angles, and this scan is given by vectors. Drop it.")
            return None
        if reverse is None:
            is_doubted = "sense" in context.recording.doubts and context.stated.angles is None
            if not context.repairs or isinstance(beam, ParallelBeam):
                return None
            if not backward_mismatch(*axis_sinogram(context, beam)) < (_BETTER if is_doubted else _CLEARLY_BETTER):
                return None
            sentence = (
                "Opposite rays show that the scan turns the other way, so the angles are negated. "
                "--no-reverse keeps them."
            )
            if context.stated.angles is None:
                context.messages.correct(sentence, "direction of rotation reversed")
            else:  # Overruling the user's own angles needs their attention.
                context.messages.warn(sentence)
        elif not reverse:
            return None
        context.beam = replace(beam, angles_deg=-beam.angles_deg)
        return cls()

    def undone(self, beam: Beam) -> Beam:
        return replace(beam, angles_deg=-beam.angles_deg)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement("The stated sense of rotation was reversed")
