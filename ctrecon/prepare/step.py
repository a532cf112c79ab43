"""The base classes of preprocessing steps. They declare all that the pipeline and the saved settings need to know."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal, Self

import numpy as np

from ctrecon.io.checksum import checksum
from ctrecon.messages import Note
from ctrecon.references import Statement
from geometry.beams import Beam
from geometry.binning import Binning
from geometry.naming import beam_settings

Saved = dict[str, Any]  # The name and the parameters of a step, as a result records them.
Found = dict[str, int]  # The totals of the faults that a step found, by kind.


class Domain(enum.Enum):
    """The kind of data at some point of the pipeline."""

    COUNTS = "counts"
    TRANSMISSION = "transmission"
    INTEGRALS = "integrals"


@dataclass(frozen=True, eq=False)
class Block:
    """A part of a scan: float32 `values[view, row, col]` of the ascending `views` and `rows`. Masked rays are NaN."""

    values: np.ndarray
    views: np.ndarray
    rows: np.ndarray


def in_words(found: dict[str, int]) -> str:
    """Return counts of things as a phrase, with plurals where they are due.

    >>> in_words({"dead column": 12, "broad stripe": 1})
    '12 dead columns, 1 broad stripe'
    """
    return ", ".join(f"{count} {kind}{'' if count == 1 else 's'}" for kind, count in found.items())


def neighbourhoods(rows: np.ndarray, halo: int, available: range) -> np.ndarray:
    """Return the `available` rows that lie within `halo` rows of any of the ascending `rows`.

    >>> neighbourhoods(np.array([0, 7]), 1, range(9))
    array([0, 1, 6, 7, 8])
    """
    there = np.array(available)
    return there[np.searchsorted(rows, there + halo, "right") > np.searchsorted(rows, there - halo)]


def _saved(value: Any) -> Any:
    """Return a parameter of a step in a form that JSON can hold."""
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
class Step:
    """One step of preprocessing. It is a frozen dataclass, whose fields are its parameters.

    A step that `load` may choose also has the class method `choose`, which `steps/table.py` describes. A step may be
    sent to another process.
    """

    name: ClassVar[str]  # The name in the saved settings. It is public, so it never changes.
    saved_as: ClassVar[dict[str, str]] = {}  # The released JSON key of each field that has a different name.
    title: ClassVar[str] = ""  # What a correction does, as the report captions it. Other steps have no title.
    domain: ClassVar[Domain | None] = None  # It is offered only data of this kind. None takes any kind.
    gives: ClassVar[Domain | None] = None  # The kind of data that it gives, if it changes their kind.
    options: ClassVar[tuple[str, ...]] = ()  # The keywords of `load` that `choose` receives.
    masks: ClassVar[str] = ""  # Which rays it masks, for the message that counts masked rays.
    hides_noise: ClassVar[float] = 1.0  # The factor by which differences of neighbours understate the noise after it.
    ray_error: ClassVar[float] = 0.0  # The error that it leaves, as white noise, if differences cannot show that.
    ceiling: ClassVar[float] = math.inf  # Values that it gives from here upward are only lower bounds.
    object_radius: ClassVar[float | None] = None  # The radius of a truncated object, in radii of the field of view.
    is_for_solving: ClassVar[bool] = False  # Its output is not the measured data, so `Scan.read` leaves it out.
    uses_center: ClassVar[bool] = False  # Its parameters depend on the centre, so a new centre needs a new `load`.
    # Where the judge can see what a proposed correction does: in whole views, in one row but not in a mean of rows,
    # in single detector pixels, or between rows, as an axis tilt of `tilt_deg`. None is a step that is not tried.
    shows_in: ClassVar[Literal["views", "one row", "pixels", "rows"] | None] = None
    tilt_deg: ClassVar[float] = 0.0
    varies_by_row: ClassVar[bool] = False  # It can leave each row of a stack a beam of its own: see `for_stack`.

    def can_be_tried(self, sinogram: np.ndarray) -> bool:
        """Return whether a trial could show the step to be wrong, given a sample `[view, col]` from without it."""
        return True

    def telling_rows(self) -> list[int]:
        """Return rows in which the step is known to change much, so that its trial should look at them."""
        return []

    def for_samples(self) -> Self:
        """Return an approximation of the step that needs no halo, if the step itself needs a wide one."""
        return self

    def for_stack(self) -> Self:
        """Return the step for a caller that reconstructs each row with the beam that `beam_of_row` gives."""
        return self

    def beam_of_row(self, beam: Beam, row: int) -> Beam:
        """Return the beam of one row, as the step that `for_stack` returns leaves it."""
        return beam

    def bound_remover(self, ceiling: float, beam: Beam) -> "Step | None":
        """Return a step that replaces the lower bounds that this one made by estimates, if it made any.

        Later steps may have moved those bounds, which now begin at `ceiling`.
        """
        return None

    def masking_cause(self, found: dict[str, int] | None) -> str:
        """Return which rays it masked, or an empty string if none. `found` are its totals of faults, if it has any."""
        return self.masks

    def settings(self) -> dict[str, Any]:
        """Return the name and the parameters for JSON. An array is represented by its shape and its checksum."""
        parameters = {self.saved_as.get(one.name, one.name): _saved(getattr(self, one.name)) for one in fields(self)}
        return {"step": self.name} | parameters

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        """Yield the sentences of a methods paragraph on what the step did. By default they list its parameters."""
        parameters = ", ".join(f"{key} = {value}" for key, value in saved.items() if key != "step")
        yield Statement(f"The step {saved['step']} was applied" + f", with {parameters}" * bool(parameters))


class ViewStep(Step, ABC):
    """A step that takes a few views at a time, so that a scan streams through it as it is read."""

    places_views: ClassVar[bool] = False  # It moves the views, so it must precede any search for the axis.

    @property
    def halo(self) -> int:
        """The number of extra rows that the step needs on each side, where the detector has them."""
        return 0

    @property
    def binning(self) -> Binning:
        """The numbers of rows and columns that the step merges into one pixel."""
        return Binning()

    def rows_given(self, rows: range) -> range:
        """Return the output rows that the step can make from these input rows."""
        return rows

    def rows_needed(self, rows: np.ndarray, available: range) -> np.ndarray:
        """Return the input rows, among those `available`, that are needed to make these ascending output `rows`."""
        if not self.halo:
            return rows
        return np.arange(max(rows[0] - self.halo, available.start), min(rows[-1] + self.halo + 1, available.stop))

    @abstractmethod
    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        """Return `[view, row, col]` for `rows`, from a block of the rows needed. The block may be overwritten."""


class SinogramStep(Step, ABC):
    """A step that needs all views of one detector row at once."""

    @abstractmethod
    def apply(self, sinogram: np.ndarray, row: int) -> dict[str, int] | None:
        """Change `sinogram[view, col]` in place. A correction returns how many faults of each kind it found."""

    def describe(self, found: dict[str, int]) -> Note:
        """Return the note that tells the user what was corrected. `found` holds the counts over all rows."""
        return Note("Corrected", f"The step {self.name} found {in_words(found)}.", in_words(found))

    def masking_cause(self, found: dict[str, int] | None) -> str:
        return self.masks if found else ""


class GeometryStep(Step):
    """A step that corrects `context.beam` when it is chosen, and leaves the data alone."""

    def undone(self, beam: Beam) -> Beam:
        """Return the beam in the plane of a slice as it would be without this step, for a report to compare with."""
        return beam
