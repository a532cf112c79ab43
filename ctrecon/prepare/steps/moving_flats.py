"""Dynamic flat fields: give each view its own flat, where the beam's pattern moves from frame to frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.io.frames import Frames
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.eigenflats import find_eigenflats, log_deviations, view_weights
from ctrecon.prepare.step import Block, Found, Saved, ViewStep
from ctrecon.prepare.steps.flat import FlatField
from ctrecon.references import VAN_NIEUWENHOVE, Statement
from geometry.checks import InputError
from geometry.robust import robust_spread

_FEWEST_FLATS, _MOST_FLATS = 8, 100  # Fewer flats do not span the beam's motion, and more add little.
_BAND_ROWS, _BANDS = 4, 3  # The weights are fitted in so many bands of neighbouring rows.
_LEAST_EFFECT = 0.2  # Changes that are smaller than this share of a ray's noise do not show in an image.


def _fitted_rows(rows: int) -> np.ndarray:
    firsts = ((np.arange(_BANDS) + 0.5) * rows / _BANDS - _BAND_ROWS / 2).astype(int)
    return np.unique(np.clip(firsts[:, None] + np.arange(_BAND_ROWS), 0, rows - 1))


def _deviations(flats: Frames, rows: np.ndarray, dark: np.ndarray | None) -> np.ndarray:
    counts = flats.read(rows) - (0 if dark is None else dark[rows])
    return log_deviations(counts, counts.mean(axis=0))


@dataclass(frozen=True, eq=False)
class FollowFlats(ViewStep):
    """Multiply the flat of each view by the exponential of `weights[view] @ components[component, row, col]`."""

    name = "moving_flats"
    title = "a flat of its own for each view"
    options = ("moving_flats",)
    shows_in = "one row"

    components: np.ndarray
    weights: np.ndarray
    is_transmission: bool

    @classmethod
    def choose(cls, context: PreprocessingContext, moving_flats: bool | None) -> Self | None:
        flats, steps = context.exposures.flats, context.pipeline.steps
        usable = np.arange(0 if flats is None else flats.shape[0])
        usable = usable if context.flat_levels is None else usable[np.isfinite(context.flat_levels)]
        if moving_flats and len(usable) < _FEWEST_FLATS:
            raise InputError(f"--moving-flats needs {_FEWEST_FLATS} flats, and there are {len(usable)}. Drop it.")
        if flats is None or len(usable) < _FEWEST_FLATS or not context.wants(moving_flats) or flats.shape[2] < 16:
            return None
        flats, rows = flats.only(usable[:: -(-len(usable) // _MOST_FLATS)]), _fitted_rows(flats.shape[1])
        dark = next((step.dark for step in steps if isinstance(step, FlatField)), None)
        deviations = _deviations(flats, rows, dark)
        found, noise = find_eigenflats(deviations), robust_spread(np.diff(deviations, axis=2)) / np.sqrt(2)
        effect = 0.0 if found is None else float(np.sqrt((found.components**2).sum(axis=0).mean()))
        if found is None or (effect < _LEAST_EFFECT * noise and not moving_flats):
            if moving_flats:
                context.messages.warn(
                    "The flats differ only by their noise and their level, so --moving-flats has no effect."
                )
            return None
        values = context.read(rows).transpose(1, 0, 2)
        with np.errstate(all="ignore"):
            weights = view_weights(-np.log(values) if context.is_intensity else values, rows, found.components)
        every = np.array_split(np.arange(flats.shape[1]), -(-np.prod(flats.shape) // (1 << 24)))
        components = np.concatenate(
            [_components(found.mixing, _deviations(flats, some, dark)) for some in every if len(some)], axis=1
        )
        components -= components[:, rows].mean(axis=(1, 2), keepdims=True)
        context.messages.correct(
            f"The beam's pattern changes by {effect:.1%} from flat to flat, so each view gets its own flat, from "
            f"{len(components)} principal component(s) of the flats. --no-moving-flats takes their mean.",
            "a flat for each view",
        )
        return cls(components, weights.astype(np.float32), context.is_intensity)

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        change = np.tensordot(self.weights[block.views], self.components[:, rows], 1)
        return block.values * np.exp(-change) if self.is_transmission else block.values + change

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        count = saved["components"].split()[0]
        yield Statement(
            f"Each projection got a flat field of its own, from {count} principal components of the flats",
            (VAN_NIEUWENHOVE,),
        )


def _components(mixing: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    return np.tensordot(mixing.astype(np.float32), deviations - deviations.mean(axis=0), 1)
