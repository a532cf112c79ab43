"""The alignment of the release that wrote version 1 of the unfinished run: shifts alone, by mass."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.estimate.shifts import find_shifts, resampled
from ctrecon.prepare.step import Block, Domain, ViewStep
from ctrecon.prepare.survey import Survey
from geometry.beams import ParallelBeam
from geometry.checks import InputError


@dataclass(frozen=True, eq=False)
class AlignByMass(ViewStep):
    """`shifts` is `[view, (rows, columns)]`."""

    name = "align"
    domain = Domain.INTEGRALS
    options = ("align",)
    masks = "shifted in from beyond the frame"

    shifts: np.ndarray

    @classmethod
    def choose(cls, survey: Survey, align: bool) -> Self | None:
        if not align or survey.edition > 1:
            return None
        beam, pipeline = survey.beam, survey.pipeline
        if not isinstance(beam, ParallelBeam):
            raise InputError("--align is for parallel-beam tilt series. Drop it, or give --beam parallel.")
        blocks = (block.values for block in pipeline.blocks(np.array(pipeline.rows)))
        shifts = find_shifts(blocks, beam.angles_deg, beam.center)
        along, across = np.abs(shifts).max(axis=0)
        survey.remarks.guesses.append(
            f"Aligned the views: they moved by up to {along:.1f} cells along the axis and {across:.1f} across."
        )
        survey.center_is_known = survey.is_aligned = True
        return cls(shifts)

    @property
    def halo(self) -> int:
        return int(np.abs(self.shifts[:, 0]).max()) + 1

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        cols, aligned = np.arange(block.values.shape[2]), []
        for view, (along, across) in zip(block.values, self.shifts[block.views], strict=True):
            level = resampled(view, rows - block.rows[0] + along)
            aligned.append(resampled(level.T, cols + across).T)
        return np.stack(aligned)
