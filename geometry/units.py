"""Units of length, and lengths that carry their own, such as "0.65um"."""

import re

from geometry.checks import InputError, positive

Length = float | str
_MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "nm": 1e-6, "angstrom": 1e-7}
UNITS = tuple(_MILLIMETRES)
_OTHER_NAMES = {
    "m": ("meter", "metre"),
    "cm": ("centimeter", "centimetre"),
    "mm": ("millimeter", "millimetre"),
    "um": ("µm", "μm", "micron", "micrometer", "micrometre"),
    "nm": ("nanometer", "nanometre"),
    "angstrom": ("a", "å", "angstrom", "ångström"),
}
_LENGTH = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]*)\s*")


def usual_name(unit: str | None) -> str | None:
    """Return the symbol of a unit of length. An unknown unit is returned as it is, and an empty one as None.

    >>> usual_name("Microns"), usual_name("inch"), usual_name("")
    ('um', 'inch', None)
    """
    text = str(unit or "").strip()
    return next((name for name, others in _OTHER_NAMES.items() if text.lower().rstrip("s") in others), text or None)


def millimetres_in(unit: str | None) -> float | None:
    """Return the millimetres in one `unit`, or None if the unit is unknown."""
    return _MILLIMETRES.get(usual_name(unit) or "")


def split_length(flag: str, length: Length) -> tuple[float, str | None]:
    """Return the number of a length, and its unit if it is text that names one.

    >>> split_length("--pitch", "0.65 µm"), split_length("--pitch", 2)
    ((0.65, 'um'), (2, None))
    """
    if not isinstance(length, str):
        return length, None
    if not (match := _LENGTH.fullmatch(length)) or (match[2] and millimetres_in(match[2]) is None):
        raise InputError(f"{flag} {length} is not a length. Give a number, or one with a unit, such as 50mm or 0.65um.")
    return float(match[1]), usual_name(match[2])


def conversion(old: str | None, new: str | None) -> float:
    """Return the factor that takes a length from one unit to another. It is 1 if either is not known."""
    before, after = millimetres_in(old), millimetres_in(new)
    return float(f"{before / after:.12g}") if before and after else 1.0


def in_unit(flag: str, length: Length, unit: str | None) -> float:
    """Return a length in `unit`. A bare number is in that unit already.

    >>> in_unit("--pixel-size", "650nm", "um")
    0.65
    """
    number, named = split_length(flag, length)
    if named is None:
        return number
    if millimetres_in(unit) is None:
        raise InputError(
            f"{flag} {length} has a unit, and the scan's other lengths have none. State theirs with --unit."
        )
    return float(f"{number * conversion(named, unit):.12g}")


def in_millimetres(flag: str, length: Length, unit: str | None) -> float:
    """Return a length above 0 in millimetres. A bare number is in the scan's `unit`, or in millimetres without one.

    >>> in_millimetres("--propagation", "0.2 m", "um"), in_millimetres("--propagation", 3, "cm")
    (200.0, 30.0)
    """
    number, named = split_length(flag, length)
    if (factor := millimetres_in(named or unit or "mm")) is None:
        raise InputError(f"{flag} {length} is in the scan's own unit, which is not known. Add one, such as 50mm.")
    return positive(flag, number) * factor
