"""Libraries that are too heavy to install for everyone."""

import importlib
from typing import Any

from geometry.checks import InputError


def import_extra(module: str, extra: str, what: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{what} needs the {extra} extra. From the ctrecon folder run: pip install '.[{extra}]'"
        ) from None
