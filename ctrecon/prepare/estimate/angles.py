"""Which angle belongs to each view."""

import math
from dataclasses import replace

import numpy as np

from ctrecon.io.angles import Angles, read_angles
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry
from geometry.checks import InputError, one_of

_RADIANS_UP_TO, _DEGREES_FROM = 2.05 * math.pi, 13.0


def listed_angles(recording: Recording, stated: StatedGeometry, guesses: list[str]) -> Angles | None:
    """The angles as the user, the file or a list beside it gives them. Vectors count as a list of as many."""
    if stated.vectors is not None:
        return Angles(np.arange(len(np.atleast_1d(stated.vectors)), dtype=float), "deg")
    angles = recording.angles
    if stated.angles is not None:
        angles = read_angles(stated.angles)
    elif len(recording.angle_files) > 1:
        first, second = recording.angle_files[:2]
        raise InputError(f"Both {first} and {second} may hold the angles. Name one with --angles.")
    elif recording.angle_files:
        angles = read_angles(recording.angle_files[0])
        guesses.append(f"Took the angles from {recording.angle_files[0].name}. --angles overrides.")
    if angles is not None:
        guesses += angles.notes
        recording.linked_files += [angles.file] if angles.file else []
        if recording.image_key is not None and angles.count == len(recording.image_key):
            angles = replace(angles, values=angles.values[recording.image_key == 0])
    return angles


def without_end_repeats(angles: np.ndarray) -> np.ndarray:
    """Drop the copies of the first and last angle that flat and dark frames leave in a log."""
    steps = np.abs(np.diff(angles))
    moves = np.flatnonzero(steps > 0.05 * np.ptp(angles) / len(angles))
    return angles[moves[0] : moves[-1] + 2] if len(moves) else angles


def angles_in_degrees(angles: Angles, views: int, unit: str | None, guesses: list[str]) -> np.ndarray:
    """One angle for each view."""
    values = angles.for_views(views)
    if len(values) > views and len(trimmed := without_end_repeats(values)) == views:
        guesses.append(
            f"{len(values)} angles meet {views} views: dropped {len(values) - views} repeats of the end angles."
        )
        values = trimmed
    if len(values) != views:
        raise InputError(
            f"There are {len(values)} angles but {views} views. Give one angle for each view with --angles, "
            "or say with --axes which axis holds the views."
        )
    unit = angles.unit if unit is None else one_of("--angle-unit", unit, ("deg", "rad"))
    if unit is None:
        span = float(np.ptp(angles.values))
        if _RADIANS_UP_TO < span < _DEGREES_FROM and not angles.spacing:
            raise InputError(
                f"The angles span {span:.4g}, which may be degrees or radians. Give --angle-unit deg or rad."
            )
        unit = "rad" if 0 < span <= _RADIANS_UP_TO else "deg"
        if unit == "rad" or not angles.spacing:
            name = "radians" if unit == "rad" else "degrees"
            guesses.append(f"The angles span {span:.5g}, so they are {name}. --angle-unit overrides.")
    return np.rad2deg(values) if unit == "rad" else values
