"""The result of opening an image file, and helpers that the image formats share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ctrecon.io.arrays import LazyArray, reading
from ctrecon.io.orientation import Frame
from ctrecon.io.stated_geometry import StatedGeometry
from geometry.checks import InputError, require_memory


@dataclass
class Images:
    """The lazy array `[image, row, col]` of an image file, and its metadata. None means that it is not stated."""

    array: LazyArray
    pixel_size: float | None = None  # applies if the images are reconstructed slices
    angles_deg: np.ndarray | None = None  # one for each image, as the file stores it
    motors: dict[str, np.ndarray] = field(default_factory=dict)  # the same, for each motor that may be the rotation
    frame: Frame | None = None
    signal: str | None = None  # "intensity" or "integrals"
    number: float | None = None  # the file's own number in its series, such as DICOM's InstanceNumber
    geometry: StatedGeometry = field(default_factory=StatedGeometry)
    is_reconstruction: bool = False
    warnings: list[str] = field(default_factory=list)


def grey(image: np.ndarray, path: Path) -> np.ndarray:
    """Return `[row, col]` of a grey image that may have been saved with colour channels. True colour is refused."""
    if image.ndim == 2:
        return image
    if image.shape[2] > 2 and (image[..., 1:3] != image[..., :1]).any():
        raise InputError(f"{path} is a colour image. Save it in grey levels.")
    return image[..., 0]


@dataclass(frozen=True)
class DecodedImages:
    """A lazy array `[image, row, col]` whose images can only be decoded whole, by `decode(path, number)`."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    decode: Callable[[Path, int], np.ndarray]

    @property
    def chunks(self) -> tuple[int, ...]:
        return (1, *self.shape[1:])

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        require_memory(16 * math.prod(self.shape[1:]), f"An image of {self.path}", "Check the file.")
        with reading(self.path, "an image"):
            images = (grey(self.decode(self.path, number), self.path) for number in range(self.shape[0])[index[0]])
            return np.stack([image.reshape(self.shape[1:])[index[1:]].copy() for image in images])
