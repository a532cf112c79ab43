"""What a method declares. An instance is the user's request, and a `Plan` holds what was then chosen."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.evidence import Evidence
from ctrecon.methods.levels import Levels
from ctrecon.methods.options import option, parse_bounds
from ctrecon.methods.outcome import Outcome
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins, Task
from geometry.checks import InputError


class Needs(NamedTuple):
    """Bytes besides the rays themselves: for each slice or volume being solved, and once for all in a process."""

    each: float
    shared: float = 0.0
    batch: int = 1  # slices that are solved faster together than apart


@dataclass(frozen=True, kw_only=True)
class Plan:
    """None is a choice that is still open, or that the method does not have."""

    task: Task
    method: "Method"
    cycles: int | None = None
    tv_weight: float | None = None
    strings: int = 1
    shared_noise: float = 1.0  # by how much it raised the TV weight
    coupled: bool = False  # the prior joins the slices of a stack
    levels: Levels | None = None  # of a usual slice, where all slices go by the same
    reasons: tuple[str, ...] = ()  # for what was chosen, as the user is told them
    is_plate: bool = False  # the object is taken to be a wide one that fills the depth

    def choices(self) -> dict[str, Any]:
        """Those that were made from the data, which all slices share and a resumed run takes over."""
        names = ("tv_weight", "cycles", "shared_noise", "coupled", "levels", "reasons", "is_plate")
        return {"method": self.method.name} | {name: getattr(self, name) for name in names}

    def with_choices(self, stored: dict[str, Any]) -> "Plan":
        """`stored` are `choices` that went through JSON. Older runs have fewer."""
        others = {name: value for name, value in stored.items() if name != "method"}
        plan = replace(self, method=self.method.named(stored.get("method", self.method.name)), **others)
        return replace(plan, levels=plan.levels and Levels(*plan.levels), reasons=tuple(plan.reasons))


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """Its fields are its options, with the meanings that `reconstruct` gives them. None leaves one to the method."""

    name: ClassVar[str]
    lacks: ClassVar[tuple[str, ...]] = ()  # inherited options that it refuses
    is_iterative: ClassVar[bool] = False
    has_objective: ClassVar[bool] = False
    treats_masked_rays: ClassVar[str] = "skipped"

    bounds: tuple[float, float] | None = option(parse_bounds)

    @classmethod
    def checks(cls) -> dict[str, Callable[[str, Any], Any]]:
        """Its options, each with its check."""
        return {field.name: field.metadata["check"] for field in fields(cls) if field.name not in cls.lacks}

    def given(self) -> dict[str, Any]:
        return {name: value for name in self.checks() if (value := getattr(self, name)) is not None}

    def plan(self, task: Task, shares_views: bool = False) -> Plan:
        """What can be chosen without the data. Refuses a task that the method cannot do.

        With `shares_views`, workers are to divide the views of one volume among them.
        """
        if task.wants_objective and not self.has_objective:
            raise InputError(f"--objective is that of the paper's ART, not of {self.name}. Give --method art.")
        if shares_views and "strings" not in self.checks() and not isinstance(self, DirectMethod):
            raise InputError(
                f"A cluster shares a cone scan by strings, which {self.name} lacks. Use art-tv or strings."
            )
        return Plan(task=task, method=self)

    def named(self, name: str) -> "Method":
        """The method that it stands for, if it is one that only chooses."""
        return self

    def looks_at_detector(self, task: Task) -> bool:
        """Whether its choices for a stack rest on `Evidence`, rather than on the slices that are wanted."""
        return False

    def wants_texture(self, task: Task) -> bool:
        """Whether that is to say if the object is textured, which takes an inversion of each row."""
        return False

    def reach(self, task: Task) -> int:
        """The most rows, beyond those that are wanted, that it may ask for on each side."""
        return 0

    def choose(self, plan: Plan, evidence: Evidence) -> Plan:
        """The plan with what the whole detector decides, before `settle`."""
        return plan

    def screen(self, task: Task, rays: RayStore) -> int:
        """Mask, before anything is measured, the rays that it will not trust. Returns how many spots they make."""
        return 0

    def profile(self, task: Task, read: Callable[[np.ndarray], np.ndarray]) -> Profile:
        """What it wants to know of one slice or volume before solving. `read(views)` gives these views."""
        return Profile()

    def noted(self, plan: Plan, outcome: Outcome) -> list[str]:
        """Guesses of its own, for the user."""
        return []

    def warned(self, plan: Plan) -> list[str]:
        """Where it is used beyond what it is good for."""
        return []

    def settle(self, plan: Plan, profiles: list[Profile]) -> Plan:
        """The plan with what these samples of the data decide."""
        return plan

    @abstractmethod
    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs: ...

    @abstractmethod
    def solve(
        self, plan: Plan, rays: RayStore, profiles: list[Profile], supervisor: Supervisor
    ) -> tuple[np.ndarray, Outcome]:
        """Pictures `[slice, row, col]` of some slices, each with its profile, or of one volume. It may use up `rays`.

        A slice's picture does not depend on its company, unless the plan is coupled.
        """

    def settings(self, plan: Plan, outcome: Outcome) -> dict[str, Any]:
        """What it chose, for the result to record."""
        return {}


@dataclass(frozen=True, kw_only=True)
class DirectMethod(Method):
    """One that inverts each slice once. It solves stacks, and lends a runner an `inverter` for a cone beam's slabs."""

    treats_masked_rays = "interpolated"

    def plan(self, task: Task, shares_views: bool = False) -> Plan:
        if task.is_volume and task.orbit is None:
            raise InputError(
                f"--method {self.name} needs a circular scan about the z axis, and these vectors give none. Use art-tv."
            )
        return super().plan(task, shares_views)

    @abstractmethod
    def inverter(self, plan: Plan, seen: np.ndarray | None) -> Fdk:
        """`seen` are the views that hold any ray."""
