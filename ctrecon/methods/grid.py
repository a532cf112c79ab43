"""The pixel grid of the image, and its checks against the scan's geometry."""

import re
from dataclasses import dataclass

import numpy as np

from geometry.beams import Beam
from geometry.checks import MAX_SIDE, InputError, positive, whole
from geometry.coverage import arc_of
from geometry.trajectories import Geometry, VolumeBeam

_PIXELS_PER_RAY = (1 / 64, 1024)  # Outside these ratios, pixel size and ray spacing are surely in different units.
_ALL = slice(None)

Region = tuple[range, range]  # rows and columns of a slice


@dataclass(frozen=True, kw_only=True)
class ImageGrid:
    """Slices of `size` x `size` pixels.

    Only a volume whose rays cross slices has a `depth`, and of that the slices `kept` go into the result.
    """

    size: int
    pixel_size: float
    depth: int | None = None
    kept: range = range(1)
    region: Region | None = None  # the part of each slice that goes into the result

    @property
    def shown(self) -> Region:
        """The rows and columns of each slice that go into the result."""
        return self.region or (range(self.size), range(self.size))

    def in_volume(self, slices: range) -> range:
        """Convert slices that are numbered from the first kept one to the numbering of the whole volume."""
        return range(self.kept.start + slices.start, self.kept.start + slices.stop)

    def outside(self, radius: float) -> np.ndarray:
        """Return which of the shown pixels lie further from the axis than `radius` times the slice's half width."""
        places = (np.array(side) - (self.size - 1) / 2 for side in self.shown)
        return np.hypot(*np.ix_(*places)) > radius * self.size / 2

    def cropped(self, images: np.ndarray) -> np.ndarray:
        rows, cols = self.shown
        return images[..., rows.start : rows.stop, cols.start : cols.stop]


def is_offset_turn(beam: Geometry) -> bool:
    """Return whether this is an offset-detector scan: a full turn with the axis well toward one end of the detector."""
    return isinstance(beam, Beam) and abs(beam.center / beam.cells - 0.5) > 0.15 and arc_of(beam.angles_deg).is_full


def default_size(beam: Geometry) -> int:
    """Return the pixels across the field of view, if they are one ray spacing wide."""
    return round(2 * max(beam.center, beam.cells - 1 - beam.center)) + 1 if is_offset_turn(beam) else beam.cells


def parse_region(region: str | tuple[slice, slice] | None, size: int) -> Region | None:
    """Return the rows and columns that `--region` names, or None for the whole slice.

    >>> parse_region("2:5, :4", 10), parse_region((slice(None), slice(None)), 10)
    ((range(2, 5), range(0, 4)), None)
    """
    if isinstance(region, tuple) and all(isinstance(part, slice) and part.step in (None, 1) for part in region):
        region = ",".join(f"{part.start or ''}:{'' if part.stop is None else part.stop}" for part in region)
    match = re.fullmatch(r"(\d*):(\d*),(\d*):(\d*)", "".join(str(":,:" if region is None else region).split()))
    if match:
        rows, cols = (range(int(match[k] or 0), int(match[k + 1] or size)) for k in (1, 3))
        if rows and cols and max(rows.stop, cols.stop) <= size:
            return None if len(rows) == len(cols) == size else (rows, cols)
    raise InputError(
        f"--region {region} is not a part of a slice of {size} x {size}. "
        f"Give TOP:BOTTOM,LEFT:RIGHT in its pixels, such as 0:{max(size // 2, 1)},0:{size}."
    )


def choose_grid(
    beam: Geometry, size: int | None, pixel_size: float | None, depth: int | None, kept: slice = _ALL
) -> ImageGrid:
    """Return the checked grid. By default it covers the field of view, with pixels of one ray spacing."""
    pixel = beam.ray_spacing if pixel_size is None else positive("--pixel-size", pixel_size)
    if not _PIXELS_PER_RAY[0] <= pixel / beam.ray_spacing <= _PIXELS_PER_RAY[1]:
        raise InputError(
            f"Pixels of {pixel:g} do not suit rays that are {beam.ray_spacing:g} apart. "
            "Give --pixel-size and --pitch in the same unit."
        )
    size = whole("--size", default_size(beam) if size is None else size, most=MAX_SIDE)
    if isinstance(beam, VolumeBeam):
        depth = whole("--depth", beam.rows if depth is None else depth, most=MAX_SIDE)
    elif depth is not None:
        raise InputError("--depth is for cone beams and vectors. Here each detector row gives a slice: use --slices.")
    beam.check_source_outside(size * pixel / 2, "image", "lower --size or --pixel-size")
    if (kept.stop or 0) > (depth or 1):
        raise InputError(f"--slices reaches slice {kept.stop}, and the volume has {depth}. Lower it, or raise --depth.")
    return ImageGrid(size=size, pixel_size=pixel, depth=depth, kept=range(depth or 1)[kept])
