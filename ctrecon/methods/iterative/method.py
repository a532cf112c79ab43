"""The base of the iterative methods, which brings their solver to the blocks of a stack or of a volume."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from ctrecon.methods.block import Block, Slab
from ctrecon.methods.iterative.core import IterativeCore
from ctrecon.methods.iterative.stack import measure_stack, solve_stack
from ctrecon.methods.iterative.volume import measure_volume, solve_section, solve_whole
from ctrecon.methods.iterative.volume_layout import SectionLayout, volume_layouts
from ctrecon.methods.layout import Budget, Layout
from ctrecon.methods.method import Plan, bounds_statement
from ctrecon.methods.outcome import Outcome, SampleSlice
from ctrecon.methods.source import Source
from ctrecon.references import CENSOR_2012, GORDON, LEWITT, Statement


@dataclass(frozen=True, kw_only=True)
class IterativeMethod(IterativeCore):
    """A variant of ART derives from this, and gives its schedule and its trust in the data."""

    # What a methods paragraph calls it.
    technique: ClassVar[Statement] = Statement(
        "the regularized algebraic reconstruction technique, ART", (GORDON, CENSOR_2012)
    )

    def measure(self, plan: Plan, source: Source) -> Plan:
        plan = (measure_volume if plan.task.is_volume else measure_stack)(self, plan, source)
        return self.settle(plan, list(plan.statistics.values())) if plan.tv_weight is None else plan

    def layouts(self, plan: Plan, budget: Budget) -> Iterator[Layout]:
        return volume_layouts(plan, budget) if plan.task.is_volume else super().layouts(plan, budget)

    def solve(self, plan: Plan, block: Block) -> Iterator[Slab]:
        if not plan.task.is_volume:
            yield from solve_stack(self, plan, block)
        else:
            yield (solve_section if isinstance(block.layout, SectionLayout) else solve_whole)(self, plan, block)

    def review(self, plan: Plan, outcome: Outcome, sample: SampleSlice) -> Outcome:
        """The solver has already compared every slice with its data."""
        return outcome

    @classmethod
    def statements(cls, settings: dict[str, Any]) -> Iterator[Statement]:
        technique = cls.technique
        yield technique._replace(
            text=f"The images were reconstructed by {settings['cycles']} cycles of {technique.text}"
        )
        given = "".join(f", {key} {settings[key]:.3g}" for key in ("sigma", "strings") if settings.get(key))
        is_blob = settings.get("basis", "blob") == "blob"
        yield Statement(
            f"It used the relaxation {settings['relaxation']:.3g}{given} and a basis of "
            + ("Kaiser-Bessel blobs" if is_blob else "square pixels"),
            (LEWITT,) * is_blob,
        )
        if not cls.is_non_negative:
            yield from bounds_statement(settings, None)
