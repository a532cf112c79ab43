"""A picture cut into overlapping tiles, each small enough for a wave of slices to stay in the cache."""

from collections.abc import Iterator

import numpy as np

from ctrecon.methods.direct.recipes import REACH
from geometry.kernels.planes import GUARD_ROWS
from geometry.kernels.restoration import NOISE_SPACING, PLANES
from geometry.lattice import aligned_zeros

MARGIN = 8  # pixels; beyond it, a tile's edge moves the picture by a small share of the noise
_RING = REACH + 2 + 5  # slices; the last number are those that a stage takes in a row


class Tiling:
    """It depends on the size alone, so that threads and memory do not change the picture.

    Tiles are cut from the picture with a `MARGIN` all round, and their cores make up the picture itself.
    """

    def __init__(self, size: int, widest_core: int = 128) -> None:
        self.size, self.across = size, -(-size // widest_core)
        self.core = NOISE_SPACING * -(-size // (self.across * NOISE_SPACING))
        self.side, self.count = self.core + 2 * MARGIN, self.across**2
        self.slice_bytes = 4 * self.count * self.side**2
        # A spare cache line keeps the planes of a slice from sharing the sets of the cache.
        self.plane = (self.side + 2 * GUARD_ROWS) * self.side + NOISE_SPACING
        self.noise_points = (self.across * self.core + 2 * MARGIN) // NOISE_SPACING + 1

    def scratch_bytes(self) -> int:
        return 4 * self.plane * (_RING * PLANES + 4)

    def scratch(self) -> tuple[np.ndarray, np.ndarray]:
        """What one thread needs to restore tiles."""
        ring = aligned_zeros(_RING * PLANES * self.plane).reshape(-1, PLANES, self.plane)
        return ring, aligned_zeros(4 * self.plane).reshape(4, self.plane)

    def corner(self, tile: int) -> tuple[int, int]:
        return tile // self.across * self.core, tile % self.across * self.core

    def _parts(self, picture: np.ndarray, side: int) -> Iterator[np.ndarray]:
        for top, left in map(self.corner, range(self.count)):
            yield picture[top : top + side, left : left + side]

    def cut(self, wider: np.ndarray, tiles: np.ndarray) -> None:
        """The last tiles may reach beyond the margin, where its rim is repeated."""
        for tile, part in zip(tiles, self._parts(wider, self.side), strict=True):
            rows, cols = part.shape
            tile[:rows, :cols] = part
            tile[:rows, cols:] = part[:, -1:]
            tile[rows:] = tile[rows - 1]

    def joined(self, tiles: np.ndarray, scale: float) -> np.ndarray:
        picture = np.empty((self.size, self.size), np.float32)
        for tile, part in zip(tiles, self._parts(picture, self.core), strict=True):
            np.multiply(tile[MARGIN:, MARGIN:][: part.shape[0], : part.shape[1]], np.float32(scale), out=part)
        return picture
