"""Undo the radial distortion of the camera's lens, by coefficients that were measured on a grid."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from ctrecon.io.lens_file import read_lens
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.step import Block, Found, Saved, ViewStep, neighbourhoods
from ctrecon.references import Statement
from geometry.checks import InputError
from geometry.lens import Lens

_WINDOW = 3  # The rows that interpolation reads on each side.
_FARTHEST = 0.25  # A lens that moves a pixel by more than this share of the detector belongs to another camera.


def _as_read(lens: Lens, context: PreprocessingContext) -> Lens:
    """Return the lens with its centre in the pixels of the frames, which may be flipped, turned and cropped."""
    frames, recording = context.pipeline.frames, context.recording
    sides = np.array([frames.shape[1], frames.stored_width])
    is_transposed = [axis for axis in frames.axes if axis in ("row", "col")] == ["col", "row"]
    stored = sides[::-1] if is_transposed else sides
    center = np.array([lens.row if "row" in frames.axes else 0.0, lens.col])
    center = np.where(recording.flips, stored - 1 - center, center)
    if is_transposed != bool(context.quarters % 2):  # --axes swapped the two.
        center, stored = center[::-1], stored[::-1]
    for _ in range(context.quarters % 4):
        center, stored = np.array([center[1], stored[0] - 1 - center[0]]), stored[::-1]
    return lens._replace(row=float(center[0]), col=float(center[1] - frames.columns.start))


@functools.lru_cache(maxsize=2)
def _places(lens: Lens, rows: tuple[int, ...], columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the row at which each of these true rows crosses each column, and the column of each of its pixels."""
    cols = np.arange(columns, dtype=float)
    seen_rows, seen_cols = lens.distorted(np.array(rows, float)[:, None], cols)
    return np.array(
        [np.interp(cols, across, down) for down, across in zip(seen_rows, seen_cols, strict=True)]
    ), seen_cols


@dataclass(frozen=True, eq=False)
class UndoLens(ViewStep):
    """Resample each view to the places that a lens without distortion would give. Its edge values extend a view."""

    name = "lens"
    title = "undoing the lens distortion"
    options = ("lens",)
    places_views = True
    hides_noise = 1.2  # Interpolation smooths the noise, and adds an error of its own.

    lens: Lens
    halo_rows: int
    is_transmission: bool

    @classmethod
    def choose(cls, context: PreprocessingContext, lens: str | Path | Sequence[float] | None) -> Self | None:
        if lens is None:
            return None
        own, (_, rows, cols) = _as_read(read_lens(lens), context), context.pipeline.frames.shape
        true = np.meshgrid(np.linspace(0, rows - 1, 65), np.linspace(0, cols - 1, 65), indexing="ij")
        with np.errstate(all="ignore"):
            seen = np.array(own.distorted(*true))
        down, across = np.abs(seen - true).max(axis=(1, 2))
        if not (max(down, across) < _FARTHEST * max(rows, cols) and (np.diff(seen[1]) > 0).all()):
            raise InputError(
                f"--lens would move pixels by up to {max(down, across):.3g}, or fold the views. "
                "Give the backward coefficients of this camera, for the pixels of this file."
            )
        context.messages.correct(
            f"Undid the lens distortion, which moves pixels by up to {max(down, across):.1f}. --center and the other "
            "places on the detector refer to the corrected views.",
            f"lens distortion of up to {max(down, across):.1f} pixels",
        )
        return cls(own, math.ceil(down) + _WINDOW, context.is_intensity)

    @property
    def halo(self) -> int:
        return self.halo_rows

    def rows_needed(self, rows: np.ndarray, available: range) -> np.ndarray:
        return neighbourhoods(rows, self.halo_rows, available)

    def apply(self, block: Block, rows: np.ndarray) -> np.ndarray:
        from geometry.kernels.resampling import Line, resample_views

        crossings, cols = _places(self.lens, tuple(rows.tolist()), block.values.shape[2])
        down = Line((np.searchsorted(block.rows, rows) - rows).astype(float), 0.0, crossings)
        # Beside an opaque edge, interpolating the transmission itself could overshoot to below zero.
        with np.errstate(all="ignore"):
            values = np.log(block.values) if self.is_transmission else block.values
            moved = resample_views(values, down, Line(np.zeros(len(rows)), 0.0, cols))
            return np.exp(moved) if self.is_transmission else moved

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        lens, factors = saved["lens"], ", ".join(f"{factor:.6g}" for factor in saved["lens"]["factors"])
        yield Statement(
            f"Radial lens distortion about column {lens['col']:g} and row {lens['row']:g} was undone, with the "
            f"polynomial coefficients {factors}"
        )
