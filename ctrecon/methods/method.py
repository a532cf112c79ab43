"""What a reconstruction method declares. An instance is the user's request, and a `Plan` holds what is then chosen."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np

from ctrecon.messages import Messages
from ctrecon.methods.block import Block, Slab
from ctrecon.methods.direct.review import reviewed
from ctrecon.methods.layout import PROCESS_BYTES, WORKER_BYTES, Budget, Layout, Needs
from ctrecon.methods.noise_model import NoiseModel
from ctrecon.methods.options import option, parse_bounds
from ctrecon.methods.outcome import Outcome, SampleSlice
from ctrecon.methods.slab_layout import slab_layouts
from ctrecon.methods.slice_statistics import SliceStatistics
from ctrecon.methods.source import Source
from ctrecon.methods.task import Margins, Task
from ctrecon.references import Statement
from geometry.checks import InputError

# The choices of a plan, each with its key in a checkpoint.
_CHOICES = {name: name for name in ("tv_weight", "cycles", "coupled", "reasons", "is_plate", "sample_slice")}
_CHOICES |= {name: name for name in ("held_out_factor", "tv_shortfall")}
_CHOICES |= {"noise_correlation": "shared_noise", "noise_model": "levels"}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A task, its method, and what all its slices share. None is a choice that is open, or that the method lacks."""

    task: Task
    method: "Method"
    strings: int = 1

    # These are chosen from the data once. A checkpoint records them, so that a resumed run keeps them.
    cycles: int | None = None
    tv_weight: float | None = None
    noise_correlation: float = 1.0  # the factor by which correlated noise raised the TV weight
    held_out_factor: float | None = None  # the factor by which held-out views raised it, if they checked it
    tv_shortfall: float = 0.0  # The user wants this share less smoothing than `tv_weight` gives.
    coupled: bool = False  # Each slice depends on its neighbours, so a block of a stack needs a halo.
    noise_model: NoiseModel | None = None  # that of a typical slice, if all slices use the same one
    reasons: tuple[str, ...] = ()  # sentences that tell the user why these choices were made
    is_plate: bool = False  # The object is taken to be a wide plate that fills the volume's depth.
    sample_slice: int | None = None  # The fit is checked on this slice.

    # These are measured again by every run.
    statistics: Mapping[int, SliceStatistics] = field(default_factory=dict)  # by slice, weakest first; a volume has one
    typical_row: int | None = None  # the detector row of median strength, if this run looked at the whole detector
    central_plane: SampleSlice | None = None  # the rays in the plane of a cone beam's source
    seen_views: np.ndarray | None = None  # the views of a cone scan that hold any ray
    outliers: int = 0  # those that were masked in the rays of a whole volume

    @property
    def margins(self) -> Margins:
        """The widest margins around the image that the object needs in any sample."""
        return max((one.extent.margins for one in self.statistics.values()), default=(0, 0))

    @property
    def fbp_share(self) -> float:
        """The share of plain FBP that is mixed into the result. It sets in gently, since FBP is far noisier."""
        return self.tv_shortfall**2

    def choices(self) -> dict[str, Any]:
        """Return what was chosen from the data, in a form that JSON can hold."""
        return {"method": self.method.name} | {key: getattr(self, name) for name, key in _CHOICES.items()}

    def with_choices(self, stored: Mapping[str, Any]) -> "Plan":
        """Return the plan with these `choices`. Earlier releases recorded fewer of them."""
        given = {name: stored[key] for name, key in _CHOICES.items() if key in stored}
        plan = replace(self, method=self.method.named(stored.get("method", self.method.name)), **given)
        noise_model = plan.noise_model and NoiseModel(*plan.noise_model)
        return replace(plan, noise_model=noise_model, reasons=tuple(plan.reasons))


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A reconstruction method. Its fields are its options, and None leaves an option to the method.

    The runner calls `plan`, `choose`, `measure`, `confirm` and `layouts` in this order, then `solve` for each block.
    """

    name: ClassVar[str]
    lacks: ClassVar[tuple[str, ...]] = ()  # the inherited options that it refuses
    is_iterative: ClassVar[bool] = False
    has_objective: ClassVar[bool] = False
    treats_masked_rays: ClassVar[str] = "skipped"

    bounds: tuple[float, float] | None = option(parse_bounds)

    @classmethod
    def checks(cls) -> dict[str, Callable[[str, Any], Any]]:
        """Return the method's options, each with the function that checks its value."""
        return {one.name: one.metadata["check"] for one in fields(cls) if one.name not in cls.lacks}

    def given(self) -> dict[str, Any]:
        """Return the options that the user gave."""
        return {name: value for name in self.checks() if (value := getattr(self, name)) is not None}

    def named(self, name: str) -> "Method":
        """Return the method that a checkpoint names. Only a method that chooses among others returns another."""
        return self

    def plan(self, task: Task, has_workers: bool = False) -> Plan:
        """Return what can be decided without the data, or refuse a task that the method cannot do."""
        if task.wants_objective and not self.has_objective:
            raise InputError(f"--objective is that of the paper's ART, not of {self.name}. Give --method art.")
        return Plan(task=task, method=self)

    def halo(self, task: Task) -> int:
        """Return the most neighbouring slices, on each side, that a slice may depend on."""
        return 0

    def rows_needed(self, plan: Plan, slices: range) -> range | None:
        """Return the detector rows that `Source.views` must give for these slices of a volume.

        None means that the method takes the whole scan at once, from `Source.rays`.
        """
        return None

    def choose(self, plan: Plan, source: Source, budget: Budget) -> Plan:
        """Return the plan with the choices that the data decide. A resumed run skips this, and keeps its old ones."""
        return replace(plan, coupled=self.halo(plan.task) > 0)

    def measure(self, plan: Plan, source: Source) -> Plan:
        """Return the plan with whatever every run must measure in the data before it solves a block."""
        return plan

    def settle(self, plan: Plan, samples: list[SliceStatistics]) -> Plan:
        """Return the plan with the strength of the prior that these samples call for, if the method has a prior."""
        return plan

    def confirm(self, plan: Plan, source: Source, budget: Budget) -> Plan:
        """Return the plan after trials on the data have checked its choices. A resumed run skips this, too."""
        return plan

    @abstractmethod
    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs:
        """Return the memory that solving one slice of a stack, or a whole volume, takes."""

    def layouts(self, plan: Plan, budget: Budget) -> Iterator[Layout]:
        """Yield the ways in which the job can be cut into blocks, from the fastest to the smallest.

        By default a stack is cut into slabs, and a volume whose rays cross slices is one block.
        """
        task = plan.task
        if not task.is_volume:
            halo = self.halo(task) if plan.coupled else 0
            yield from slab_layouts(task, self.needs(plan, plan.margins, 1), halo, budget)
            return
        needed = sum(self.needs(plan, plan.margins, budget.threads)[:2]) + WORKER_BYTES * budget.workers_are_local
        subject = f"A volume of {task.grid.depth} x {task.grid.size} x {task.grid.size}"
        yield Layout(subject=subject, bytes=PROCESS_BYTES + needed, slab=budget.slices, has_seams=True, dimensions=3)

    @abstractmethod
    def solve(self, plan: Plan, block: Block) -> Iterator[Slab]:
        """Yield the images of the block's slices in ascending order, as one slab or as several.

        Every image of every run comes from here: on any beam, in previews and trials, and on cluster workers.
        """

    def review(self, plan: Plan, outcome: Outcome, sample: SampleSlice) -> Outcome:
        """Return the outcome with a measure of how well the sample slice's image explains its data."""
        return reviewed(outcome, plan.task, sample)

    def messages(self, plan: Plan, outcome: Outcome) -> Messages:
        """Return what the method has to tell the user about a finished run."""
        return Messages()

    def settings(self, plan: Plan, outcome: Outcome) -> dict[str, Any]:
        """Return what the method chose, for the result to record."""
        return {}

    @classmethod
    def statements(cls, settings: dict[str, Any]) -> Iterator[Statement]:
        """Yield the sentences of a methods paragraph, from the settings that a result of this method records."""
        yield Statement(f"The images were reconstructed by the method {cls.name}")


def bounds_statement(settings: dict[str, Any], by_default: str | None) -> Iterator[Statement]:
    """Yield the sentence on the bounds that a result records, or else the one on the method's own."""
    if "bounds" not in settings or settings["bounds"] is None:
        yield from [Statement(by_default)] if by_default else ()
        return
    ends = zip(("at least", "at most"), settings["bounds"], strict=True)
    if limits := [f"{words} {end:g}" for words, end in ends if end is not None]:
        yield Statement(f"The attenuation was held to {' and '.join(limits)}")
