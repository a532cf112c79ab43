"""Beam hardening correction: from polychromatic line integrals to those of a single energy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.hardening import WORKING_COLUMNS, Dense, Hardening, find_hardening, polynomial
from ctrecon.prepare.estimate.slices import planar_beam, sample_slices
from ctrecon.prepare.step import Domain, Found, Saved, SinogramStep
from ctrecon.references import KACHELRIESS, Statement
from geometry.beams import Beam
from geometry.checks import InputError, finite
from geometry.rough import Rough

_MOST_COEFFICIENTS = 8  # Twice the degree that `auto` fits at most. A longer list is likely a mistake.


def _given(hardening: str | Sequence[float]) -> tuple[float, ...]:
    """Return the polynomial coefficients that `--hardening` lists.

    >>> _given("1, 0.25"), _given([1, 0, 2e-3])
    ((1.0, 0.25), (1.0, 0.0, 0.002))
    """
    try:
        parts = hardening.split(",") if isinstance(hardening, str) else list(hardening)
        coefficients = tuple(finite("--hardening", float(part)) for part in parts)
    except (ValueError, TypeError):
        coefficients = ()
    if not 0 < len(coefficients) <= _MOST_COEFFICIENTS or not any(value > 0 for value in coefficients):
        raise InputError(
            f"--hardening must be auto, none, or C1,C2,... for C1 p + C2 p² + ..., such as 1,0.2. It is {hardening!r}."
        )
    return coefficients


def _listed(coefficients: Sequence[float]) -> str:
    return ",".join(f"{value:.6g}" for value in coefficients)


def _found(context: PreprocessingContext) -> Hardening | None:
    """Fit a correction to sample slices and report it. Return None if none is needed or none can be fitted."""
    beam = planar_beam(context)
    found = "it needs a circular scan" if beam is None else find_hardening(sample_slices(context), beam)
    if isinstance(found, str):
        context.messages.warn(
            f"--hardening auto cannot fit a correction, because {found}. Nothing is corrected. Give the coefficients "
            "from a complete scan of the same material and beam."
        )
        return None
    if found is None:
        context.messages.assume(
            "No beam hardening correction sharpens the image's histogram, so none is applied.",
            "no correction for beam hardening found",
        )
        return None
    besides = ", and so are the streaks of a denser material" if found.dense else ""
    context.messages.correct(
        f"Cupping of {found.unevenness:.1%} is taken for beam hardening. It is corrected with the coefficients "
        f"{_listed(found.coefficients)}{besides}. If its cause is scatter, the values stay wrong. "
        "--hardening overrides.",
        f"beam hardening of {found.unevenness:.1%}",
    )
    return found


@dataclass(frozen=True, eq=False)
class UndoHardening(SinogramStep):
    """Linearize the data: a line integral p becomes C1 p + C2 p² + ..., continued linearly beyond `fitted_up_to`.

    With a `dense` second material, further terms depend on the path length through it, which a coarse reconstruction of
    each row gives. A row of a cone beam is treated as the fan `beam`. Rays from `starved_from` upward are only lower
    bounds, and get no such terms.
    """

    name = "hardening"
    title = "beam hardening correction"
    domain = Domain.INTEGRALS
    options = ("hardening",)

    coefficients: tuple[float, ...]
    fitted_up_to: float = np.inf
    dense: Dense | None = None
    beam: Beam | None = None
    starved_from: float = np.inf

    @classmethod
    def choose(cls, context: PreprocessingContext, hardening: str | Sequence[float] | None) -> Self | None:
        word, starved = hardening.strip().lower() if isinstance(hardening, str) else None, context.pipeline.ceiling
        if word == "auto":
            if (found := _found(context)) is None:
                return None
            return cls(found.coefficients, found.top, found.dense, found.dense and planar_beam(context), starved)
        if hardening is not None:
            return None if word == "none" else cls(_given(hardening), starved_from=starved)
        if (stated := context.recording.hardening) is None:
            return None
        context.messages.correct(
            f"The file states the beam hardening coefficients {_listed(stated)}, which are applied. "
            "--hardening none leaves them out.",
            f"beam hardening by the file's coefficients {_listed(stated)}",
        )
        return cls(stated, starved_from=starved)

    @property
    def ceiling(self) -> float:  # type: ignore[override]
        if self.starved_from == np.inf:
            return np.inf
        return float(polynomial(np.array([self.starved_from], np.float32), self.coefficients, self.fitted_up_to)[0])

    @cached_property
    def _rough(self) -> Rough:
        assert self.beam is not None
        return Rough(self.beam, WORKING_COLUMNS)

    def apply(self, sinogram: np.ndarray, row: int) -> None:
        corrected = polynomial(sinogram, self.coefficients, self.fitted_up_to)
        if self.dense is not None:
            terms = self.dense.correction(self._rough, sinogram, self.fitted_up_to)
            corrected += np.where(sinogram < self.starved_from, terms, 0)
        sinogram[:] = corrected

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        terms = " + ".join(f"{c:.4g} p" + f"^{k}" * (k > 1) for k, c in enumerate(saved["coefficients"], 1))
        dense = ", with further terms for the path through a denser material" * bool(saved.get("dense"))
        yield Statement(
            f"Beam hardening was corrected by replacing each line integral p by {terms.replace('+ -', '- ')}{dense}",
            (KACHELRIESS,),
        )
