"""Quick, coarse reconstructions of one slice, to see which description of the scan its data bear out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrecon.methods.art_tv import ArtTv
from ctrecon.methods.fit import Band
from ctrecon.methods.grid import choose_grid
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Task
from ctrecon.prepare.estimate.center import find_center
from geometry.beams import Beam
from geometry.binning import Binning
from geometry.masked import fill_masked, seen_views

_VIEWS_A_CELL, _CYCLES = 1.5, 5


class Misfit(NamedTuple):
    """Of steps of two coarse cells and more."""

    bands: Sequence[Band]

    def share_of(self, other: "Misfit") -> float:
        """How much of the other's residual is left, at the width where that stands out most from the noise."""
        pairs = [(mine, theirs) for mine, theirs in zip(self.bands, other.bands, strict=True) if theirs.residual > 0]
        if not pairs:
            return 1.0
        floor = 1e-6 * max(theirs.measured for _, theirs in pairs)
        mine, theirs = max(pairs, key=lambda pair: pair[1].residual / (pair[1].noise + floor))
        return mine.residual / theirs.residual


class Trials:
    """`width` cells of `sinogram[view, col]` are taken as one. Beams are given, and found, in its own cells."""

    def __init__(self, sinogram: np.ndarray, width: int, counted: bool) -> None:
        self._binning, self._counted = Binning(1, width), counted
        cells, seen = sinogram.shape[1] // width, np.flatnonzero(seen_views(sinogram))
        self._views = seen[:: math.ceil(len(seen) / (_VIEWS_A_CELL * cells))]
        self._lines = fill_masked(sinogram[self._views])
        self._coarse = self._lines[:, : cells * width].reshape(-1, cells, width).mean(axis=2)

    def _coarse_beam(self, beam: Beam) -> Beam:
        coarse = self._binning.of(beam[self._views])
        assert isinstance(coarse, Beam)
        return coarse

    def centered(self, beam: Beam) -> Beam:
        """With the centre that the data show under this description, if they show one."""
        column = find_center(self._coarse, self._coarse_beam(beam)).column
        return beam if column is None else replace(beam, center=self._binning.file_column(column))

    def misfit(self, beam: Beam) -> Misfit:
        coarse, method = self._coarse_beam(beam), ArtTv(cycles=_CYCLES)
        task = Task(beam=coarse, grid=choose_grid(coarse, None, None, None), counted=self._counted)
        profiles = [method.profile(task, self._coarse.__getitem__)]
        plan = method.settle(method.plan(task), profiles)
        return Misfit(method.solve(plan, RayStore(self._coarse[None].copy()), profiles, Supervisor())[1].bands[1:])
