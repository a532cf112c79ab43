"""What a reader finds in a file, before anything is guessed or corrected."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from ctrecon.io.angles import Angles
from ctrecon.io.arrays import LazyArray
from ctrecon.io.stated_geometry import StatedGeometry

# What a reader states and is unsure of, so that the data may overrule it: the sense of rotation.
Doubt = Literal["sense"]


@dataclass
class Recording:
    """None means that the file does not say."""

    format: str
    array: LazyArray
    axes: str | None = None
    image_key: np.ndarray | None = None  # for each frame: 0 projection, 1 flat, 2 dark; others are left out
    flats: LazyArray | None = None
    darks: LazyArray | None = None
    doses: np.ndarray | None = None  # for each frame: what a monitor counted, or the exposure time
    angles: Angles | None = None
    geometry: StatedGeometry = field(default_factory=StatedGeometry)
    doubts: set[Doubt] = field(default_factory=set)
    signal: str | None = None
    open_beam: float | None = None
    counted: bool = False  # integrals that came from photon counts
    calibrated: bool = False  # air is known to read zero
    is_picture: bool = False  # known to hold no projections
    picture_pixel: float | None = None  # the pixel size, if the array is a picture
    linked_files: list[Path] = field(default_factory=list)
    angle_files: list[Path] = field(default_factory=list)  # lists that lie beside the data
    notes: list[str] = field(default_factory=list)
