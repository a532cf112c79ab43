"""Filtered backprojection, and Feldkamp, Davis and Kress's extension of it to circular cone beams."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ctrecon.prepare.faults import fill_masked
from ctrecon.solvers.task import Task, is_offset_turn
from geometry.beams import Beam, FanBeam, ParallelBeam
from geometry.coverage import arc_of
from geometry.kernels.backprojection import backproject_filtered
from geometry.trajectories import ConeBeam

_VALUES_AT_ONCE = 1 << 17
_TAPER_DEG = 20.0


def _ease(fraction: np.ndarray) -> np.ndarray:
    return np.sin(np.clip(fraction, 0, 1) * (np.pi / 2)) ** 2


def _ray_shares(beam: Beam) -> np.ndarray:
    """`[view, col]`: the angle that each ray stands for, shared with the ray that measures the same line."""
    is_half = isinstance(beam, ParallelBeam) and not is_offset_turn(beam)
    period = 180 if is_half else 360
    arc = arc_of(beam.angles_deg, period)
    closing = period - arc.turned[-1] if arc.is_full else arc.step or period
    gaps = np.diff(arc.turned, prepend=-closing, append=arc.turned[-1] + closing)
    # Views at one angle share its span evenly.
    _, group, repeats = np.unique(arc.turned, return_inverse=True, return_counts=True)
    spans, turned = np.empty(beam.views), np.empty(beam.views)
    spans[arc.order] = np.deg2rad(np.bincount(group, (gaps[1:] + gaps[:-1]) / 2) / repeats)[group]
    turned[arc.order] = arc.turned + closing / 2
    if is_half:
        return np.broadcast_to(spans[:, None], (beam.views, beam.cells))
    columns = np.arange(beam.cells)
    tilt = np.rad2deg((beam.middle_plane() if isinstance(beam, ConeBeam) else beam).cell_lines()[0])

    def trust(angle: np.ndarray, column: np.ndarray) -> np.ndarray:
        if is_offset_turn(beam):
            overlap = max(2 * min(beam.center + 0.5, beam.cells - 0.5 - beam.center), 1)
            return _ease(np.minimum(column + 0.5, beam.cells - 0.5 - column) / overlap)
        return np.ones(1) if arc.is_full else _ease(np.minimum(angle, arc.degrees - angle) / _TAPER_DEG)

    own = trust(turned[:, None], columns)
    opposite = trust((turned[:, None] + 180 - 2 * tilt) % 360, 2 * beam.center - columns)
    return np.broadcast_to(spans[:, None] * own / (own + opposite + 1e-30), (beam.views, beam.cells))


def _ramp(beam: Beam, pixel_size: float, length: int) -> np.ndarray:
    """The spectrum of the band-limited ramp, smoothed to the width of a pixel."""
    lag = np.minimum(np.arange(length), length - np.arange(length))
    taps = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.25 * (lag == 0))
    if isinstance(beam, FanBeam) and beam.detector == "arc":
        taps /= np.sinc(np.minimum(lag * beam.pitch / beam.source_detector / np.pi, 0.9)) ** 2
    window = np.sinc(np.minimum(np.fft.rfftfreq(length) * max(pixel_size / beam.ray_spacing, 1), 1))
    return (np.fft.rfft(taps).real * window / beam.ray_spacing).astype(np.float32)


def _untilted(beam: ConeBeam, images: np.ndarray) -> np.ndarray:
    from scipy.ndimage import affine_transform

    cos, sin, aspect = (
        math.cos(math.radians(beam.tilt_deg)),
        math.sin(math.radians(beam.tilt_deg)),
        beam.pitch / beam.row_pitch,
    )
    turn, pivot = np.array([[cos, -sin * aspect], [sin / aspect, cos]]), np.array([beam.center_row, beam.center])
    return np.stack([affine_transform(image, turn, pivot - turn @ pivot, order=1, mode="nearest") for image in images])


def filtered_backprojection(
    task: Task, read: Callable[[slice], np.ndarray], threads: int, advance: Callable[[float], None] = lambda _: None
) -> np.ndarray:
    """`[slice, row, col]` from `read(views)`, which gives `[view, row, col]`: one row, or all of a cone beam's."""
    from scipy import fft

    beam, field = task.beam, task.field
    assert isinstance(beam, Beam)
    is_cone, cells = isinstance(beam, ConeBeam), beam.cells
    rows, row_pitch, center_row = (getattr(beam, name, 1) for name in ("rows", "row_pitch", "center_row"))
    tilt = (beam.middle_plane() if isinstance(beam, ConeBeam) else beam).cell_lines()[0]
    rise = (np.arange(rows)[:, None] - center_row) * row_pitch / getattr(beam, "source_detector", 1) * is_cone
    slant, shares = (np.cos(tilt) / np.hypot(1, rise * np.cos(tilt))).astype(np.float32), _ray_shares(beam)
    # The filtered projection goes on beyond the detector, where corners and the far side of an offset scan need it.
    extra = cells if is_offset_turn(beam) else cells // 4 + 2
    length = fft.next_fast_len(2 * (cells + extra), real=True)
    ramp, fade = _ramp(beam, field.pixel_size, length), _ease(1 - np.arange(1, extra + 1) / min(extra, cells / 3))
    middle, zoom, flat_columns = beam.center + extra, 1.0, None
    if isinstance(beam, FanBeam) and beam.detector == "arc":
        per_cell, zoom = beam.pitch / beam.source_detector, 3.0
        middle = round(
            zoom * math.tan(min((abs(beam.center - cells / 2) + cells / 2 + extra) * per_cell, 1.3)) / per_cell
        )
        bend = np.arctan(np.arange(-middle, middle + 1) * per_cell / zoom)
        flat_columns, flat_gain = bend / per_cell + beam.center + extra, np.cos(bend) ** 2

    volume = np.zeros((field.depth or 1, field.size, field.size), np.float32)
    angles = np.deg2rad(beam.angles_deg)
    turns, nearness = np.c_[np.cos(angles), np.sin(angles)], field.pixel_size / getattr(beam, "source_origin", math.inf)
    steps = (field.pixel_size * beam.magnification / row_pitch, zoom * field.pixel_size / beam.ray_spacing)
    group = max(1, _VALUES_AT_ONCE // (rows * cells))
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, beam.views, group):
            views = slice(first, first + group)
            images = fill_masked(read(views))
            if isinstance(beam, ConeBeam) and beam.tilt_deg:
                images = _untilted(beam, images)
            images = images * slant * shares[views, None].astype(np.float32)
            wide = np.concatenate([images[..., :1] * fade[::-1], images, images[..., -1:] * fade], -1, dtype=np.float32)
            filtered = fft.irfft(fft.rfft(wide, length) * ramp, length)[..., : cells + 2 * extra]
            if flat_columns is not None:
                lines = [np.interp(flat_columns, np.arange(len(line)), line, 0, 0) for line in filtered[:, 0]]
                filtered = (np.array(lines) * flat_gain)[:, None]
            filtered = np.pad(filtered.astype(np.float32), ((0, 0), (is_cone, is_cone), (0, 0)), mode="edge")
            filtered = np.pad(filtered, ((0, 0), (is_cone, is_cone), (1, 2)))
            fixed = (filtered, turns[views], nearness, (center_row + 2.0, middle + 1.0), steps)
            jobs = [
                pool.submit(backproject_filtered, *fixed, share, volume, np.empty((3, field.size), np.float32))
                for share in np.array_split(np.arange(field.size), threads)
            ]
            for job in jobs:
                job.result()
            advance(min(1, (first + group) / beam.views))
    volume = task.shown(volume)
    return volume if task.method.bounds is None else np.clip(volume, *task.method.bounds, out=volume)
