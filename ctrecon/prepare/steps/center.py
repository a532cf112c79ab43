"""The centre of rotation: the detector column onto which the rotation axis projects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.axis import center_of
from ctrecon.prepare.step import Domain, Found, GeometryStep, Saved
from ctrecon.references import Statement
from geometry.beams import Beam


@dataclass(frozen=True, eq=False)
class FindCenter(GeometryStep):
    """Set the centre of rotation to an estimate from the data. `column` is counted in the file, before binning."""

    name = "center"
    title = "the centre that was found"
    domain = Domain.INTEGRALS
    failure = "The centre cannot be found"

    column: float

    @classmethod
    def choose(cls, context: PreprocessingContext) -> Self | None:
        if context.center_is_known or not isinstance(context.beam, Beam):
            return None
        column, reason = center_of(context, context.beam)
        likely = context.recording.likely_center
        if column is None and likely is not None and likely // 1 in context.pipeline.frames.columns:
            column, reason = context.binning.binned_column(round(likely, 2)), f"the file, since {reason}"
        if column is None:
            context.messages.warn(f"{cls.failure}, because {reason}. Took the middle; give --center if that is wrong.")
            return None
        context.beam, in_file = replace(context.beam, center=column), context.binning.file_column(column)
        context.center_is_estimated = True
        other = f" The file suggests {likely:.1f}." if likely is not None and abs(likely - in_file) > 1 else ""
        context.messages.assume(
            f"The centre is column {in_file:g}, from {reason}.{other} --center overrides.",
            f"centre at column {in_file:g}",
        )
        return cls(in_file)

    def undone(self, beam: Beam) -> Beam:
        return replace(beam, center=(beam.cells - 1) / 2)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement("The centre of rotation was estimated from the projections")
