"""Choose the sink for an output, and turn the filled sink into the finished file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctrecon.io.adapted import rescaled
from ctrecon.io.encoding import Encoding, decoded
from ctrecon.io.orientation import Orientation
from ctrecon.io.outputs import ending_of, publish, writing
from ctrecon.io.provenance import seen_from
from ctrecon.io.result_record import sidecar_of, write_sidecar
from ctrecon.io.stored_image import StoredImage, open_stored_image
from ctrecon.io.writers.table import finish_output, write_image, writer_for
from ctrecon.io.writers.writer import Settings, Shape
from ctrecon.messages import Messages
from ctrecon.run.checkpoint import Checkpoint
from ctrecon.run.identity import Storage
from ctrecon.run.sinks import ArraySink, FileSink, Sink, array_sink, file_sink
from geometry.units import millimetres_in


@dataclass(frozen=True)
class Delivery:
    """The output of a run. Without a `path` it stays in memory."""

    path: Path | None
    shape: Shape
    encoding: Encoding

    @property
    def is_direct(self) -> bool:
        """Whether slices go straight into the output. A lone slice and integers get their format at the end."""
        is_plain = self.path is not None and self.encoding == Encoding() and len(self.shape) > 2
        return is_plain and not writer_for(self.path or Path()).is_written_last

    @property
    def copies(self) -> float:
        """The room that the disk needs, in copies of the volume in float32."""
        return 1 if self.is_direct else 1 + np.dtype(self.encoding.dtype).itemsize / 4

    def storage(self, placement: Settings) -> Storage:
        is_reversed = self.is_direct and writer_for(self.path or Path()).reverses_rows(placement)
        return Storage(self.encoding != Encoding(), is_reversed)

    def sink(self, checkpoint: Checkpoint, placement: Settings) -> Sink:
        if self.path is None or checkpoint.is_temporary:
            return array_sink(checkpoint, self.shape)
        return file_sink(checkpoint, ending_of(self.path) if self.is_direct else ".npy", self.shape, placement)

    def deliver(self, sink: Sink, settings: Settings) -> tuple[StoredImage, Settings]:
        """Finish the output. Return its images in attenuation, and the settings with those of the stored values."""
        if self.path is None:
            return self._finished(sink, settings)
        image, settings = self._finished(sink, seen_from(settings, self.path))
        write_sidecar(self.path, settings)
        return image, settings

    def _finished(self, sink: Sink, settings: Settings) -> tuple[StoredImage, Settings]:
        if isinstance(sink, ArraySink):
            image = open_stored_image(sink.images, "the image")
            if self.path is not None:
                settings = write_image(self.path, self.shape, image, settings, None, self.encoding)
            return image, settings
        assert isinstance(sink, FileSink) and self.path is not None
        if self.is_direct:
            with writing(self.path):
                finish_output(sink.draft, settings)
                publish(sink.draft.path, self.path.resolve())
            return self._read_back(self.path, settings), settings
        is_slice = len(self.shape) == 2
        image = open_stored_image(np.load(sink.draft.path)[None] if is_slice else sink.draft.path, "the image")
        settings = write_image(self.path, self.shape, image, settings, sink.checkpoint.folder, self.encoding)
        return image if is_slice else self._read_back(self.path, settings), settings

    def _read_back(self, path: Path, settings: Settings) -> StoredImage:
        image, water = open_stored_image(path.absolute(), "the image"), self.encoding.water
        array = image.frames.array if writer_for(path).keeps_scale else decoded(image.frames.array, settings)
        array = array if water is None else rescaled(array, water / 1000, water)
        return replace(image, frames=replace(image.frames, array=array))

    def messages(self, settings: Settings) -> Messages:
        """Return what the user must know to read the output rightly."""
        messages, writer = self.encoding.messages(settings), self.path and writer_for(self.path)
        orientation, has_handedness = Orientation.recorded_in(settings), bool(writer and writer.has_handedness)
        if not orientation.is_known:
            messages.assume(
                "The handedness is unknown: nothing settles how the images and the rotation lie in the instrument, so "
                "the result may be the object's mirror image. Check it on a feature whose side you know.",
                "an unknown handedness" if has_handedness else "",
            )
        elif orientation.is_mirrored and not has_handedness:
            messages.assume(
                "The slices keep the order of the file's rows and columns, in which x, y and z are left-handed. "
                "MRC, NIfTI and DICOM outputs are converted to the object's true hand.",
                "left-handed x, y and z, as in the file",
            )
        if self.path is not None and writer and "value_scale" in settings and not writer.keeps_scale:
            messages.warn(
                f"{self.path.name} cannot record its scale: a value is {settings['value_scale']} times what is "
                f"stored, plus {settings['value_offset']}. Keep {sidecar_of(self.path).name}, which has these two, "
                "or write .tif or .h5."
            )
        if self.path is not None and ending_of(self.path) == ".dcm" and millimetres_in(settings.get("unit")) is None:
            messages.warn(
                "DICOM's lengths are millimetres, and the scan has no unit, so its lengths are taken as such. "
                "--unit states it."
            )
        return messages
