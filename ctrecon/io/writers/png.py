"""PNG output of one slice. Floats are scaled to 8 bits over their display window, and integers are kept."""

import json
import math
from pathlib import Path

import numpy as np

from ctrecon.io.writers.writer import Draft, Shape, Writer
from geometry.checks import InputError


def display_window(image: np.ndarray) -> tuple[float, float]:
    """Return the values to show as black and white: the 0.1 and 99.9 percentiles, which ignore outliers."""
    values = image[np.isfinite(image)]
    low, high = (float(value) for value in np.percentile(values, (0.1, 99.9))) if values.size else (0.0, 0.0)
    return (low, high) if high > low else (low, max(float(values.max(initial=low)), low + max(abs(low), 1e-30)))


def _put(draft: Draft, index: int, image: np.ndarray) -> list[Path]:
    import imageio.v3 as imageio
    from PIL.PngImagePlugin import PngInfo

    if image.dtype.kind == "u" and "value_scale" in draft.settings:
        grey, low = image, draft.settings["value_offset"]
        high = low + draft.settings["value_scale"] * np.iinfo(image.dtype).max
    else:
        low, high = display_window(image)
        grey = np.rint(np.clip((image - low) / (high - low), 0, 1) * 255).astype(np.uint8)
    notes = PngInfo()
    notes.add_text("ctrecon", json.dumps(draft.settings | {"window": [low, high]}))
    imageio.imwrite(draft.path, grey, extension=".png", pnginfo=notes)
    return [draft.path]


def _check(shape: Shape) -> None:
    if math.prod(shape[:-2]) > 1:
        raise InputError(f"A PNG holds one slice, and there are {shape[0]}. Pick one with --slices, or write .tif.")


def _record(path: Path) -> str | None:
    from PIL import Image

    with Image.open(path) as image:
        return image.info.get("ctrecon")


WRITER = Writer((".png",), lambda *_: 0, _put, check=_check, dtypes=("float32", "uint16", "uint8"), record=_record)
