"""What a writer is."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Shape = tuple[int, ...]
Images = Iterable[np.ndarray]
Settings = dict[str, Any]


class Writer(NamedTuple):
    """`write(path, shape, images, settings)` gets each `[row, col]` in turn. `check(shape)` refuses before any work."""

    endings: tuple[str, ...]
    write: Callable[[Path, Shape, Images, Settings], None]
    check: Callable[[Shape], object] = lambda _: None
    is_folder: bool = False
    keeps_history: bool = False
