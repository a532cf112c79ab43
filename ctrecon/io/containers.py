"""Files that hold arrays by name: HDF5, npz and MATLAB."""

from dataclasses import dataclass, field
from pathlib import Path

from ctrecon.io.archives import matlab_arrays, npz_arrays
from ctrecon.io.arrays import LazyArray, reading

_HDF5_ENDINGS = (".h5", ".hdf5", ".hdf", ".nxs", ".nx")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Container:
    """The named arrays and the metadata of one file.

    `kind` is "HDF5", "npz", "MATLAB", or empty for any other file. Only HDF5 fills the fields after `arrays`.
    """

    path: Path
    kind: str
    arrays: dict[str, LazyArray]
    broken: dict[str, str] = field(default_factory=dict)  # for each broken link, the file that is missing
    definitions: dict[str, str] = field(default_factory=dict)  # for each NeXus entry, the layout that it declares
    entries: dict[str, dict[str, str]] = field(default_factory=dict)  # for each NeXus entry, its attributes
    attributes: dict[str, str] = field(default_factory=dict)  # the root group's attributes, as text

    def names(self, name: str) -> bool:
        """Return whether the file has an array of this name, or a broken link in its place."""
        return name in self.arrays or name in self.broken


def _is_hdf5(path: Path) -> bool:
    with reading(path, "a file"), path.open("rb") as file:
        start = file.read(520)
    return _HDF5_SIGNATURE in (start[:8], start[512:])  # MATLAB 7.3 puts its own 512 bytes first


def _open_hdf5(path: Path) -> Container:
    from ctrecon.io.hdf5_arrays import Hdf5Array, attributes_of, open_hdf5, text_of, walk

    container = Container(path, "HDF5", {})
    with reading(path, "HDF5"), open_hdf5(path) as file:
        for name, dataset in walk(file, container.broken):
            if dataset.shape is None:
                continue
            if dataset.dtype.kind in "biufc":
                container.arrays[name] = Hdf5Array.of(dataset)
            elif name.endswith("/definition") and dataset.size == 1 and dataset.dtype.itemsize < 1000:
                entry = name.removesuffix("definition")
                container.definitions[entry] = text_of(dataset[()]).strip()
                container.entries[entry] = attributes_of(file[entry])
        container.attributes.update(attributes_of(file))
    return container


def open_container(path: Path) -> Container:
    """List the arrays of an HDF5, npz or MATLAB file. Any other path gives an empty container."""
    if not path.is_file():
        return Container(path, "", {})
    ending = path.suffix.lower()
    if ending in _HDF5_ENDINGS or _is_hdf5(path):
        return _open_hdf5(path)
    if ending == ".npz":
        return Container(path, "npz", npz_arrays(path))
    if ending == ".mat":
        return Container(path, "MATLAB", matlab_arrays(path))
    return Container(path, "", {})
