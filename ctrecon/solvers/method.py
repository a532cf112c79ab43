"""A method with its settings. Each method accepts an option or refuses it by name."""

import math
from dataclasses import dataclass, fields
from typing import Any

from geometry.blobs import Blob
from geometry.checks import InputError, finite, non_negative, one_of, positive, whole

_ITERATIVE = ("relaxation", "cycles", "order", "basis", "bounds", "padding")
_PAPER = (*_ITERATIVE, "sigma", "blob")
OPTIONS = {
    "art-tv": (*_ITERATIVE, "sigma", "tv", "tv_weight", "strings"),
    "art": _PAPER,
    "sart": _PAPER,
    "sirt": tuple(name for name in _PAPER if name != "order"),
    "strings": (*_PAPER, "strings"),
    "fbp": ("bounds",),
}
ORDERS, BASES = ("spread", "sequential", "random"), ("blob", "pixel")
DEFAULT_STRINGS, MAX_CYCLES = 4, 100_000
Bounds = str | tuple[float | None, float | None]


def parse_bounds(bounds: Bounds) -> tuple[float, float]:
    """
    >>> parse_bounds("0:"), parse_bounds((None, 2)), parse_bounds("none")
    ((0.0, inf), (-inf, 2.0), (-inf, inf))
    """
    try:
        ends: Any = bounds
        if isinstance(bounds, str):
            ends = [end.strip() or None for end in (":" if bounds.strip().lower() == "none" else bounds).split(":")]
        low, high = (
            open_end if end is None else float(end) for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise InputError(f"--bounds must be LO:HI, LO:, :HI or none, not {bounds!r}.") from None
    if not low < high:
        raise InputError(f"--bounds {bounds} leave no room. Give two numbers, the lower one first.")
    for end in {low, high} - {-math.inf, math.inf}:
        finite("Each end of --bounds", end)
    return low, high


@dataclass(frozen=True, kw_only=True)
class Method:
    """None leaves a setting to the method. The meanings are those of `reconstruct`."""

    name: str = "art-tv"
    sigma: float | None = None
    relaxation: float | None = None
    cycles: int | None = None
    order: str | None = None
    basis: str | None = None
    blob: Blob | None = None
    tv: float | None = None
    tv_weight: float | None = None
    bounds: tuple[float, float] | None = None
    strings: int | None = None
    padding: int | None = None

    @property
    def is_simultaneous(self) -> bool:
        return self.name in ("sart", "sirt")

    def given(self) -> dict[str, Any]:
        return {field.name: value for field in fields(self)[1:] if (value := getattr(self, field.name)) is not None}


def _relaxation(name: str, value: Any) -> float:
    if not 0 < finite(name, value) < 2:
        raise InputError(f"{name} must be above 0 and below 2, not {value!r}.")
    return float(value)


def _blob(name: str, value: Any) -> Blob:
    if isinstance(value, Blob):
        return value
    try:
        order, radius, alpha = (float(part) for part in value.split(","))
    except (AttributeError, ValueError):
        raise InputError(f"{name} must be ORDER,RADIUS,ALPHA, such as 2,2.06294,11.28286, not {value!r}.") from None
    return Blob(order=order, radius_pixels=radius, alpha=alpha)


_CHECKS: dict[str, Any] = {
    "sigma": positive,
    "relaxation": _relaxation,
    "cycles": lambda name, value: whole(name, value, most=MAX_CYCLES),
    "order": lambda name, value: one_of(name, value, ORDERS),
    "basis": lambda name, value: one_of(name, value, BASES),
    "blob": _blob,
    "tv": non_negative,
    "tv_weight": non_negative,
    "bounds": lambda _, value: parse_bounds(value),
    "strings": lambda name, value: whole(name, value, most=1024),
    "padding": lambda name, value: whole(name, value, least=0, most=32768),
}


def checked_method(name: str, **options: Any) -> Method:
    name = one_of("--method", name, OPTIONS)
    given = {}
    for key, value in options.items():
        if value is None:
            continue
        flag = "--" + key.replace("_", "-")
        if key not in OPTIONS[name]:
            takers = ", ".join(other for other, keys in OPTIONS.items() if key in keys)
            raise InputError(f"--method {name} has no {flag}. Drop it, or choose a method that has: {takers}.")
        given[key] = _CHECKS[key](flag, value)
    if "tv" in given and "tv_weight" in given:
        raise InputError("--tv scales the automatic weight, and --tv-weight replaces it. Give one of the two.")
    if "blob" in given and given.get("basis") == "pixel":
        raise InputError("--blob shapes blobs, and --basis pixel has none. Drop one of the two.")
    return Method(name=name, **given)
