"""Spreading the spokes of views onto a Fourier grid. A sample meets each of six grid rows in one vector."""

import math

import numpy as np

from geometry.kernels.compile import helper, kernel
from geometry.kernels.vectors import WIDE, load16, pairs16, store

WIDTH, PHASES = 6, 1024  # of the blob: grid points, and entries of its table between two of them
BORDER = 4
# A ring of so many samples stays in the cache from view to view. Within it they are taken in strides,
# because a load that overlaps a recent store in part has to wait for it.
_RING, _STRIDE = 128, 16


@helper
def _spread(grid: np.ndarray, weights: np.ndarray, across: int, down: int, real: float, imaginary: float) -> None:
    """`across` and `down` count phases from the grid's corner."""
    stride, before = grid.shape[1], WIDTH // 2 - 1
    at = (down // PHASES - before) * stride + 2 * (across // PHASES - before)
    values = load16(weights, across % PHASES * WIDE) * pairs16(real, imaginary)
    phase = np.uint32(down % PHASES)
    for row in range(WIDTH):
        store(grid, at + row * stride, load16(grid, at + row * stride) + values * weights[phase, 2 * row])


@kernel
def spread_spokes(
    spectra: np.ndarray,
    gains: np.ndarray,
    steps: np.ndarray,
    turns: np.ndarray,
    weights: np.ndarray,
    side: int,
    grid: np.ndarray,
) -> None:
    """Sample m of a view lies at m times its `steps` (across, down), and its phase gains m times its `turns`.

    `grid` is complex, as pairs. It wraps round at `side`, and holds the half of it that has `across` up to side / 2.
    """
    period, border = side * PHASES, BORDER * PHASES
    for ring in range(0, len(gains), _RING):
        stop = min(ring + _RING, len(gains))
        for view in range(len(spectra)):
            step_across, step_down, turn = steps[view, 0] * PHASES, steps[view, 1] * PHASES, turns[view]
            by_one = complex(math.cos(turn), math.sin(turn))
            by_stride = complex(math.cos(turn * _STRIDE), math.sin(turn * _STRIDE))
            leading = complex(math.cos(turn * ring), math.sin(turn * ring))
            for first in range(ring, ring + _STRIDE):
                phase = leading
                for m in range(first, stop, _STRIDE):
                    value = spectra[view, np.uint32(m)] * np.complex64(phase)
                    gain = gains[np.uint32(m)]
                    real, imaginary = value.real * gain, value.imag * gain
                    across, down = math.floor(m * step_across), math.floor(m * step_down)
                    if 2 * abs(across) > period or 2 * abs(down) > period:  # pixels wider than cells alias it
                        across = (across + period // 2) % period - period // 2
                        down = (down + period // 2) % period - period // 2
                    if across < 0:
                        across, down, imaginary = -1 - across, -1 - down, -imaginary
                    _spread(grid, weights, across + border, down + border + period * (down < 0), real, imaginary)
                    phase *= by_stride
                leading *= by_one
