"""Plain filtered backprojection, and Feldkamp, Davis and Kress's extension of it to circular cone beams."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ctrecon.methods.direct.filters import Window, ramp
from ctrecon.methods.direct.shares import ease, ray_shares
from ctrecon.methods.grid import is_offset_turn
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Task
from geometry.beams import Beam, FanBeam
from geometry.kernels.backprojection import LINE_BORDER, backproject_filtered, backproject_plane
from geometry.masked import fill_masked
from geometry.trajectories import ConeBeam

_VALUES_AT_ONCE = 1 << 17


def _untilted(beam: ConeBeam, images: np.ndarray) -> np.ndarray:
    from scipy.ndimage import affine_transform

    cos, sin, aspect = (
        math.cos(math.radians(beam.tilt_deg)),
        math.sin(math.radians(beam.tilt_deg)),
        beam.pitch / beam.row_pitch,
    )
    turn, pivot = np.array([[cos, -sin * aspect], [sin / aspect, cos]]), np.array([beam.center_row, beam.center])
    return np.stack([affine_transform(image, turn, pivot - turn @ pivot, order=1, mode="nearest") for image in images])


def _adder(
    filtered: np.ndarray,
    turns: np.ndarray,
    nearness: float,
    middle: tuple[float, float],
    steps: tuple[float, float],
    volume: np.ndarray,
) -> Callable[[np.ndarray], None]:
    """A function that adds `filtered[view, row, col]` to some rows of every slice of `volume`."""
    if len(volume) == 1 and filtered.shape[1] == 1:
        lines = np.pad(filtered[:, 0], ((0, 0), (1, LINE_BORDER)))
        plane, room = (lines, turns, nearness, middle[1] + 1.0, steps[1]), volume.shape[1] + LINE_BORDER
        return lambda rows: backproject_plane(*plane, rows, volume[0], np.empty(room, np.float32))
    images = np.pad(np.pad(filtered, ((0, 0), (1, 1), (0, 0)), mode="edge"), ((0, 0), (1, 1), (1, 2)))
    fixed = (images, turns, nearness, (middle[0] + 2.0, middle[1] + 1.0), steps)
    return lambda rows: backproject_filtered(*fixed, rows, volume, np.empty((3, volume.shape[1]), np.float32))


def backprojected(task: Task, rays: RayStore, index: int, window: Window, supervisor: Supervisor) -> np.ndarray:
    """`[slice, row, col]` from that slice of the rays: one picture, or a cone beam's volume."""
    from scipy import fft

    # A view that is masked all over is left out, and its neighbours share its angle.
    seen = np.concatenate([np.isfinite(rays.data[index, views]).any(axis=1) for views in rays.view_groups()])
    seen = np.flatnonzero(seen if seen.any() and task.edition > 1 else np.ones_like(seen))
    beam, grid = task.beam[seen], task.grid
    assert isinstance(beam, Beam)
    is_cone, cells = isinstance(beam, ConeBeam), beam.cells
    rows, row_pitch, center_row = (getattr(beam, name, 1) for name in ("rows", "row_pitch", "center_row"))
    tilt = (beam.middle_plane() if isinstance(beam, ConeBeam) else beam).cell_lines()[0]
    rise = (np.arange(rows)[:, None] - center_row) * row_pitch / getattr(beam, "source_detector", 1)
    if not is_cone:
        rise[:] = 0
    slant, shares = (np.cos(tilt) / np.hypot(1, rise * np.cos(tilt))).astype(np.float32), ray_shares(beam)
    # The filtered projection goes on beyond the detector, where corners and the far side of an offset scan need it.
    extra = cells if is_offset_turn(beam) else cells // 4 + 2
    length = fft.next_fast_len(2 * (cells + extra), real=True)
    cell_angle = beam.pitch / beam.source_detector if isinstance(beam, FanBeam) and beam.detector == "arc" else 0.0
    response = (ramp(length, cell_angle) * window(np.fft.rfftfreq(length)) / beam.ray_spacing).astype(np.float32)
    fade = ease(1 - np.arange(1, extra + 1) / min(extra, cells / 3))
    middle, zoom, flat_columns = beam.center + extra, 1.0, None
    if cell_angle:
        zoom = 3.0
        middle = round(
            zoom * math.tan(min((abs(beam.center - cells / 2) + cells / 2 + extra) * cell_angle, 1.3)) / cell_angle
        )
        bend = np.arctan(np.arange(-middle, middle + 1) * cell_angle / zoom)
        flat_columns, flat_gain = bend / cell_angle + beam.center + extra, np.cos(bend) ** 2

    volume = np.zeros((grid.depth or 1, grid.size, grid.size), np.float32)
    angles = np.deg2rad(beam.angles_deg)
    turns, nearness = np.c_[np.cos(angles), np.sin(angles)], grid.pixel_size / getattr(beam, "source_origin", math.inf)
    steps = (grid.pixel_size * beam.magnification / row_pitch, zoom * grid.pixel_size / beam.ray_spacing)
    group = max(1, _VALUES_AT_ONCE // (rows * cells))
    with ThreadPoolExecutor(supervisor.threads) as pool:
        for first in rays.each(range(0, beam.views, group)):
            views = slice(first, first + group)
            images = fill_masked(rays.data[index, seen[views]].reshape(-1, rows, cells))
            if isinstance(beam, ConeBeam) and beam.tilt_deg:
                images = _untilted(beam, images)
            images = images * slant * shares[views, None].astype(np.float32)
            wide = np.concatenate([images[..., :1] * fade[::-1], images, images[..., -1:] * fade], -1, dtype=np.float32)
            filtered = fft.irfft(fft.rfft(wide, length) * response, length)[..., : cells + 2 * extra]
            if flat_columns is not None:
                lines = [np.interp(flat_columns, np.arange(len(line)), line, 0, 0) for line in filtered[:, 0]]
                filtered = (np.array(lines) * flat_gain)[:, None]
            add = _adder(filtered.astype(np.float32), turns[views], nearness, (center_row, middle), steps, volume)
            list(pool.map(add, np.array_split(np.arange(grid.size), supervisor.threads)))
            supervisor.advance(min(1, (first + group) / beam.views))
    return task.shown(volume)
