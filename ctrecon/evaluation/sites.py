"""Find the main material in a slab of a reconstruction, and places in it where test objects have room."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from geometry.robust import robust_spread

_AIR_BELOW = 0.2  # Air is below this share of the object's high values.
_TOLERANCE = 0.25  # The main material stays within this share of its level, once the noise is smoothed away.
_BIN = 0.02  # The histogram's bins are this share of their own level wide.
_CLEAR, _APART = 1.5, 3.5  # An object stays so many voxels from other materials, and its window so many from others.
_CRACK_WINDOW = 8  # A crack's profile reaches this many voxels to each side.
_MOST_TRIES = 4000
# Steps of these fractions spread any number of points evenly over a cube (the R3 sequence).
_EVEN_STEPS = np.array([0.819173, 0.671044, 0.549700])

Kind = Literal["pore", "inclusion", "crack"]


class Probe(NamedTuple):
    """A test object. `contrast` is its attenuation over that of the material around it, less 1.

    `halves` are its half sizes in voxels, and `place` is its middle in the slab, both as (slice, row, column). A crack
    is a box, and the others are balls. `level` is the attenuation of the material there.
    """

    kind: Kind
    halves: tuple[float, float, float]
    contrast: float = -1.0
    place: tuple[float, float, float] = (0.0, 0.0, 0.0)
    level: float = 0.0


def _smoothed(slab: np.ndarray, width: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(slab, (0,) * (slab.ndim - 2) + (width, width), truncate=3)


class Material(NamedTuple):
    """The main material's attenuation, and the Gaussian `width` in pixels that shows it through the noise."""

    level: float
    width: float

    def holds(self, images: np.ndarray) -> np.ndarray:
        """Return which pixels are of this material."""
        return np.abs(_smoothed(images, self.width) - self.level) < _TOLERANCE * self.level


def main_material(image: np.ndarray) -> Material | None:
    """Return the commonest material of a slice besides air, or None if it shows none."""
    from scipy.ndimage import gaussian_filter1d

    for width in (0.7, 1.0, 1.4, 2.0, 3.0, 4.0, 6.0, 8.0):
        smooth = _smoothed(image, width)
        high = float(np.percentile(smooth[smooth >= min(smooth.mean(), smooth.max())], 75))
        if not high > 0:
            return None
        values = smooth[smooth > _AIR_BELOW * high]
        counts = np.bincount(np.rint(np.log(values / values.min()) / _BIN).astype(int))
        level = float(values.min()) * math.exp(_BIN * int(gaussian_filter1d(counts.astype(float), 2).argmax()))
        apart = math.ceil(2 * width)
        steps = (smooth[:, apart:] - smooth[:, :-apart])[np.abs(smooth[:, apart:] - level) < level / 2]
        if not steps.size or robust_spread(steps) / math.sqrt(2) < _TOLERANCE * level / 3:
            break
    return Material(level, width)


class Sites:
    """The free room in the main material of `slab[slice, row, col]`, around its slice `middle`.

    `spacing` is the distance between the slices, in voxels.
    """

    def __init__(self, slab: np.ndarray, middle: int, spacing: float, material: Material) -> None:
        self._slab, self._middle, self._spacing = slab, middle, spacing
        self._is_material, self._smooth = material.holds(slab), _smoothed(slab[middle], max(material.width, 2))
        self._clearances: dict[int, np.ndarray] = {}
        self._generator, self._placed = np.random.default_rng(0), 0

    def clearance(self, half_height: float = 0.0) -> np.ndarray:
        """Return each pixel's distance from anything else, in the slices within `half_height` voxels of the middle."""
        from scipy.ndimage import distance_transform_edt

        count = min(math.ceil(half_height / self._spacing / 2) * 2, len(self._slab))
        if count not in self._clearances:
            is_clear = self._is_material[max(self._middle - count, 0) : self._middle + count + 1].all(axis=0)
            self._clearances[count] = distance_transform_edt(np.pad(is_clear, 1))[1:-1, 1:-1]
        return self._clearances[count]

    def _room_for(self, probe: Probe) -> np.ndarray:
        """Return the (row, column) of the pixels around which the probe would lie in the main material."""
        from scipy.ndimage import minimum_filter1d

        if probe.kind != "crack":
            fits = self.clearance(probe.halves[0]) >= probe.halves[0] + _CLEAR + 0.5
        else:
            along = int(probe.halves[2] > probe.halves[1])
            length = 2 * int(probe.halves[1 + along]) + 1
            fits = minimum_filter1d(self.clearance(2), length, along, mode="constant") >= 1 + _CLEAR
        down, across = window_of(probe)
        return np.argwhere(fits[down : len(fits) - down, across : fits.shape[1] - across]) + np.array([down, across])

    def placed(self, probes: Iterable[Probe]) -> list[Probe]:
        """Return those of the probes that find room together, each at a random place. Earlier ones have priority."""
        taken: list[tuple[int, ...]] = []
        rooms: dict[tuple[float, ...], tuple[np.ndarray, int]] = {}  # free places, and the probes that they allow for
        found = []
        for probe in probes:
            if probe.halves not in rooms:
                room = self._room_for(probe)
                rooms[probe.halves] = room[self._generator.permutation(len(room))[:_MOST_TRIES]], 0
            (room, known), sides = rooms[probe.halves], window_of(probe)
            others = np.reshape(taken[known:], (-1, 4))
            is_free = (np.abs(room[:, None] - others[:, :2]) >= others[:, 2:] + sides).any(axis=2).all(axis=1)
            rooms[probe.halves] = (room := room[is_free]), len(taken)
            if len(room):
                taken.append((*room[0], *sides))
                found.append(self._at(probe, *room[0].tolist()))
        return found

    def _at(self, probe: Probe, row: int, col: int) -> Probe:
        """Put a crack on the voxels, and a ball anywhere within its voxel. A lone slice cuts its balls in half."""
        self._placed += 1
        offsets = ((self._placed * _EVEN_STEPS + 0.5) % 1 - 0.5) * (probe.kind != "crack")
        offsets[0] *= 0 < self._middle < len(self._slab) - 1
        z, y, x = (offsets + np.array([self._middle, row, col])).tolist()
        return probe._replace(place=(z, y, x), level=float(self._smooth[row, col]))


def window_of(probe: Probe) -> tuple[int, int]:
    """Return the rows and the columns, on each side of a probe's middle, in which its image is measured."""
    down, across = (_CRACK_WINDOW if probe.kind == "crack" and half < 1 else half + _APART for half in probe.halves[1:])
    return math.ceil(down), math.ceil(across)
