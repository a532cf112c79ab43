"""The angle of the tilt axis, as the titles of an MRC stack or of its .mdoc file state it. The rules are IMOD's."""

import re
from dataclasses import replace
from pathlib import Path

from ctrecon.io.recording import Recording

# SerialEM writes three words, and Thermo Fisher's Tomography one.
_TITLE = re.compile(r"tilt(\s*)axis\s*angle\s*=\s*([-+]?\d{1,3}(?:[.,]\d+)?)", re.IGNORECASE)
_ROUNDING_DEG = 0.11  # Titles have as little as one decimal.


def axis_angle(titles: str, rotation_deg: float | None = None) -> float | None:
    """Return the degrees by which the tilt axis lies anticlockwise from the y axis, or None if nothing states it.

    `rotation_deg` is an .mdoc file's RotationAngle. It shows which of Tomography's conventions a title follows.

    >>> axis_angle("TiltAxisAngle = -174.10", 84.1), axis_angle("Tilt axis angle = 85.3, binning = 4", 175.3)
    (84.1, 85.3)
    """
    if not (title := _TITLE.search(titles)):
        return None if rotation_deg is None else round(rotation_deg - 90, 4)
    stated = float(title[2].replace(",", "."))
    if title[1] or rotation_deg is None:
        return stated
    for written, meant in (
        (-90 - rotation_deg, rotation_deg),
        (rotation_deg - 90, stated),
        (90 - rotation_deg, -stated),
    ):
        if abs((written - stated + 180) % 360 - 180) < _ROUNDING_DEG:
            return meant
    return stated


def is_aligned(stack: Path, titles: str = "") -> bool:
    """Return whether IMOD has already made a stack's tilt axis vertical. Its titles still state the old angle."""
    name = stack.name.lower()
    # A coarsely aligned stack has been transformed too, but only by shifts.
    return bool(re.search(r"\.ali$|_ali\.\w+$", name)) or ("transformed" in titles and "preali" not in name)


def set_axis_angle(recording: Recording, degrees: float | None, source: Path) -> None:
    """Set the axis tilt from the angle that the file `source` states."""
    if degrees:
        # The angle is measured from the direction of the columns, with the opposite sign to our axis tilt.
        recording.geometry = replace(recording.geometry, tilt_deg=-degrees)
        recording.notes.append(
            f"{source.name} states a tilt axis angle of {degrees:g} degrees, by which the views are rotated. "
            "--tilt-deg overrides."
        )
