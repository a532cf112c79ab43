"""The preprocessing context: what is known about a scan while its steps are chosen, one after another."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from ctrecon.io.frames import CachedFrames
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.messages import Messages
from ctrecon.prepare.beam_and_grid import StatedGrid
from ctrecon.prepare.estimate.center import Center
from ctrecon.prepare.estimate.fringes import shows_fringes
from ctrecon.prepare.estimate.samples import usable_sinograms
from ctrecon.prepare.exposures import Exposures
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.step import Block, Domain, Step, ViewStep
from geometry.binning import Binning
from geometry.sampling import sample_rows
from geometry.trajectories import Geometry


def _is_pixelwise(step: Step) -> TypeGuard[ViewStep]:
    """Return whether a step needs neither neighbouring rows nor binning, so that it can be applied to the sample."""
    return isinstance(step, ViewStep) and not step.halo and step.binning == Binning()


class AxisIsHorizontal(Exception):
    """Raised by a step that finds the rotation axis closer to horizontal than to vertical, at a tilt of `degrees`.

    Loading then starts again, and reads the views rotated by a quarter turn.
    """

    def __init__(self, degrees: float) -> None:
        self.degrees = degrees


class Trial(NamedTuple):
    """What the judge found about one step. `gain` is the share by which the score is higher without the step."""

    step: str
    title: str
    option: str
    gain: float
    is_kept: bool
    is_requested: bool

    def as_json(self) -> dict[str, Any]:
        return {"step": self.step, "gain": round(self.gain, 4), "kept": self.is_kept, "requested": self.is_requested}


class Rulings(NamedTuple):
    """What the judge has decided so far: the steps that it rejected, a centre, and the kind of signal.

    `--refine` adds a `geometry` and `axes`, which count as stated, and the `drift` of each view in binned pixels.
    """

    rejected: frozenset[str] = frozenset()
    center: Center | None = None
    signal: str | None = None
    geometry: StatedGeometry | None = None
    axes: str | None = None
    drift: np.ndarray | None = None


@dataclass(kw_only=True)
class PreprocessingContext:
    """The state that each step reads and updates when it is chosen.

    `pipeline` holds the steps chosen so far, and `domain` is the kind of data that they give. `beam` describes the
    binned detector. `sample` holds some views of some unbinned rows from the whole detector, so that no choice depends
    on `--slices`. It has been through those steps so far that need neither neighbouring rows nor binning.
    """

    recording: Recording
    stated: StatedGeometry
    exposures: Exposures
    beam: Geometry
    rows: range  # The rows of the file that are wanted.
    binning: Binning
    pipeline: Pipeline
    domain: Domain
    sample: Block
    messages: Messages
    is_intensity: bool
    air_is_known: bool
    center_is_known: bool
    repairs: bool
    signal_is_guessed: bool = False  # Neither the user nor the file tells whether the data are intensities.
    row_aspect: float = 1.0  # A stack's row pitch over its column pitch, before binning.
    quarters: int = 0  # The quarter turns by which the views are rotated as they are read.
    axis_is_found_horizontal: bool = False  # The data called for those turns, and nothing stated them.
    retrieves_phase: bool = False
    tilt_is_given: bool = False  # The user stated the axis tilt, and not only the file.
    grid: StatedGrid = field(default_factory=StatedGrid)
    flat_levels: np.ndarray | None = None  # The median of each flat above the dark. The flat-field step sets it.
    is_aligned: bool = False  # The views were moved, so detector faults do not stay in their columns.
    options: dict[str, Any] = field(default_factory=dict)  # The keywords of `load`.
    rulings: Rulings = field(default_factory=Rulings)
    trials: list[Trial] = field(default_factory=list)
    refined: dict[str, dict[str, Any]] = field(default_factory=dict)  # What `--refine` found for each parameter.
    center_is_estimated: bool = False  # The centre is neither stated nor a mere default.
    doubts: set[str] = field(default_factory=set)  # The best verdicts on the fit that the judge's findings still allow.
    is_never_negative: bool = False  # The data look signed, but a trial shows that they are not.
    estimates: dict[Any, Any] = field(default_factory=dict)  # A cache of the estimates that several steps need.

    def wants(self, switch: bool | None) -> bool:
        """Return whether a correction is on. A `switch` of None follows `--repairs`."""
        return self.repairs if switch is None else bool(switch)

    def add(self, step: Step) -> None:
        """Append a step to the pipeline, and apply it to the sample if that is possible."""
        self.pipeline, self.domain = self.pipeline.then(step), step.gives or self.domain
        if _is_pixelwise(step):
            self.sample = replace(self.sample, values=step.apply(self.sample, self.sample.rows))

    @property
    def binned_aspect(self) -> float:
        """The ratio of row pitch to column pitch after binning."""
        return self.row_aspect * self.binning.rows / self.binning.cols

    @property
    def tilt_is_stated(self) -> bool:
        """Whether the user or the file gives the axis tilt as a number."""
        return self.stated.tilt_deg not in (None, "auto")

    @property
    def is_counted(self) -> bool:
        """Whether the line integrals are logarithms of photon counts, and so are on an absolute scale."""
        return self.is_intensity or self.recording.counted

    @property
    def wanted_rows(self) -> range:
        """The rows that `--slices` selects, numbered after binning."""
        first = self.rows.start // self.binning.rows
        return range(first, first + len(self.rows) // self.binning.rows)

    @cached_property
    def has_fringes(self) -> bool:
        """Whether the scan has phase-contrast fringes, which can be mistaken for faulty detector pixels."""
        return self.retrieves_phase or shows_fringes(self.sample_sinograms())

    @cached_property
    def _frames(self) -> CachedFrames:
        return CachedFrames.of(self.pipeline.frames)

    @property
    def _pixelwise_steps(self) -> tuple[ViewStep, ...]:
        return tuple(filter(_is_pixelwise, self.pipeline.steps))

    def reuse_reading(self, earlier: "PreprocessingContext") -> None:
        """Take over the rows that an earlier choice of steps for the same scan has read."""
        theirs, ours = earlier.pipeline.frames, self.pipeline.frames
        if (earlier.quarters, theirs.axes, theirs.crop) == (self.quarters, ours.axes, ours.crop):
            self._frames = earlier._frames

    def read(self, rows: np.ndarray, steps: tuple[Step, ...] | None = None) -> np.ndarray:
        """Return the sinograms `[row, view, col]` of a few rows, after these steps or else all those chosen so far."""
        pipeline = replace(self.pipeline, frames=self._frames, steps=self.pipeline.steps if steps is None else steps)
        return pipeline.for_samples().read(rows)

    def sample_sinograms(self) -> np.ndarray:
        """Return the sample as `[row, view, col]`, without the rows and views that are wholly masked."""
        sinograms = usable_sinograms(self.sample.values)
        return sinograms[:, np.isfinite(sinograms).any(axis=(0, 2))]

    def whole_views(self, views: np.ndarray) -> Iterator[Block]:
        """Yield all rows of these ascending views, processed like the sample and with recorded shifts undone."""
        rows = np.arange(self._frames.shape[1])
        for some, values in self.pipeline.frames.only(views).blocks(rows):
            block = Block(values, views[some], rows)
            for step in self.pipeline.steps:
                if _is_pixelwise(step) or (isinstance(step, ViewStep) and step.places_views):
                    block = replace(block, values=step.apply(block, rows))
            yield block

    def every_view(self) -> np.ndarray:
        """Return all views of a few rows as `[view, row, col]`, processed like the sample."""
        views, rows, cols = self._frames.shape
        pipeline = Pipeline(self._frames, self._pixelwise_steps)
        return usable_sinograms(pipeline.read(sample_rows(rows, 4 * views * cols)).transpose(1, 0, 2)).transpose(
            1, 0, 2
        )
