"""What is to be reconstructed, apart from the data and the method: the scan's geometry and the image grid."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ctrecon.methods.grid import ImageGrid
from geometry.basis import blob_unit
from geometry.beams import Beam, FanBeam
from geometry.coverage import arc_of
from geometry.orbits import Orbit, orbit_of
from geometry.rebinning import Rebinning, suits_rebinning
from geometry.trajectories import Geometry, VectorBeam, VolumeBeam

Margins = tuple[int, int]  # pixels that are solved beyond the image: across the axis, and along it


@dataclass(frozen=True, kw_only=True)
class Task:
    """The geometry and the grid of one slice or volume, with what preprocessing knows about its data."""

    beam: Geometry
    grid: ImageGrid
    counted: bool = False  # The line integrals are logarithms of photon counts.
    is_never_negative: bool = False  # A trial showed that negative line integrals are no sign of a negative object.
    has_fringes: bool = False  # The views show phase-contrast fringes, and no phase retrieval removed them.
    hidden_noise: float = 1.0  # the factor by which preprocessing makes differences of columns understate the noise
    ray_error: float = 0.0  # white noise that would do as much harm as the errors left by preprocessing, if known
    ceiling: float = math.inf  # Rays of this value or more are starved of photons, and are only lower bounds.
    object_radius: float | None = None  # of a truncated object, in radii of the field of view, if known
    wants_objective: bool = False
    rows: int = 1  # the rows of the whole detector, if they are the slices of a stack
    row_aspect: float = 1.0  # the row pitch over the column pitch
    slice_beams: tuple[Beam, ...] = ()  # the beams of slices that are solved together, if each has its own centre

    @property
    def is_volume(self) -> bool:
        """Whether the rays cross slices, as in a cone beam, so that the slices cannot be solved one by one."""
        return isinstance(self.beam, VolumeBeam)

    def of_slice(self, index: int) -> "Task":
        """Return the task for one of the slices that are solved together."""
        return replace(self, beam=self.slice_beams[index]) if self.slice_beams else self

    @property
    def row_distance(self) -> float:
        """The distance between the slices of a stack."""
        return self.row_aspect * self.beam.ray_spacing

    def shown(self, images: np.ndarray) -> np.ndarray:
        """Return the slices and the region of `images[slice, row, col]` that go into the result."""
        return self.grid.cropped(images[self.grid.kept.start : self.grid.kept.stop] if self.is_volume else images)

    @functools.cached_property
    def orbit(self) -> Orbit | None:
        """The circular cone scan that the views form, or None if they form none."""
        return orbit_of(self.beam)

    @functools.cached_property
    def in_plane(self) -> "Task":
        """The task of a circular cone scan as a stack of fan beams one voxel apart. Any other task is unchanged."""
        if self.orbit is None:
            return self
        fan, grid = self.orbit.beam.middle_plane(), replace(self.grid, depth=None, kept=range(1))
        return replace(self, beam=fan, grid=grid, row_aspect=grid.pixel_size / fan.ray_spacing)

    @property
    def unit(self) -> float:
        """The length that the methods count in: the pixel size, or the ray spacing if that is larger."""
        return blob_unit(self.beam, self.grid.pixel_size)

    @property
    def pixels(self) -> int:
        """The number of pixels in one slice, or of voxels in the whole volume."""
        return self.grid.size**2 * (self.grid.depth or 1)

    @property
    def ray_bytes(self) -> float:
        """The bytes of one float32 for each ray of a slice, or of a whole volume's scan."""
        return 4.0 * self.beam.views * self.beam.cells * getattr(self.beam, "rows", 1)

    @property
    def effective_views(self) -> float:
        """The number of rays that cross a pixel or voxel whose side is one `unit`."""
        detector_axes = 2 if self.is_volume else 1
        return float(self.beam.views * (self.unit / self.beam.ray_spacing) ** detector_axes)

    @functools.cached_property
    def view_density(self) -> float:
        """The distinct directions of view for each `unit` across the field. The sampling theorem asks for pi / 2."""
        assert isinstance(self.beam, Beam)
        width = 2 * max(self.beam.center, self.beam.cells - self.beam.center) * self.beam.ray_spacing / self.unit
        # A parallel view repeats the opposite one. A fan's does not.
        period = 360 if isinstance(self.beam, FanBeam) else 180
        directions = len(np.unique(np.round(self.beam.angles_deg % period, 3) % period))
        return directions / width

    @functools.cached_property
    def missing_arc(self) -> float:
        """The share of a half turn that no view covers, which is above 0 for a limited angle."""
        if isinstance(self.beam, VectorBeam) or (arc := arc_of(self.beam.angles_deg, 180)).is_full:
            return 0.0
        return max(1 - arc.degrees / 180, 0.0)

    @functools.cached_property
    def rebinning(self) -> Rebinning | None:
        """The rebinning of a dense fan into parallel views, or None if the scan does not allow it."""
        if self.slice_beams and not arc_of(self.slice_beams[0].angles_deg).is_full:
            return None  # Each centre might give another number of parallel views.
        return Rebinning(self.beam) if isinstance(self.beam, FanBeam) and suits_rebinning(self.beam) else None
