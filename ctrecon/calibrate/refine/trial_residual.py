"""The criterion for a scan that measures most lines only once: a trial reconstruction must explain its data.

A few planes are reconstructed and scored as the judge does. Each term changes a sinogram in a known way, so a trial
with that change added and one with it subtracted give the score's slope and curvature. The trials all keep one beam,
since another would also change how far they converge.
"""

import math

import numpy as np

from ctrecon.calibrate.judge import Judge, Version
from ctrecon.calibrate.refine.equations import Equations
from ctrecon.calibrate.refine.levels import Band, Level
from ctrecon.calibrate.refine.parameters import TERMS, Course, mean_squares, relative_moves
from geometry.beams import Beam
from geometry.naming import make_beam
from geometry.pose import Pose
from geometry.rough import Rough

_ROW_BLUR = 1.3  # In rows of a level. The slope between rows is then a good guide over a row or so.
_PROBE = 0.25  # Each term is tried at a size that moves shadows by so many pixels of the level.
_DEGREE = math.pi / 180
_OUT_OF_PLANE = TERMS.index("out-of-plane")
_LEAST_GAIN = 0.005  # Most of a score is noise, which no geometry changes.
_LEAST_STIFFNESS = 0.1  # Far from its minimum the score is straight, but the residual still shows its scale.


def _beam_at(level: Level, pose: Pose, height: float) -> Beam:
    """Return the beam of the plane at this height, in columns of the level."""
    width, tilt = level.bins[1], math.radians(pose.tilt_deg)
    center = (pose.center + height * math.sin(tilt) + 0.5) / width - 0.5
    distances = dict.fromkeys(("source_origin", "source_detector"), 1 / pose.nearness / width) if pose.nearness else {}
    name = "fan" if pose.beam == "cone" else pose.beam
    return make_beam(name, angles_deg=pose.angles_deg, cells=level.columns, center=center, **distances)


def _shifted(lines: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return each of `lines[view, col]` read so many columns further on. A Fourier shift leaves the noise white."""
    from scipy import fft

    mirrored = np.concatenate([lines, lines[:, ::-1]], axis=1)
    turns = np.exp(2j * np.pi * np.fft.rfftfreq(mirrored.shape[1]) * columns[:, None]).astype(np.complex64)
    return fft.irfft(fft.rfft(mirrored) * turns, mirrored.shape[1])[:, : lines.shape[1]]


def _read_at(lines: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return `lines[view, col]` at these columns. Sinc interpolation leaves the noise white."""
    cols, places = np.arange(lines.shape[1]), np.clip(places, 0, lines.shape[1] - 1)
    first, slope = lines[:, :1], (lines[:, -1:] - lines[:, :1]) / cols[-1]
    return (lines - first - slope * cols) @ np.sinc(cols[:, None] - places) + first + slope * places


def _row_at(level: Level, band: Band, pose: Pose, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sinogram of the band's plane without the drift, and its slope for each row of the detector."""
    sinogram, slope = band.views[:, 0], np.zeros_like(band.views[:, 0])
    if level.has_rows:
        rows = pose.tilted(u, np.full_like(u, band.height))[0] + pose.center_row + pose.shifts[:, :1]
        rows = level.places(band, rows, u)[0].astype(np.float32)
        near = np.arange(max(math.floor(rows.min()) - 3, 0), min(math.ceil(rows.max()) + 4, band.views.shape[1]))
        above = near.astype(np.float32)[:, None] - np.clip(rows, 0, band.views.shape[1] - 1)[:, None]
        weights = np.exp(-((above / _ROW_BLUR) ** 2) / 2)
        weights /= weights.sum(axis=1, keepdims=True) + 1e-30
        above -= (weights * above).sum(axis=1, keepdims=True)
        sinogram = (weights * band.views[:, near]).sum(axis=1)
        slope = (weights * above * band.views[:, near]).sum(axis=1) / (_ROW_BLUR**2 * level.bins[0])
    if pose.shifts[:, 1].any():
        sinogram, slope = (_shifted(part, pose.shifts[:, 1] / level.bins[1]) for part in (sinogram, slope))
    return sinogram, slope


def _without_noise(slope: np.ndarray) -> np.ndarray:
    """Return a slope between rows, smoothed and scaled by the share of it that neighbouring views agree on."""
    from scipy.ndimage import gaussian_filter1d

    slope = gaussian_filter1d(slope, 1.0, axis=1, mode="nearest")
    agreeing = float(np.vdot(slope[1:], slope[:-1]) / (np.vdot(slope, slope) + 1e-30))
    share = 2 * max(agreeing - 3 / math.sqrt(slope.size / 4), 0) / (1 + abs(agreeing))
    return share * gaussian_filter1d(slope, 0.8, axis=0, mode="nearest")


def _depth_weighted(slope: np.ndarray, beam: Beam) -> np.ndarray:
    """Return the projections of the image of `slope`, with each point weighted by its depth along the ray."""
    rough = Rough(beam, beam.cells)
    image, x = rough.invert(rough.lines(slope)), np.arange(rough.size) - (rough.size - 1) / 2
    image *= np.hypot(x, x[:, None]) < rough.size / 2 - 1
    angles = np.deg2rad(beam.angles_deg)[:, None]
    by_x, by_y = (rough.widened(rough.project(image * place)) for place in (x, -x[:, None]))
    return np.cos(angles) * by_y - np.sin(angles) * by_x


def plane_of(
    level: Level, band: Band, pose: Pose, wants_climbing: bool = False
) -> tuple[Version, np.ndarray, np.ndarray]:
    """Return the band's plane as an ideal scanner would have measured it, if the real one had this pose.

    Also return the sinogram's slope for each row of the detector, and what a degree of out-of-plane tilt adds to it.
    """
    beam, width = _beam_at(level, pose, band.height), level.bins[1]
    u = ((np.arange(beam.cells) - beam.center) * width).astype(np.float32)
    sinogram, slope = _row_at(level, band, pose, u)
    slope, climbing = _without_noise(slope), np.zeros_like(slope)
    if slope.any() and (wants_climbing or pose.out_of_plane_deg):
        climbing = -_DEGREE * width / pose.aspect * _depth_weighted(slope, beam)
    sinogram = sinogram + pose.out_of_plane_deg * climbing
    if pose.slant_deg:
        sinogram = _read_at(sinogram, beam.center + u / (1 - _DEGREE * pose.slant_deg * pose.nearness * u) / width)
    return Version(sinogram.astype(np.float32), beam), slope, climbing


class TrialResidual:
    """The criterion on one level."""

    def __init__(self, level: Level, course: Course, is_counted: bool) -> None:
        self._level, self._course, self._is_counted = level, course, is_counted
        self._judges: dict[float, tuple[Judge, int]] = {}

    def _changes(
        self, pose: Pose, course: Course, height: float, beam: Beam, lines: np.ndarray, upward: np.ndarray
    ) -> np.ndarray:
        """Return `[term, view, col]`: what a unit of each term adds to the sinogram, whose smooth model is `lines`."""
        width, degree, near = self._level.bins[1], _DEGREE, pose.nearness
        u = ((np.arange(beam.cells) - beam.center) * width).astype(np.float32)
        sideways = np.gradient(lines, axis=1) / width
        turning = np.gradient(lines, axis=0) / np.maximum(np.gradient(pose.angles_deg), 1e-3)[:, None]
        in_plane = {
            "center": sideways,
            "tilt": degree * (height * sideways - u / pose.aspect * upward),
            "arc": -course.turned[:, None] * turning,
            "distance": u / degree * turning / (1 + (near * u) ** 2) + near * u**3 * sideways,
            "out-of-plane": 0 * lines,
            "slant": degree * near * u**2 * sideways,
        }
        drifts = (course.rises[:, :, None] * upward, course.sways[:, :, None] * sideways)
        return np.concatenate([[in_plane[term] for term in TERMS[:6]], *drifts], dtype=np.float32)

    def _of_band(self, band: Band, pose: Pose, course: Course, terms: list[int], probes: np.ndarray) -> tuple | None:
        """Return the slopes, their variance, the curvature and the stiffness of one plane."""
        version, slope, climbing = plane_of(self._level, band, pose, _OUT_OF_PLANE in terms)
        beam = version.beam
        if band.height not in self._judges:
            judge = Judge(version, self._is_counted, beam.cells)
            self._judges[band.height] = judge, judge.size_for(version) if judge.can_judge else 0
        judge, size = self._judges[band.height]
        if not size:
            return None
        (score,), _, (lines,) = judge.trials(beam, version.sinogram[None], size)
        changes = self._changes(pose, course, band.height, beam, lines, slope)
        changes[_OUT_OF_PLANE] = climbing
        steps = probes[:, None, None] * changes[terms]
        scores, residuals, _ = judge.trials(beam, version.sinogram + np.concatenate([steps, -steps]), size)
        more, less = np.split(np.array([one.total for one in scores]), 2)
        responses = np.subtract(*np.split(residuals.reshape(len(residuals), -1), 2)) / (2 * probes[:, None])
        # The scores give the curvature along each term, and the residuals show how alike two terms are.
        stiffness = (responses @ responses.T).astype(float)
        sizes = np.sqrt(np.maximum(more + less - 2 * score.total, 0) / probes**2 / (np.diag(stiffness) + 1e-60))
        curvature = stiffness * np.outer(sizes, sizes)
        stiffness = curvature + _LEAST_STIFFNESS * stiffness
        variance = stiffness * max(2 * score.misfit_per_ray, 1.0)
        return (more - less) / (2 * probes), variance, curvature, stiffness

    def bears_out(self, start: Pose, fitted: Pose) -> bool:
        """Return whether the planes, reconstructed under the fitted pose itself, score clearly better than at first.

        The slopes can lead astray where the prior rewards a mere deformation, as of a round object.
        """
        totals = np.zeros(2)
        for k, pose in enumerate((start, fitted)):
            for band in self._level.bands:
                judge, size = self._judges.get(band.height, (None, 0))
                if judge and size:
                    sinogram, beam = plane_of(self._level, band, self._level.reduced(pose, self._course)[0])[0]
                    totals[k] += judge.trials(beam, sinogram[None], size).scores[0].total
        return bool(totals[0] > (1 + _LEAST_GAIN) * totals[1])

    def equations(self, pose: Pose, terms: list[int]) -> Equations | None:
        """Return the derivatives of the score at this pose, or None if no plane shows anything."""
        level, (pose, course) = self._level, self._level.reduced(pose, self._course)
        radius, around = 0.3 * level.columns * level.bins[1], np.arange(6)
        points = np.array(
            [(radius * np.cos(k), radius * np.sin(k), band.height) for band in level.bands for k in around]
        )
        units, evenly = [level.bins[1], level.bins[0]][: 1 + level.has_rows], np.ones((len(points), len(course.turned)))
        squares = mean_squares(relative_moves(pose, course, points, evenly, units)[:, terms], evenly).mean(axis=1)
        blur, sizes = squares.sum(axis=0), np.multiply(units, (1, pose.aspect)[: len(units)])
        probes = (_PROBE / np.sqrt(np.diag(blur) + 1e-30)).astype(np.float32)
        parts = [part for band in level.bands if (part := self._of_band(band, pose, course, terms, probes))]
        if not parts:
            return None
        each = [np.array(part) for part in zip(*parts, strict=True)]
        slopes, variance, curvature, stiffness = (part.sum(axis=0) for part in each)
        # A plane can lower its score by moving toward an emptier one, so planes that disagree weaken the evidence.
        scatter = each[0] - np.diagonal(each[3], axis1=1, axis2=2) * slopes / (np.diag(stiffness) + 1e-60)
        variance = variance + scatter.T @ scatter * len(parts) / max(len(parts) - 1, 1)
        return Equations(slopes, variance, curvature, stiffness, blur, np.tensordot(sizes**2, squares, 1))
