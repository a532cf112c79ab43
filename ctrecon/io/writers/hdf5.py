"""HDF5 output: ctrecon's own result file, with the volume, its settings and the convergence history."""

import json
from pathlib import Path

from ctrecon.io.encoding import dtype_of
from ctrecon.io.readers.own_files import RESULT_VERSION
from ctrecon.io.writers.writer import Draft, Settings, Shape, Writer


def _begin(path: Path, shape: Shape, settings: Settings) -> int:
    """Create the file with contiguous space for the volume, and return the byte offset of that space."""
    import h5py

    reserved = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    reserved.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    reserved.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    # Through a Python file, a full disk is a plain OSError and leaves HDF5 in a sound state.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(ctrecon_format="result", ctrecon_format_version=RESULT_VERSION)
        dataset = file.create_dataset("image", shape, dtype_of(settings), dcpl=reserved)
        dataset.attrs["pixel_size"] = settings["pixel_size"]
        dataset.attrs.update({key: settings[key] for key in ("value_scale", "value_offset") if key in settings})
        return int(dataset.id.get_offset())


def _finish(draft: Draft, settings: Settings) -> None:
    """Record the settings and the history as JSON."""
    import h5py

    with draft.path.open("r+b") as stream, h5py.File(stream, "r+") as file:
        file.attrs["settings"] = json.dumps({key: value for key, value in settings.items() if key != "history"})
        if "history" in file:
            del file["history"]
        file["history"] = json.dumps(settings.get("history", []))


def _record(path: Path) -> str | None:
    from ctrecon.io.hdf5_arrays import open_hdf5

    with open_hdf5(path) as file:
        return file.attrs.get("settings")


WRITER = Writer((".h5", ".hdf5"), _begin, finish=_finish, keeps_history=True, record=_record)
