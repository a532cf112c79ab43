"""What is to be reconstructed, apart from the data and the method: the scan's geometry and the picture."""

import functools
from dataclasses import dataclass

import numpy as np

from ctrecon.methods.grid import PictureGrid
from geometry.basis import blob_unit
from geometry.beams import FanBeam
from geometry.coverage import arc_of
from geometry.rebinning import Rebinning, suits_rebinning
from geometry.trajectories import Geometry, VectorBeam, VolumeBeam

Margins = tuple[int, int]  # pixels that the lattice reaches beyond the picture: across, and along the axis


@dataclass(frozen=True, kw_only=True)
class Task:
    beam: Geometry
    grid: PictureGrid
    counted: bool = False  # the integrals are logarithms of photon counts
    hidden_noise: float = 1.0  # by which the preparation has made differences between cells understate the noise
    wants_objective: bool = False
    edition: int = 2  # 1 solves as the release that wrote version 1 of the unfinished run

    @property
    def is_volume(self) -> bool:
        return isinstance(self.beam, VolumeBeam)

    def shown(self, pictures: np.ndarray) -> np.ndarray:
        return pictures[self.grid.kept.start : self.grid.kept.stop] if self.is_volume else pictures

    @property
    def unit(self) -> float:
        return blob_unit(self.beam, self.grid.pixel_size)

    @property
    def pixels(self) -> int:
        """Of one slice, or of the whole volume."""
        return self.grid.size**2 * (self.grid.depth or 1)

    @property
    def ray_bytes(self) -> float:
        """One value for each ray of a slice, or of a whole volume's scan."""
        return 4.0 * self.beam.views * self.beam.cells * getattr(self.beam, "rows", 1)

    @property
    def effective_views(self) -> float:
        """How many rays cross a patch of one unit."""
        detector_axes = 2 if self.is_volume else 1
        return float(self.beam.views * (self.unit / self.beam.ray_spacing) ** detector_axes)

    @functools.cached_property
    def missing_arc(self) -> float:
        """The share of a half turn from which no view looks."""
        if isinstance(self.beam, VectorBeam) or (arc := arc_of(self.beam.angles_deg, 180)).is_full:
            return 0.0
        return max(1 - arc.degrees / 180, 0.0)

    @functools.cached_property
    def rebinning(self) -> Rebinning | None:
        """The sorting into parallel views that a dense fan allows."""
        return Rebinning(self.beam) if isinstance(self.beam, FanBeam) and suits_rebinning(self.beam) else None
