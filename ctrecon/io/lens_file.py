"""The radial distortion of a lens, in the text or JSON file that Discorpy writes."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from ctrecon.io.arrays import reading
from ctrecon.io.headers import Header, header_lines
from geometry.checks import InputError, finite
from geometry.lens import Lens

_NUMBERS = re.compile(r"[-+\d\s.,eE]+")


def _listed(path: Path) -> list[float]:
    """Return the centre's column and row, and then the factors."""
    lines = header_lines(path)
    if "".join(lines).lstrip().startswith("{"):
        with reading(path, "Discorpy's JSON"):
            stated = json.loads("\n".join(lines))
            return [float(value) for value in (stated["xcenter"], stated["ycenter"], *stated["list_fact"])]
    header = Header.of_lines(path, [line.replace(":", "=") for line in lines])
    if not header.has("xcenter"):
        raise InputError(f"{path} has no xcenter, so it is not a file of Discorpy's coefficients. Check --lens.")
    powers = [int(key[6:]) for key in header.values if re.fullmatch(r"factor\d{1,2}", key)]
    return [
        header.number(key) for key in ("xcenter", "ycenter", *(f"factor{k}" for k in range(max(powers, default=0) + 1)))
    ]


def read_lens(source: str | Path | Sequence[float]) -> Lens:
    """Return the lens of a file, or of the same numbers as a list or as "XCENTER,YCENTER,FACTOR0,FACTOR1,..."."""
    try:
        if isinstance(source, str) and _NUMBERS.fullmatch(source) and not Path(source).is_file():
            numbers = [float(part) for part in source.split(",")]
        else:
            numbers = _listed(Path(source)) if isinstance(source, str | Path) else [float(part) for part in source]
        col, row, first, *others = (finite("Each number of --lens", number) for number in numbers)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"--lens must be Discorpy's file, or XCENTER,YCENTER,FACTOR0,FACTOR1,..., not {source}."
        ) from None
    return Lens(col, row, (first, *others))
