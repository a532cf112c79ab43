"""Which input a result was made from: its name, its fingerprint, and where to find it again."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

# An input of up to 64 MB is hashed whole. A larger one is hashed in so many evenly spaced blocks, to stay quick.
_WHOLE_BYTES, _BLOCKS, _BLOCK_BYTES = 1 << 26, 64, 1 << 16


def _hashed(sizes: Sequence[int], read: Any) -> str:
    """Hash some parts as one stream. `read(part, start, count)` returns bytes of a part."""
    digest, ends = hashlib.sha256(), np.cumsum(sizes)
    if sum(sizes) <= _WHOLE_BYTES:
        for part, size in enumerate(sizes):
            digest.update(read(part, 0, size))
        return f"sha256:{digest.hexdigest()}"
    digest.update(np.array(sizes, "<i8").tobytes())
    for place in (k * (sum(sizes) - _BLOCK_BYTES) // (_BLOCKS - 1) for k in range(_BLOCKS)):
        part = int(np.searchsorted(ends, place, "right"))
        digest.update(read(part, place - int(ends[part]) + sizes[part], _BLOCK_BYTES))
    return f"sha256-sampled:{digest.hexdigest()}"


def fingerprint_of_files(paths: Iterable[Path]) -> str:
    """Return the fingerprint of the contents of these files and folders. That of one small file is its SHA-256."""
    found = (file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path]))
    files = list({file.resolve(): file for file in found if file.is_file()}.values())

    def read(part: int, start: int, count: int) -> bytes:
        with files[part].open("rb") as file:
            file.seek(start)
            return file.read(count)

    return _hashed([file.stat().st_size for file in files], read)


def fingerprint_of_array(array: np.ndarray) -> str:
    """Return the fingerprint of an array's values. It is read an image at a time, so that no copy is made."""
    return _hashed(
        [array[0].nbytes] * len(array), lambda part, start, count: array[part].tobytes()[start : start + count]
    )


def relative_path(name: str | Path, folder: Path) -> str:
    """Return a path from this folder, with the slashes that every system reads."""
    try:
        return Path(os.path.relpath(name, folder)).as_posix()
    except ValueError:  # On Windows, no relative path leads to another drive.
        return os.path.abspath(name)


def seen_from(settings: Mapping[str, Any], output: Path) -> dict[str, Any]:
    """Return the settings with the way from an output to the run's working folder, which survives moving both."""
    if not (source := settings.get("input")) or not source["folder"]:
        return dict(settings)
    way = relative_path(source["folder"], output.resolve().parent)
    return {**settings, "input": source | {"folder_from_result": way}}


def folder_of_run(source: Mapping[str, Any], result: Path) -> Path:
    """Return the folder that the recorded paths start from: the first from which the recorded input is found.

    `source` is the `input` of a result's settings. It is empty for a result of an earlier release.
    """
    import glob

    ways = [result.resolve().parent / source.get("folder_from_result", ""), Path(source.get("folder") or "")]
    for folder in ways if source.get("path") else ():
        if folder.is_dir() and ((folder / source["path"]).exists() or glob.glob(source["path"], root_dir=folder)):
            return Path(relative_path(folder, Path.cwd()) if folder.resolve() == Path.cwd() else folder.resolve())
    return Path()
