"""What is to be reconstructed, apart from the data: the scan's geometry, the picture and the method."""

import functools
import math
import threading
from dataclasses import dataclass

import numpy as np

from ctrecon.solvers.method import DEFAULT_STRINGS, Method
from geometry.basis import Basis, blob_unit, hexagonal_basis, pixel_basis, square_basis, volume_basis
from geometry.beams import Beam, FanBeam, ParallelBeam
from geometry.blobs import Blob
from geometry.checks import MAX_SIDE, InputError, positive, whole
from geometry.coverage import arc_of
from geometry.rebinning import Rebinning, suits_rebinning
from geometry.trajectories import ConeBeam, Geometry, VectorBeam, VolumeBeam

Margins = tuple[int, int]  # pixels that the lattice reaches beyond the picture: across, and along the axis
_FINE_LATTICE_UP_TO = 800
_PIXELS_PER_RAY = (1 / 64, 1024)
_ALL = slice(None)
_building = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Field:
    """The picture. Only a volume that is solved whole has a `depth`, of which the slices `kept` are shown."""

    size: int
    pixel_size: float
    depth: int | None = None
    kept: range = range(1)


def is_offset_turn(beam: Geometry) -> bool:
    """Whether this is a full turn whose axis lies well toward one end of the detector."""
    return isinstance(beam, Beam) and abs(beam.center / beam.cells - 0.5) > 0.15 and arc_of(beam.angles_deg).is_full


def choose_field(
    beam: Geometry, size: int | None, pixel_size: float | None, depth: int | None, kept: slice = _ALL
) -> Field:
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
    return Field(size=size, pixel_size=pixel, depth=depth, kept=range(depth or 1)[kept])


@dataclass(frozen=True, kw_only=True)
class Task:
    beam: Geometry
    field: Field
    method: Method
    counted: bool = False
    wants_objective: bool = False

    def __post_init__(self) -> None:
        method = self.method
        if self.is_volume and (method.basis == "pixel" or method.blob is not None):
            raise InputError("Cone beams and vectors use the standard 3D blob. Drop --basis and --blob.")
        if method.name == "fbp" and isinstance(self.beam, VectorBeam):
            raise InputError("--method fbp needs a circular scan, and this one is given by vectors. Use art-tv.")
        if self.wants_objective and method.name in ("fbp", "art-tv"):
            raise InputError(f"--objective is that of the paper's ART, not of {method.name}. Give --method art.")
        if (method.strings or 0) > self.beam.views:
            raise InputError(f"--strings {method.strings} exceeds the {self.beam.views} views. Lower it.")

    @property
    def is_volume(self) -> bool:
        return isinstance(self.beam, VolumeBeam)

    def shown(self, pictures: np.ndarray) -> np.ndarray:
        return pictures[self.field.kept.start : self.field.kept.stop] if self.is_volume else pictures

    @property
    def unit(self) -> float:
        return blob_unit(self.beam, self.field.pixel_size)

    @property
    def effective_views(self) -> float:
        """How many rays cross a patch of one unit."""
        return float(self.beam.views * (self.unit / self.beam.ray_spacing) ** (1 + self.is_volume))

    @functools.cached_property
    def missing_arc(self) -> float:
        """The share of a half turn from which no view looks."""
        if isinstance(self.beam, VectorBeam) or (arc := arc_of(self.beam.angles_deg, 180)).is_full:
            return 0.0
        return max(1 - arc.degrees / 180, 0.0)

    @property
    def shared_strings(self) -> int:
        """How many strings there are when the views must be shared out."""
        return self.method.strings or min(DEFAULT_STRINGS, self.beam.views)

    @property
    def strings(self) -> int:
        return self.shared_strings if self.method.name == "strings" else self.method.strings or 1

    @functools.cached_property
    def rebinning(self) -> Rebinning | None:
        """The paper's methods take the rays as they were measured. art-tv takes a dense fan the fast way."""
        if self.method.name == "art-tv" and isinstance(self.beam, FanBeam) and suits_rebinning(self.beam):
            return Rebinning(self.beam)
        return None

    @property
    def swept_beam(self) -> Geometry:
        """The views that a cycle goes through."""
        return self.rebinning.beam if self.rebinning else self.beam

    @property
    def is_sheared(self) -> bool:
        """Whether views are taken whole, rather than ray by ray."""
        return isinstance(self.beam, ParallelBeam) or self.rebinning is not None

    def _fineness(self, margins: Margins) -> int:
        """Points a pixel each way of a square lattice of blobs, or 0 for another basis."""
        if self.method.name != "art-tv" or self.method.basis == "pixel" or self.is_volume:
            return 0
        is_coarse = self.field.pixel_size > 0.7 * self.beam.ray_spacing
        side = self.field.size + 2 * margins[0]
        # Where much of the object is never seen whole, that limits the picture before the lattice does.
        is_seen = not margins[0] or side * self.field.pixel_size < 1.3 * self.beam.cells * self.beam.ray_spacing
        return 2 if is_coarse and is_seen and side <= _FINE_LATTICE_UP_TO else 1

    def lattice_points(self, margins: Margins = (0, 0)) -> float:
        """About how many basis functions there are, known before anything is allocated."""
        side = self.field.size + 2 * margins[0]
        shrink = self.field.pixel_size / self.unit
        if self.field.depth is not None:
            return (side * shrink + 10) ** 2 * ((self.field.depth + 2 * margins[1]) * shrink + 6) / math.sqrt(2)
        if self._fineness(margins) or self.method.basis == "pixel":
            return float(side * max(self._fineness(margins), 1) + 24) ** 2
        return (side * shrink + 24) ** 2

    def basis(self, margins: Margins = (0, 0), precise: bool = True) -> Basis:
        method, beam = self.method, self.swept_beam
        with _building:
            return _basis(beam, self.field, margins, self._fineness(margins), method.basis, method.blob, precise)


@functools.lru_cache(maxsize=2)
def _basis(
    beam: Geometry, field: Field, margins: Margins, fineness: int, kind: str | None, blob: Blob | None, precise: bool
) -> Basis:
    if isinstance(beam, ConeBeam | VectorBeam):
        return volume_basis(beam, field.size, field.depth or 1, field.pixel_size, margins)
    if kind == "pixel":
        return pixel_basis(beam, (field.size, field.size), field.pixel_size, margins[0])
    if fineness:
        return square_basis(beam, field.size, field.pixel_size, margins[0], fineness)
    return hexagonal_basis(beam, field.size, field.pixel_size, margins[0], blob, precise)
