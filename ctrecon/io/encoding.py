"""How the values of an output are stored: as floats or scaled integers, in attenuation or Hounsfield units."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrecon.io.adapted import rescaled
from ctrecon.io.arrays import LazyArray
from ctrecon.messages import Messages
from geometry.checks import InputError, finite, one_of, positive

DTYPES = ("float32", "uint16", "uint8", "int16")
ENCODING_KEYS = ("water", "value_unit", "dtype", "value_scale", "value_offset", "clipped_voxels")
_LOWEST_HOUNSFIELD = -1024.0  # the value that an unsigned 0 stands for, as is usual on medical scanners
Window = str | tuple[float, float]


def _parse_window(window: Window) -> tuple[float, float]:
    try:
        low, high = (
            finite("--window", float(end)) for end in (window.split(":") if isinstance(window, str) else window)
        )
    except (ValueError, TypeError):
        low = high = 0.0
    if not low < high:
        raise InputError(f"--window must be LO:HI with LO below HI, such as 0:0.05, not {window!r}.")
    return low, high


def _rounded_up(value: float) -> float:
    """Round up to six significant digits, which every output format can record exactly."""
    if not value:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 5)
    return float(f"{math.ceil(value / step - 1e-6) * step:.6g}")


@dataclass(frozen=True)
class Encoding:
    """The data type and the scale of an output's values.

    If `water`, the attenuation of water, is given, values are converted to Hounsfield units. `window` is the (low,
    high) range that an integer type spans, in the output's unit.
    """

    dtype: str = "float32"
    water: float | None = None
    window: tuple[float, float] | None = None

    @classmethod
    def asked(cls, dtype: Any, water: float | None, window: Window | None, usual: str) -> "Encoding":
        """Check the user's options and return their encoding. `usual` is the format's default type."""
        name = usual if dtype is None else re.sub(r".*\b(\w+\d+)\b.*", r"\1", str(dtype))
        name = one_of("--dtype", name, DTYPES)
        if window is not None and name == "float32":
            raise InputError("--window is the range that integers span, and floats need none. Give --dtype uint16.")
        return cls(
            name,
            None if water is None else positive("--water", water),
            None if window is None else _parse_window(window),
        )

    def _in_unit(self, values: Any) -> Any:
        """Convert attenuation to Hounsfield units if `water` is given."""
        return values if self.water is None else 1000 * (values / self.water - 1)

    def settings(self, images: Iterable[np.ndarray]) -> dict[str, Any]:
        """Return the metadata of this encoding, by which a value is `value_scale * stored + value_offset`.

        An integer type spans the window if there is one. Otherwise 16-bit Hounsfield units get steps of 1 HU, and in
        all other cases `images` is read to find the range of its values.
        """
        unit = {} if self.water is None else {"water": self.water, "value_unit": "HU"}
        if self.dtype == "float32":
            return unit
        kind = np.iinfo(self.dtype)
        if self.window is not None:
            low, high = self.window
        elif self.water is not None and kind.bits == 16:
            low = _LOWEST_HOUNSFIELD if kind.min == 0 else kind.min
            high = low + kind.max - kind.min
        else:
            ranges = np.array([(image.min(), image.max()) for image in images], float)
            low, high = self._in_unit(ranges.min()), self._in_unit(ranges.max())
        low = -_rounded_up(-low) + 0.0
        scale = _rounded_up((high - low) / (kind.max - kind.min)) or 1.0
        offset = float(f"{low - scale * kind.min:.9g}")
        return unit | {"dtype": self.dtype, "value_scale": scale, "value_offset": offset}

    def stored(self, image: np.ndarray, settings: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Convert an image to the values that are written, on the scale that `settings` records.

        Also return how many of them an integer type clips at its lower and at its upper end.
        """
        if self.dtype == "float32":
            return self._in_unit(image), np.zeros(2, int)
        kind, values = np.iinfo(self.dtype), self._in_unit(image.astype(float))
        steps = np.rint((values - settings["value_offset"]) / settings["value_scale"])
        clipped = np.array([np.count_nonzero(steps < kind.min), np.count_nonzero(steps > kind.max)])
        return np.clip(steps, kind.min, kind.max).astype(self.dtype), clipped

    def messages(self, settings: dict[str, Any]) -> Messages:
        """Return the count of the voxels that were clipped. It is a warning, unless the user gave the window."""
        messages = Messages()
        if counts := settings.get("clipped_voxels"):
            kind, unit = np.iinfo(self.dtype), " HU" if self.water else ""
            ends = (settings["value_offset"] + settings["value_scale"] * end for end in (kind.min, kind.max))
            sides = zip(counts, ("below", "above"), ends, strict=True)
            counted = " and ".join(f"{count} voxels {side} {end:.6g}{unit}" for count, side, end in sides if count)
            if self.window is None:
                messages.warn(f"{counted} are clipped to fit {self.dtype}. Give a wider --window, or store floats.")
            else:
                messages.correct(f"{counted} are clipped to the --window.")
        return messages


def dtype_of(settings: dict[str, Any]) -> np.dtype:
    """Return the little-endian type in which an output with these settings is stored."""
    return np.dtype(settings.get("dtype", "float32")).newbyteorder("<")


def decoded(array: LazyArray, settings: dict[str, Any]) -> LazyArray:
    """Return stored values on their true scale, by lazily applying the settings' `value_scale` and `value_offset`."""
    return rescaled(array, float(settings.get("value_scale", 1)), float(settings.get("value_offset", 0)))
