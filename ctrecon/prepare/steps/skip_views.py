"""Leave out the views that had no beam, and those that the user names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.flux import views_without_beam
from ctrecon.prepare.step import Block, Domain, Found, Saved, ViewStep, in_words
from ctrecon.references import Statement
from geometry.checks import MAX_VIEWS, InputError

_LISTED = 6  # The most ranges of views that a message lists, so that it stays on one line.


def _named_views(named: str | Iterable[int], count: int) -> set[int]:
    """Return the indices of the views that `--skip-views` names, in a scan of `count` views.

    >>> sorted(_named_views("7, 2:4, 9:", 10))
    [2, 3, 7, 9]
    """
    views: set[int] = set()
    for part in named.split(",") if isinstance(named, str) else map(str, np.ravel(list(named))):
        match = re.fullmatch(r"\s*(\d+)\s*|\s*(\d*)\s*:\s*(\d*)\s*", part)
        if match is not None:
            first = int(match[1] or match[2] or 0)
            stop = first + 1 if match[1] else int(match[3] or count)
        if match is None or not first < stop <= count:
            raise InputError(
                f"--skip-views must be auto, none, or views from 0 to {count - 1} such as 7,100:103, not {part!r}."
            )
        views.update(range(first, stop))
    return views


def _as_ranges(views: list[int]) -> list[str]:
    """Return ascending view indices as ranges, in the syntax of `--skip-views`.

    >>> _as_ranges([2, 3, 7])
    ['2:4', '7']
    """
    runs = np.split(views, np.flatnonzero(np.diff(views) > 1) + 1)
    return [f"{run[0]}:{run[-1] + 1}" if len(run) > 1 else str(run[0]) for run in runs]


@dataclass(frozen=True, eq=False)
class SkipViews(ViewStep):
    """Mask whole views, so that the scan keeps its shape. `views` lists them in the syntax of `--skip-views`."""

    name = "skip-views"
    shows_in = "views"
    title = "leaving out views"
    domain = Domain.INTEGRALS
    options = ("skip_views",)
    masks = "views left out"

    views: str

    @classmethod
    def choose(cls, context: PreprocessingContext, skip_views: str | Iterable[int] | int | None) -> Self | None:
        word = skip_views.strip().lower() if isinstance(skip_views, str) else None
        if word == "none":
            return None
        count, skipped = context.pipeline.views, set()
        if skip_views is not None and word != "auto":
            skipped = _named_views(skip_views if isinstance(skip_views, Iterable) else [skip_views], count)
        if context.repairs or word == "auto":
            lost = sorted(set(views_without_beam(context.every_view(), context.is_counted).tolist()) - skipped)
            if lost:
                runs = _as_ranges(lost)
                listed = ",".join(runs[:_LISTED]) + (",..." if runs[_LISTED:] else "")
                views = in_words({"view": len(lost)})
                context.messages.correct(
                    f"Left out {views} with little or no beam: {listed}. --skip-views none keeps them.",
                    f"{views} without beam left out",
                )
            skipped.update(lost)
        if len(skipped) == count:
            raise InputError(f"--skip-views leaves none of the {count} views. Name fewer.")
        return cls(",".join(_as_ranges(sorted(skipped)))) if skipped else None

    @cached_property
    def _numbers(self) -> list[int]:
        return list(_named_views(self.views, MAX_VIEWS))

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        block.values[np.isin(block.views, self._numbers)] = np.nan
        return block.values

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement(f"These projections, counted from 0, were left out: {saved['views']}")
