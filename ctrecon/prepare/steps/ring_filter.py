"""The field's standard stripe filters, for users who must cite or tune one. They act on every row, without a test."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Domain, Found, Saved, SinogramStep
from ctrecon.references import TITARENKO, VO, Reference, Statement
from geometry.checks import InputError, one_of
from geometry.masked import fill_masked
from geometry.robust import running_median


def _by_sorting(sinogram: np.ndarray, size: float) -> np.ndarray:
    """Sort each column, take the median over `size` columns at each rank, and return the values to their views.

    This is algorithm 3 of Vo, Atwood and Drakopoulos (2018), doi:10.1364/OE.26.028396.
    """
    order, filtered = np.argsort(sinogram, axis=0, kind="stable"), np.empty_like(sinogram)
    medians = running_median(np.take_along_axis(sinogram, order, axis=0), int(size), carries_slope=False)
    np.put_along_axis(filtered, order, medians, axis=0)
    return filtered


def _by_regularization(sinogram: np.ndarray, alpha: float) -> np.ndarray:
    """Subtract the offsets q that minimize |D (m - q)|² + alpha |q|², for the mean view m and first differences D.

    This is the method of Titarenko, Withers and Yagola (2010), doi:10.1016/j.aml.2010.08.022. Cosines diagonalize it.
    """
    from scipy.fft import dct, idct

    mean = sinogram.mean(axis=0, dtype=float)
    roughness = (2 * np.sin(np.pi / 2 * np.arange(len(mean)) / len(mean))) ** 2
    return sinogram - idct(dct(mean) * roughness / (roughness + alpha))


class _Filter(NamedTuple):
    """A filter, the name and default of its parameter, what values that may take, and the source to cite."""

    apply: Callable[[np.ndarray, float], np.ndarray]
    parameter: str
    default: float
    is_valid: Callable[[float, int], bool]  # It gets the value and the number of columns.
    rule: str
    source: Reference


# The defaults are algotom's, so that results can be compared.
_FILTERS = {
    "sorting": _Filter(
        _by_sorting,
        "size",
        21,
        lambda size, columns: 1 < size <= columns and size % 2 == 1,
        "an odd number of columns, from 3 to the width of the detector",
        VO,
    ),
    "titarenko": _Filter(
        _by_regularization,
        "alpha",
        0.0005,
        lambda alpha, _: 0 < alpha < math.inf,
        "a number above 0",
        TITARENKO,
    ),
}


@dataclass(frozen=True, eq=False)
class FilterStripes(SinogramStep):
    """Apply the stripe filter of the name `filter`, with its one `parameter`, to the line integrals of each row."""

    name = "ring-filter"
    title = "the ring filter"
    domain = Domain.INTEGRALS
    options = ("ring_filter",)

    filter: str
    parameter: float

    @classmethod
    def choose(cls, context: PreprocessingContext, ring_filter: str | None) -> Self | None:
        if ring_filter is None:
            return None
        given, has_value, text = str(ring_filter).partition(":")
        name = one_of("ring filter", given, _FILTERS)
        chosen = _FILTERS[name]
        try:
            value = float(text if has_value else chosen.default)
        except ValueError:
            value = math.nan
        if not chosen.is_valid(value, context.beam.cells):
            raise InputError(
                f"The ring filter {name} has one parameter, its {chosen.parameter}, which must be {chosen.rule}. "
                f"It is {text if has_value else chosen.default!r}. Give it as in --ring-filter {name}:{chosen.default}."
            )
        context.messages.correct(
            f"Filtered the stripes of every sinogram by the {name} filter with {chosen.parameter} {value:g} "
            f"({chosen.source.citation}, doi:{chosen.source.doi}). "
            "It also weakens whatever is concentric with the axis.",
            f"rings ({name} filter)",
        )
        return cls(name, value)

    def apply(self, sinogram: np.ndarray, row: int) -> None:
        """Filter `sinogram[view, col]` in place. Masked rays stay masked, and wholly masked views take no part."""
        is_known = np.isfinite(sinogram)
        if (views := is_known.any(axis=1)).any():
            filtered = _FILTERS[self.filter].apply(fill_masked(sinogram[views]), self.parameter)
            sinogram[views] = np.where(is_known[views], filtered, np.nan)

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        chosen = _FILTERS[saved["filter"]]
        yield Statement(
            f"Ring artefacts were suppressed by the {saved['filter']} filter on each sinogram, with "
            f"{chosen.parameter} {saved['parameter']:g}",
            (chosen.source,),
        )
