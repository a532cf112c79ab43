"""From counts to transmission, by the flat and dark fields or by the level of the open beam."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.estimate.edges import air_edge, inspect_edges
from ctrecon.prepare.estimate.samples import above_dark
from ctrecon.prepare.step import Block, Domain, ViewStep
from ctrecon.prepare.survey import Survey
from geometry.checks import LARGEST, InputError


def _open_beam_at_edges(counts: np.ndarray, survey: Survey) -> float:
    air = air_edge(inspect_edges(counts), brightest=True)
    level = air.level if air and air.level > 0 else float(np.nanpercentile(counts[counts > 0], 99.9))
    if air:
        survey.remarks.guesses.append(f"The open beam reads {level:.6g} at the edges. --flat overrides.")
    else:
        survey.remarks.warnings.append(
            f"No edge shows the open beam, so the brightest rays ({level:.6g}) stand for it. Give --flat."
        )
    return level


@dataclass(frozen=True, eq=False)
class FlatField(ViewStep):
    """`flat` and `dark` are `[row, col]`. Without a flat, counts are divided by `open_beam`."""

    name = "flat"
    domain, gives = Domain.COUNTS, Domain.TRANSMISSION

    flat: np.ndarray | None
    dark: np.ndarray | None
    open_beam: float

    @classmethod
    def choose(cls, survey: Survey) -> Self:
        flat, dark, stated = survey.exposures.flat, survey.exposures.dark, survey.recording.open_beam
        step, counts = cls(flat, dark, stated or 1.0), above_dark(survey.sample, dark)
        if not len(counts):
            return step
        if not np.isfinite(step.apply(survey.sample, survey.sample.rows)).any():
            raise InputError(
                "No intensity is above the dark level, or no flat is. Check --flat and --dark; "
                "for data that already are line integrals give --signal integrals."
            )
        if flat is not None or stated is not None:
            return step
        survey.air_is_known = True
        return cls(flat, dark, _open_beam_at_edges(counts, survey))

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            dark = np.float32(0) if self.dark is None else self.dark[rows]
            counts = block.values - dark
            open_beam = np.float32(self.open_beam) if self.flat is None else self.flat[rows] - dark
            usable = (counts > 0) & (counts < LARGEST) & (open_beam > 0) & (open_beam < LARGEST)
            return np.where(usable, counts / open_beam, np.float32(np.nan))
