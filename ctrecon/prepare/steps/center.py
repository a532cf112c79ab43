"""The column on which the axis projects."""

from dataclasses import dataclass, replace
from typing import Self

from ctrecon.prepare.estimate.axis import center_of
from ctrecon.prepare.step import Domain, GeometryStep
from ctrecon.prepare.survey import Survey
from geometry.beams import Beam


@dataclass(frozen=True, eq=False)
class FindCenter(GeometryStep):
    """`column` is the file's own."""

    name = "center"
    domain = Domain.INTEGRALS

    column: float

    @classmethod
    def choose(cls, survey: Survey) -> Self | None:
        if survey.center_is_known or not isinstance(survey.beam, Beam):
            return None
        column, reason = center_of(survey, survey.beam)
        likely = survey.recording.likely_center
        if column is None and likely is not None and 0 <= likely < survey.pipeline.frames.shape[2]:
            column, reason = survey.binning.binned_column(round(likely, 2)), f"the file, since {reason}"
        if column is None:
            survey.remarks.warnings.append(
                f"The centre cannot be found, because {reason}. Took the middle; give --center if that is wrong."
            )
            return None
        survey.beam, in_file = replace(survey.beam, center=column), survey.binning.file_column(column)
        other = f" The file suggests {likely:.1f}." if likely is not None and abs(likely - in_file) > 1 else ""
        survey.remarks.guesses.append(f"The centre is column {in_file:g}, from {reason}.{other} --center overrides.")
        return cls(in_file)
