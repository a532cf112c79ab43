"""Filtered backprojection, and Feldkamp, Davis and Kress's extension of it to circular cone beams."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ctrecon.methods.grid import is_offset_turn
from ctrecon.methods.method import Method, Needs, Plan
from ctrecon.methods.outcome import DIRECT, Outcome
from ctrecon.methods.profile import Profile
from ctrecon.methods.rays import RayStore
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Margins, Task
from geometry.beams import Beam, FanBeam, ParallelBeam
from geometry.checks import InputError
from geometry.coverage import arc_of
from geometry.kernels.backprojection import backproject_filtered
from geometry.masked import fill_masked
from geometry.trajectories import ConeBeam, VectorBeam

_VALUES_AT_ONCE = 1 << 17
_TAPER_DEG = 20.0
_FILTER_BYTES = 30e6  # the FFT library, and the padded spectra of a group of views
_SECONDS_A_PIXEL, _SECONDS_A_VOXEL = 1.5e-9, 3.5e-9  # in one view, measured on one core of about 3 GHz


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


def _filtered_backprojection(task: Task, rays: RayStore, index: int, supervisor: Supervisor) -> np.ndarray:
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
    slant, shares = (np.cos(tilt) / np.hypot(1, rise * np.cos(tilt))).astype(np.float32), _ray_shares(beam)
    # The filtered projection goes on beyond the detector, where corners and the far side of an offset scan need it.
    extra = cells if is_offset_turn(beam) else cells // 4 + 2
    length = fft.next_fast_len(2 * (cells + extra), real=True)
    ramp, fade = _ramp(beam, grid.pixel_size, length), _ease(1 - np.arange(1, extra + 1) / min(extra, cells / 3))
    middle, zoom, flat_columns = beam.center + extra, 1.0, None
    if isinstance(beam, FanBeam) and beam.detector == "arc":
        per_cell, zoom = beam.pitch / beam.source_detector, 3.0
        middle = round(
            zoom * math.tan(min((abs(beam.center - cells / 2) + cells / 2 + extra) * per_cell, 1.3)) / per_cell
        )
        bend = np.arctan(np.arange(-middle, middle + 1) * per_cell / zoom)
        flat_columns, flat_gain = bend / per_cell + beam.center + extra, np.cos(bend) ** 2

    volume = np.zeros((grid.depth or 1, grid.size, grid.size), np.float32)
    angles = np.deg2rad(beam.angles_deg)
    turns, nearness = np.c_[np.cos(angles), np.sin(angles)], grid.pixel_size / getattr(beam, "source_origin", math.inf)
    steps = (grid.pixel_size * beam.magnification / row_pitch, zoom * grid.pixel_size / beam.ray_spacing)
    border = 1 if is_cone else 0
    group = max(1, _VALUES_AT_ONCE // (rows * cells))
    with ThreadPoolExecutor(supervisor.threads) as pool:
        for first in rays.each(range(0, beam.views, group)):
            views = slice(first, first + group)
            images = fill_masked(rays.data[index, seen[views]].reshape(-1, rows, cells))
            if isinstance(beam, ConeBeam) and beam.tilt_deg:
                images = _untilted(beam, images)
            images = images * slant * shares[views, None].astype(np.float32)
            wide = np.concatenate([images[..., :1] * fade[::-1], images, images[..., -1:] * fade], -1, dtype=np.float32)
            filtered = fft.irfft(fft.rfft(wide, length) * ramp, length)[..., : cells + 2 * extra]
            if flat_columns is not None:
                lines = [np.interp(flat_columns, np.arange(len(line)), line, 0, 0) for line in filtered[:, 0]]
                filtered = (np.array(lines) * flat_gain)[:, None]
            filtered = np.pad(filtered.astype(np.float32), ((0, 0), (border, border), (0, 0)), mode="edge")
            filtered = np.pad(filtered, ((0, 0), (border, border), (1, 2)))
            fixed = (filtered, turns[views], nearness, (center_row + 2.0, middle + 1.0), steps)
            jobs = [
                pool.submit(backproject_filtered, *fixed, share, volume, np.empty((3, grid.size), np.float32))
                for share in np.array_split(np.arange(grid.size), supervisor.threads)
            ]
            for job in jobs:
                job.result()
            supervisor.advance(min(1, (first + group) / beam.views))
    return task.shown(volume)


@dataclass(frozen=True, kw_only=True)
class Fbp(Method):
    name = "fbp"
    treats_masked_rays = "interpolated"

    def plan(self, task: Task, shares_views: bool = False) -> Plan:
        if isinstance(task.beam, VectorBeam):
            raise InputError("--method fbp needs a circular scan, and this one is given by vectors. Use art-tv.")
        return super().plan(task, shares_views)

    def needs(self, plan: Plan, margins: Margins, threads: int) -> Needs:
        return Needs(8.0 * plan.task.pixels + _FILTER_BYTES)

    def seconds(self, plan: Plan, margins: Margins) -> float:
        task = plan.task
        return task.pixels * task.beam.views * (_SECONDS_A_VOXEL if task.is_volume else _SECONDS_A_PIXEL)

    def solve(
        self, plan: Plan, rays: RayStore, profiles: list[Profile], supervisor: Supervisor
    ) -> tuple[np.ndarray, Outcome]:
        each = [_filtered_backprojection(plan.task, rays, index, supervisor) for index in range(len(rays.data))]
        pictures = each[0] if len(each) == 1 else np.concatenate(each)
        if self.bounds is not None:
            np.clip(pictures, *self.bounds, out=pictures)
        return pictures, Outcome([], DIRECT, rays.count_masked())
