"""The parameters of the geometry that can be refined, and how each moves a point's shadow on the detector.

A fit is a vector of corrections to a starting pose, with one entry for each of `TERMS`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from geometry.pose import Pose, Projected

# The steady drift comes first. `x` and `y` are a steady drift of the sample on its stage, which turns with it.
_RISES, _SWAYS = ("rise 1", "rise 2", "rise 3"), ("sway 1", "sway 2", "sway 3", "sway x", "sway y")
TERMS = ("center", "tilt", "arc", "distance", "out-of-plane", "slant", *_RISES, *_SWAYS)
NAMES = (*TERMS[:6], "drift")
_FULL_TURN_DEG = 300  # From this arc on, most rays have an opposite one.
# Within a half turn, simpler terms and a shift of the object nearly match these.
_OF_FULL_TURNS = ("rise 3", "sway 3", "sway x", "sway y")
_DEGREE = math.pi / 180


def name_of(term: str) -> str:
    """Return the name in `--refine` to which a term belongs."""
    return term if term in NAMES else "drift"


def is_full_turn(angles_deg: np.ndarray) -> bool:
    return bool(np.ptp(angles_deg) > _FULL_TURN_DEG)


def possible_terms(pose: Pose, has_rows: bool) -> list[str]:
    """Return the terms that mean something for this beam. Without enough rows, nothing along the axis can be seen."""
    along_axis = ("tilt", "out-of-plane", *_RISES)
    absent = {"parallel": ("distance", "slant"), "fan": ("out-of-plane",), "fan-arc": ("out-of-plane", "slant")}
    left_out = (
        *absent.get(pose.beam, ()),
        *along_axis * (not has_rows),
        *_OF_FULL_TURNS * (not is_full_turn(pose.angles_deg)),
    )
    return [term for term in TERMS if term not in left_out]


def bars_of(terms: list[str], is_center_stated: bool) -> dict[str, float]:
    """Return how much evidence each term needs, over the usual. Of two that explain the same, the simpler is taken.

    A centre that was searched under a wrong geometry hides a part of its fault, so it needs none.
    """
    bars = {term: 1.0 if term in (*NAMES, _RISES[0]) else 1.25 for term in terms}
    return bars | ({"center": 0.0} if "center" in bars and not is_center_stated else {})


class Course(NamedTuple):
    """How the slow terms vary over some views: `turned` is the angle from the arc's middle, in degrees.

    `rises` and `sways` are `[term, view]`, in rows and in columns.
    """

    turned: np.ndarray
    rises: np.ndarray
    sways: np.ndarray

    @classmethod
    def of(cls, angles_deg: np.ndarray) -> "Course":
        """Return the course of a whole scan, whose views are in the order in which they were taken."""
        time, angles = np.linspace(-1, 1, len(angles_deg)), np.deg2rad(angles_deg)
        polynomials = legendre.legvander(time, len(_RISES)).T[1:]
        polynomials -= polynomials.mean(axis=1, keepdims=True)
        sways = np.vstack([polynomials, time * np.cos(angles), time * np.sin(angles)])
        return cls(angles_deg - angles_deg.mean(), polynomials, sways)


def corrected(pose: Pose, course: Course, fit: np.ndarray) -> Pose:
    """Return the pose with these corrections. That of the arc is a share of it, and that of the distance a nearness."""
    center, tilt, arc, nearness, out_of_plane, slant = fit[:6].tolist()
    rises, sways = np.split(fit[6:], [len(_RISES)])
    return replace(
        pose,
        center=pose.center + center,
        tilt_deg=pose.tilt_deg + tilt,
        angles_deg=pose.angles_deg + arc * course.turned,
        nearness=max(pose.nearness + nearness, pose.nearness / 1000),
        out_of_plane_deg=pose.out_of_plane_deg + out_of_plane,
        slant_deg=pose.slant_deg + slant,
        shifts=pose.shifts + np.c_[rises @ course.rises, sways @ course.sways],
    )


def implausible_terms(pose: Pose, fit: np.ndarray) -> list[str]:
    """Return the terms whose corrections no misaligned instrument explains. Such a fit has lost its way."""
    own = dict(zip(TERMS, fit.tolist(), strict=True))
    limits = {"tilt": 20, "arc": 0.2, "out-of-plane": 15, "slant": 20}
    nearness = (pose.nearness + own["distance"]) / pose.nearness if pose.nearness else 1
    return [term for term, most in limits.items() if abs(own[term]) > most] + ["distance"] * (not 0.1 < nearness < 8)


def displacements(pose: Pose, course: Course, points: np.ndarray, seen: Projected) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns `[point, term, view]` by which a unit of each term moves the points' shadows.

    Three more terms follow, for moving the points along x, y and z.
    """
    u, v, depth, height, zoom = seen
    near, is_cone, (along_u, along_v) = pose.nearness, pose.beam == "cone", pose.motions(seen)
    x, y, turned = points[:, :1], points[:, 1:2], course.turned * _DEGREE
    upright = np.zeros((2, len(points), len(TERMS) + 3, u.shape[-1]), np.float32)
    for term, across, up in (
        ("tilt", _DEGREE * v, -_DEGREE * u),
        ("arc", turned * (y * along_u[0] - x * along_u[1]), turned * (y * along_v[0] - x * along_v[1])),
        ("distance", -u * depth * zoom, -v * depth * zoom * is_cone),
        ("out-of-plane", -_DEGREE * near * u * zoom * height, -_DEGREE * zoom * (depth + near * v * height)),
        ("slant", _DEGREE * near * u * u, _DEGREE * near * u * v * is_cone),
    ):
        upright[0, :, TERMS.index(term)], upright[1, :, TERMS.index(term)] = across, up
    upright[0, :, -3:], upright[1, :, -3:] = along_u.swapaxes(0, 1), along_v.swapaxes(0, 1)
    rows, cols = pose.tilted(*upright)
    cols[:, 0], rows[:, 6 : 6 + len(_RISES)], cols[:, 6 + len(_RISES) : -3] = 1, course.rises, course.sways
    return rows, cols


def relative_moves(pose: Pose, course: Course, points: np.ndarray, weights: np.ndarray, units: list[int]) -> np.ndarray:
    """Return `[point, term, axis, view]`: how far each term moves a point's shadow, along the columns and the rows.

    The moves are in pixels of `units` = [columns] or [columns, rows] of the detector. What a shift of the point would
    do as well, in views of these `weights[point, view]`, is taken out: that moves the image and does not blur it.
    """
    rows, cols = displacements(pose, course, points, pose.project(points))
    moves = np.stack([part / unit for part, unit in zip((cols, rows), units, strict=False)], axis=2)
    flat = moves.reshape(*moves.shape[:2], -1)
    terms, shifts = flat[:, :-3], flat[:, -3:]
    weighted = shifts * np.tile(weights, len(units))[:, None]
    normal = (weighted @ shifts.swapaxes(1, 2)).astype(float)
    normal += (1e-6 * np.trace(normal, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(3)
    alike = np.linalg.solve(normal, weighted @ terms.swapaxes(1, 2)).astype(np.float32)
    return (terms - alike.swapaxes(1, 2) @ shifts).reshape(len(points), len(TERMS), *moves.shape[2:])


def mean_squares(moves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return `[axis, point, term, term]`: the matrices that give the mean square of `relative_moves` over the views."""
    shares = (weights / (weights.sum(axis=1, keepdims=True) + 1e-30))[:, None]
    return np.array([(part * shares) @ part.swapaxes(1, 2) for part in np.moveaxis(moves, 2, 0)], float)
