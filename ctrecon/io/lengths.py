"""Bring the lengths that a file, a geometry file and the options state to one unit."""

from dataclasses import replace
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from ctrecon.io.stated_geometry import DISTANCES, StatedGeometry
from ctrecon.options.option import flag_of
from geometry.checks import InputError, one_of
from geometry.units import UNITS, conversion, in_unit, millimetres_in, split_length, usual_name

LENGTHS = ("pitch", "row_pitch", *DISTANCES, "distance", "pixel_size")


def typed_geometry(options: dict[str, Any]) -> StatedGeometry:
    """Return the geometry that the user's options state. Unlike a file's label, `--unit` must be a known unit."""
    typed = StatedGeometry.among(options)
    return typed if typed.unit is None else replace(typed, unit=one_of("--unit", usual_name(typed.unit), UNITS))


def _named_units(stated: StatedGeometry) -> dict[str, str | None]:
    """Return the unit that each stated length names in its own text, or None for a bare number."""
    return {key: split_length(flag_of(key), value)[1] for key, value in stated.given(*LENGTHS).items()}


def _converted(stated: StatedGeometry, unit: str | None) -> StatedGeometry:
    """Return the geometry with every length as a number in `unit`. Bare numbers are in the geometry's own unit."""
    factor, changed = conversion(stated.unit, unit), {}
    for key, named in _named_units(stated).items():
        number = in_unit(flag_of(key), getattr(stated, key), unit)
        changed[key] = (
            number if named or factor == 1 or not isinstance(number, Real) else float(f"{number * factor:.12g}")
        )
    vectors = stated.vectors if stated.vectors is None or factor == 1 else np.multiply(stated.vectors, factor)
    return replace(stated, **changed, vectors=vectors, unit=unit)  # type: ignore[arg-type]


def _unit_of_typed_lengths(stored: StatedGeometry, asked: StatedGeometry) -> str | None:
    """Return the unit of the first length that names one, for a scan that has no other statement of its unit."""
    named = _named_units(asked)
    key = next(key for key, unit in named.items() if unit)
    # A file's pitches and pixel size follow a typed pitch, whatever their unit. Its distances do not.
    kept = stored.given(*DISTANCES, "vectors") if asked.beam != "parallel" else {}
    bare = [name for name in (*named, *kept, "pitch") if not named.get(name)]
    if bare:
        raise InputError(
            f"{flag_of(key)} {getattr(asked, key)} has a unit, and the scan's {bare[0].replace('_', ' ')} has none. "
            "Give --unit for the lengths that lack one."
        )
    return named[key]


def in_one_unit(stored: StatedGeometry, *layers: StatedGeometry) -> tuple[StatedGeometry, StatedGeometry]:
    """Return the file's geometry and the user's, whose later `layers` override earlier ones, in the scan's unit.

    That is the unit that the user states, or else the file's, or else that of the first length that names one.
    """
    unit = next((usual_name(layer.unit) for layer in reversed(layers) if layer.unit), None)
    if unit is None and any(any(_named_units(layer).values()) for layer in layers):
        typed = StatedGeometry(**{key: value for layer in layers for key, value in layer.given().items()})
        unit = usual_name(stored.unit) if millimetres_in(stored.unit) else _unit_of_typed_lengths(stored, typed)
    asked = reduce(StatedGeometry.overridden_by, (_converted(layer, unit) for layer in layers))
    is_relabelled = unit is not None and millimetres_in(stored.unit) and millimetres_in(unit)
    return _converted(stored, unit) if is_relabelled else stored, asked
