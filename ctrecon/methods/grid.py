"""The pixels of the picture, checked against the beam."""

from dataclasses import dataclass

from geometry.beams import Beam
from geometry.checks import MAX_SIDE, InputError, positive, whole
from geometry.coverage import arc_of
from geometry.trajectories import Geometry, VolumeBeam

_PIXELS_PER_RAY = (1 / 64, 1024)  # beyond these, two lengths are surely in different units
_ALL = slice(None)


@dataclass(frozen=True, kw_only=True)
class PictureGrid:
    """The picture. Only a volume that is solved whole has a `depth`, of which the slices `kept` are shown."""

    size: int
    pixel_size: float
    depth: int | None = None
    kept: range = range(1)


def is_offset_turn(beam: Geometry) -> bool:
    """Whether this is a full turn whose axis lies well toward one end of the detector."""
    return isinstance(beam, Beam) and abs(beam.center / beam.cells - 0.5) > 0.15 and arc_of(beam.angles_deg).is_full


def choose_grid(
    beam: Geometry, size: int | None, pixel_size: float | None, depth: int | None, kept: slice = _ALL
) -> PictureGrid:
    pixel = beam.ray_spacing if pixel_size is None else positive("--pixel-size", pixel_size)
    if not _PIXELS_PER_RAY[0] <= pixel / beam.ray_spacing <= _PIXELS_PER_RAY[1]:
        raise InputError(
            f"Pixels of {pixel:g} do not suit rays that are {beam.ray_spacing:g} apart. "
            "Give --pixel-size and --pitch in the same unit."
        )
    if size is None:
        size = round(2 * max(beam.center, beam.cells - 1 - beam.center)) + 1 if is_offset_turn(beam) else beam.cells
    size = whole("--size", size, most=MAX_SIDE)
    if isinstance(beam, VolumeBeam):
        depth = whole("--depth", beam.rows if depth is None else depth, most=MAX_SIDE)
    elif depth is not None:
        raise InputError("--depth is for cone beams and vectors. Here each detector row gives a slice: use --slices.")
    beam.check_source_outside(size * pixel / 2, "picture", "lower --size or --pixel-size")
    if (kept.stop or 0) > (depth or 1):
        raise InputError(f"--slices reaches slice {kept.stop}, and the volume has {depth}. Lower it, or raise --depth.")
    return PictureGrid(size=size, pixel_size=pixel, depth=depth, kept=range(depth or 1)[kept])
