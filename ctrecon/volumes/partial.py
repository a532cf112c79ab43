"""The folder beside an output that holds finished work until the output is whole."""

import contextlib
import json
import re
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.archives import npz_arrays
from ctrecon.io.arrays import LazyArray, reading, whole_array
from ctrecon.io.outputs import remove, whole_or_nothing
from geometry.checks import InputError, check_version

FORMAT_VERSION = 1
_MANIFEST = "manifest.json"
_SLAB = re.compile(r"slab-(\d+)-(\d+)\.npz")


def checksum(*arrays: np.ndarray) -> str:
    value = 0
    for array in arrays:
        for part in array if array.ndim > 2 else [array]:
            value = zlib.crc32(np.ascontiguousarray(part).data, value)
    return f"checksum {value:08x}"


@dataclass(frozen=True)
class Partial:
    """Each piece of work is an .npz of arrays and a JSON note, which appears whole or not at all."""

    folder: Path
    is_temporary: bool = False

    def save(self, name: str, note: Any, **arrays: Any) -> None:
        with whole_or_nothing(self.folder / f"{name}.npz") as draft:
            np.savez(draft, note=np.frombuffer(json.dumps(note).encode(), np.uint8), **arrays)

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.npz").exists()

    def require_visible(self, entry: str = "") -> None:
        if not (path := self.folder / entry).exists():
            raise InputError(f"{path} is missing. All workers must see the output's folder under the same path.")

    def load(self, name: str) -> tuple[Any, dict[str, LazyArray]]:
        """The note, and the arrays unread."""
        path = self.folder / f"{name}.npz"
        self.require_visible(path.name)
        arrays: dict[str, LazyArray] = dict(npz_arrays(path))
        with reading(path, "finished work"):
            return json.loads(whole_array(arrays.pop("note")).tobytes()), arrays

    def slabs(self) -> list[range]:
        """The rows of the finished slabs, ascending."""
        matches = (_SLAB.fullmatch(path.name) for path in self.folder.iterdir())
        return sorted((range(int(match[1]), int(match[2])) for match in matches if match), key=lambda rows: rows.start)

    def holds_work(self) -> bool:
        return bool(self.slabs()) or self.has("checkpoint")


def slab_name(rows: range) -> str:
    return f"slab-{rows.start:05d}-{rows.stop:05d}"


def folder_for(output: Path) -> Path:
    return output.resolve().with_name(output.resolve().name + ".partial")


def _check_same_run(folder: Path, identity: dict[str, Any]) -> None:
    with reading(folder / _MANIFEST, "a record of an unfinished run"):
        manifest = json.loads((folder / _MANIFEST).read_text())
        check_version(manifest["version"], FORMAT_VERSION)
        before = dict(manifest["run"])
    for key in before | identity:
        if before.get(key) != identity.get(key):
            was, now = (run.get(key, "not given") for run in (before, identity))
            raise InputError(
                f"Cannot resume from {folder}: {key} was {was} and is now {now}. "
                "Repeat the first command, or give --overwrite without --resume to start again."
            )


def _prepare(folder: Path, identity: dict[str, Any], resume: bool, overwrite: bool) -> None:
    if folder.exists():
        is_ours = (folder / _MANIFEST).is_file()
        if not is_ours and (
            not folder.is_dir() or any(not path.name.startswith(".draft-") for path in folder.iterdir())
        ):
            raise InputError(
                f"{folder} is in the way, and is not an unfinished run. Move it, or choose another output."
            )
        if is_ours and resume:
            _check_same_run(folder, identity)
            for leftover in folder.glob(".draft-*"):
                remove(leftover)
            return
        if is_ours and Partial(folder).holds_work() and not overwrite:
            raise InputError(
                f"{folder} holds an unfinished run. Give --resume to go on, or --overwrite to start again."
            )
        remove(folder)
    folder.mkdir()
    with whole_or_nothing(folder / _MANIFEST) as draft:
        draft.write_text(json.dumps({"version": FORMAT_VERSION, "run": identity}, indent=1))


@contextlib.contextmanager
def open_partial(output: Path | None, identity: dict[str, Any], resume: bool, overwrite: bool) -> Iterator[Partial]:
    """The folder goes when the block ends, unless it ends in failure with work worth keeping."""
    if output is None:
        with tempfile.TemporaryDirectory(prefix="ctrecon-") as temporary:
            yield Partial(Path(temporary), is_temporary=True)
        return
    partial = Partial(folder_for(output))
    _prepare(partial.folder, json.loads(json.dumps(identity)), resume, overwrite)
    try:
        yield partial
    except BaseException as failure:
        if partial.folder.exists() and partial.holds_work():
            failure.add_note(f"Finished work is kept in {partial.folder}. Run the same command with --resume to go on.")
        else:
            remove(partial.folder)
        raise
    remove(partial.folder)
