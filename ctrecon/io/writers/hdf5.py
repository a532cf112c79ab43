"""Our own result file."""

import json
from pathlib import Path

import numpy as np

from ctrecon.io.readers.own_files import RESULT_VERSION
from ctrecon.io.writers.writer import Images, Settings, Shape, Writer


def _write(path: Path, shape: Shape, images: Images, settings: Settings) -> None:
    import h5py

    # Through a Python file, a full disk is a plain OSError and leaves HDF5 in a sound state.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(ctrecon_format="result", ctrecon_format_version=RESULT_VERSION)
        file.attrs["settings"] = json.dumps({key: value for key, value in settings.items() if key != "history"})
        file["history"] = json.dumps(settings.get("history", []))
        dataset = file.create_dataset("image", shape, np.float32)
        dataset.attrs["pixel_size"] = settings["pixel_size"]
        for index, image in enumerate(images):
            dataset[index if len(shape) == 3 else ...] = image


WRITER = Writer((".h5", ".hdf5"), _write, keeps_history=True)
