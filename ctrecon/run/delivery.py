"""From the shelf to the output, and the picture that a result then gives."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctrecon.io.adapted import rescaled
from ctrecon.io.encoding import Encoding, decoded
from ctrecon.io.outputs import ending_of, publish, writing
from ctrecon.io.pictures import Picture, open_picture
from ctrecon.io.writers.table import finish_picture, write_picture, writer_for
from ctrecon.io.writers.writer import Draft, Settings, Shape
from ctrecon.run.partial import HeldPartial, Partial
from ctrecon.run.shelf import Shelf, open_draft
from geometry.units import millimetres_in


@dataclass(frozen=True)
class Delivery:
    path: Path | None
    shape: Shape
    encoding: Encoding

    @property
    def is_direct(self) -> bool:
        """Whether slices go straight into the output. A lone slice gets its format at the end, as integers do."""
        is_plain = self.path is not None and self.encoding == Encoding() and len(self.shape) > 2
        return is_plain and not writer_for(self.path or Path()).is_written_last

    @property
    def copies(self) -> float:
        """Of the volume in floats, for which the disk needs room."""
        return 1 if self.is_direct else 1 + np.dtype(self.encoding.dtype).itemsize / 4

    def shelf(self, partial: Partial, layout: Settings) -> Shelf:
        if self.path is None or isinstance(partial, HeldPartial):
            return Shelf(partial, np.empty((math.prod(self.shape[:-2]), *self.shape[-2:]), np.float32))
        ending = ending_of(self.path) if self.is_direct else ".npy"
        return Shelf(partial, open_draft(partial, ending, self.shape, layout))

    def deliver(self, shelf: Shelf, settings: Settings) -> tuple[Picture, Settings]:
        """Returns the picture in attenuation, and the settings with those of the stored values."""
        images = shelf.target
        if isinstance(images, Draft) and self.is_direct:
            assert self.path is not None
            with writing(self.path):
                finish_picture(images, settings)
                publish(images.path, self.path.resolve())
            return self._read_back(self.path, settings), settings
        if isinstance(images, Draft) and len(self.shape) == 2:
            images = np.load(images.path)[None]
        picture = open_picture(images.path if isinstance(images, Draft) else images, "the picture")
        if self.path is not None:
            scratch = None if isinstance(shelf.partial, HeldPartial) else shelf.partial.folder
            settings = write_picture(self.path, self.shape, picture, settings, scratch, self.encoding)
            picture = self._read_back(self.path, settings) if isinstance(images, Draft) else picture
        return picture, settings

    def _read_back(self, path: Path, settings: Settings) -> Picture:
        picture, water = open_picture(path.absolute(), "the picture"), self.encoding.water
        array = picture.frames.array if writer_for(path).keeps_scale else decoded(picture.frames.array, settings)
        array = array if water is None else rescaled(array, water / 1000, water)
        return replace(picture, frames=replace(picture.frames, array=array))

    def warnings(self, settings: Settings) -> list[str]:
        if self.path is None:
            return []
        warnings = []
        if "value_scale" in settings and not writer_for(self.path).keeps_scale:
            warnings.append(
                f"{self.path.name} cannot record its scale: a value is {settings['value_scale']} times what is "
                f"stored, plus {settings['value_offset']}. Keep these two, or write .tif or .h5."
            )
        if ending_of(self.path) == ".dcm" and millimetres_in(settings.get("unit")) is None:
            warnings.append(
                "DICOM's lengths are millimetres, and the scan has no unit, so its lengths are taken as such."
            )
        return warnings
