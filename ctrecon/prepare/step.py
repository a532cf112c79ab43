"""What a step of preparation declares. The pipeline, the saved settings and resuming need nothing more from it."""

import enum
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ctrecon.io.checksum import checksum
from geometry.beams import Beam
from geometry.binning import Binning
from geometry.naming import beam_settings

if TYPE_CHECKING:
    from ctrecon.prepare.survey import Survey


class Domain(enum.Enum):
    COUNTS = "counts"
    TRANSMISSION = "transmission"
    INTEGRALS = "integrals"


@dataclass(frozen=True, eq=False)
class Block:
    """float32 `values[view, row, col]` of the ascending `views` and `rows`. Masked rays are NaN."""

    values: np.ndarray
    views: np.ndarray
    rows: np.ndarray


def in_words(found: dict[str, int]) -> str:
    """
    >>> in_words({"spot": 12, "broad stripe": 1})
    '12 spots, 1 broad stripe'
    """
    return ", ".join(f"{count} {kind}{'' if count == 1 else 's'}" for kind, count in found.items())


def neighbourhoods(rows: np.ndarray, reach: int, available: range) -> np.ndarray:
    """
    >>> neighbourhoods(np.array([0, 7]), 1, range(9))
    array([0, 1, 6, 7, 8])
    """
    there = np.array(available)
    return there[np.searchsorted(rows, there + reach, "right") > np.searchsorted(rows, there - reach)]


def _saved(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return f"{' x '.join(map(str, value.shape))} values, {checksum(value)}"
    if isinstance(value, Beam):
        return beam_settings(value)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return {key: _saved(part) for key, part in value._asdict().items()}
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


@dataclass(frozen=True, eq=False)
class Step(ABC):
    """A frozen dataclass whose fields are its parameters. It may be sent to another process."""

    name: ClassVar[str]
    domain: ClassVar[Domain | None] = None  # it is offered only data of this kind; None takes any
    gives: ClassVar[Domain | None] = None  # if it changes their kind
    options: ClassVar[tuple[str, ...]] = ()  # the keywords of `load` that `choose` is given
    masks: ClassVar[str] = ""  # which rays it masks, for the warning that counts them
    hides_noise: ClassVar[float] = 1.0  # by which differences between cells understate the noise after it
    ray_error: ClassVar[float] = (
        0.0  # white noise that would do the harm that it leaves, if differences cannot show that
    )
    ceiling: ClassVar[float] = math.inf  # from which on the values that it gives are only lower bounds
    leaves_reach: ClassVar[float | None] = None  # of a cut object, in radii of the field
    is_for_solving: ClassVar[bool] = False  # it leaves no line integrals, so `Scan.read` does without it

    @classmethod
    @abstractmethod
    def choose(cls, survey: "Survey", *args: Any, **options: Any) -> Self | None:
        """The step as this scan needs it, or None. It adds what it guessed to the survey."""

    def for_samples(self) -> Self:
        """A likeness of it that needs no more rows than it gives, if it would need many."""
        return self

    def settings(self) -> dict[str, Any]:
        """As JSON can hold them. Arrays are given by their shape and checksum."""
        return {"step": self.name} | {field.name: _saved(getattr(self, field.name)) for field in fields(self)}


class ViewStep(Step):
    """Takes a few views at a time, so a scan streams through it as it is read."""

    places_views: ClassVar[bool] = False  # the axis can be looked for only in views that have been through it

    @property
    def halo(self) -> int:
        """How many more rows on each side it needs, where the detector has them."""
        return 0

    @property
    def binning(self) -> Binning:
        return Binning()

    def rows_given(self, rows: range) -> range:
        """The rows that it makes from these."""
        return rows

    def rows_needed(self, rows: np.ndarray, available: range) -> np.ndarray:
        """Those among `available` from which it makes these ascending `rows`."""
        if not self.halo:
            return rows
        return np.arange(max(rows[0] - self.halo, available.start), min(rows[-1] + self.halo + 1, available.stop))

    @abstractmethod
    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        """`[view, row, col]` of `rows`, from a block of the rows needed, which it may overwrite."""


class SinogramStep(Step):
    """Takes all the views of one row."""

    @abstractmethod
    def apply(self, sinogram: np.ndarray, row: int) -> dict[str, int] | None:
        """Change `sinogram[view, col]` in place. A repair returns how many faults of each kind it found."""

    def describe(self, found: dict[str, int]) -> str:
        """One line for the user on these totals."""
        return f"The step {self.name} found {in_words(found)}."


class GeometryStep(Step):
    """Corrects `survey.beam` when it is chosen, and leaves the data alone."""
