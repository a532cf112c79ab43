"""The data and metadata that a reader finds in a file, before anything is assumed or corrected."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ctrecon.io.angles import Angles
from ctrecon.io.arrays import LazyArray
from ctrecon.io.orientation import Frame, Orientation
from ctrecon.io.stated_geometry import StatedGeometry

# Stated geometry that a reader is unsure of, so that the data may overrule it. "sense" is the direction of rotation.
Doubt = Literal["sense"]


class Shifts(NamedTuple):
    """The displacement of each view on the detector, as a file states it.

    `cells[view]` is (rows, columns) in detector pixels, and `source` names its origin in messages. `is_applied` says
    that the stored images are already corrected. The data may overrule both that and the signs.
    """

    cells: np.ndarray
    source: str
    is_applied: bool = False


@dataclass
class Recording:
    """A scan as its file describes it: the lazy images and their metadata.

    A field is None if the file does not state it. A frame is any stored image: a projection, a flat or a dark.
    """

    format: str
    array: LazyArray
    axes: str | None = None  # the order of the array's axes, such as "view,row,col"
    image_key: np.ndarray | None = None  # for each frame: 0 projection, 1 flat, 2 dark; others are left out
    flats: LazyArray | None = None
    darks: LazyArray | None = None
    doses: np.ndarray | None = None  # for each frame: the beam monitor's count, or the exposure time
    angles: Angles | None = None
    geometry: StatedGeometry = field(default_factory=StatedGeometry)
    frame: Frame | None = None  # the format's conventions; without them the handedness is unknown
    orientation: Orientation | None = None  # that of the scan from which these data were prepared
    doubts: set[Doubt] = field(default_factory=set)
    likely_center: float | None = None  # the column of the axis, for use if the data do not determine it
    likely_tilt_deg: float | None = None  # the axis tilt in the detector's plane, for the same use
    shifts: Shifts | None = None
    flips: tuple[bool, bool] = (False, False)  # whether the reader reversed the (rows, columns)
    places: np.ndarray | None = None  # each frame's index in the complete series, if some are missing
    series_length: int | None = None  # the frames of the complete series; by default the last of `places` plus 1
    name_numbers: list[np.ndarray] = field(default_factory=list)  # numbers in the file names, one for each frame
    name_angles: np.ndarray | None = None  # the entry of `name_numbers` that looks like angles in degrees
    usual_angles: Angles | None = None  # the format's default, if no angles are given
    hardening: tuple[float, ...] | None = None  # beam hardening polynomial: the coefficients of p, p², and so on
    energy_kev: float | None = None
    propagation_mm: float | None = None  # the distance from the object to the detector
    signal: str | None = None  # "intensity" or "integrals"
    zero_level: float | None = None  # the stored value of zero counts, if the format adds an offset
    open_beam: float | None = None  # the intensity without an object, as one number for all pixels
    counted: bool = False  # the line integrals were computed from photon counts
    calibrated: bool = False  # air is known to read zero
    is_reconstruction: bool = False  # the array is known to hold slices, not projections
    image_pixel_size: float | None = None  # the pixel size, if the array is a reconstructed image or volume
    linked_files: list[Path] = field(default_factory=list)  # the files that the scan is read from
    angle_files: list[Path] = field(default_factory=list)  # lists of angles that were found beside the data
    notes: list[str] = field(default_factory=list)  # what the reader assumed, as messages for the user
    warnings: list[str] = field(default_factory=list)
