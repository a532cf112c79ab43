"""The folder beside an output that holds finished work until the output is whole."""

import contextlib
import itertools
import json
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrecon.io.archives import npz_arrays
from ctrecon.io.arrays import LazyArray, reading, whole_array
from ctrecon.io.outputs import remove, whole_or_nothing
from ctrecon.run.lock import LOCK
from geometry.checks import InputError, check_version

FORMAT_VERSION = 2
_MANIFEST = "manifest.json"
_SLAB = re.compile(r"slab-(\d+)-(\d+)")


@dataclass(frozen=True)
class Partial:
    """Each piece of work is an .npz of arrays and a JSON note, which appears whole or not at all."""

    folder: Path
    is_temporary: bool = False

    def save(self, name: str, note: Any, arrays: Iterable[tuple[str, np.ndarray]] = ()) -> None:
        """The arrays are taken one at a time, so they need not all be in memory."""
        encoded = np.frombuffer(json.dumps(note).encode(), np.uint8)
        with whole_or_nothing(self.folder / f"{name}.npz") as draft, zipfile.ZipFile(draft, "w") as archive:
            for key, array in itertools.chain([("note", encoded)], arrays):
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    def forget(self, name: str) -> None:
        remove(self.folder / f"{name}.npz")

    def _names(self) -> list[str]:
        return [path.stem for path in self.folder.glob("*.npz")]

    def has(self, name: str) -> bool:
        return name in self._names()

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
        matches = (_SLAB.fullmatch(name) for name in self._names())
        return sorted((range(int(match[1]), int(match[2])) for match in matches if match), key=lambda rows: rows.start)

    def gaps(self, count: int) -> list[range]:
        """The slices, of `count`, that no finished slab has."""
        finished = [range(0), *self.slabs(), range(count, count)]
        return [gap for before, after in itertools.pairwise(finished) if (gap := range(before.stop, after.start))]

    def findings(self) -> dict[str, Any]:
        """What the repairs found, from all the pieces that are named for it."""
        notes = (self.load(name)[0] for name in self._names() if name.startswith("found-"))
        return {key: found for note in notes for key, found in note.items()}

    def holds_work(self) -> bool:
        return bool(self.slabs()) or self.has("checkpoint")


@dataclass(frozen=True)
class HeldPartial(Partial):
    """The work of one slice, which is not worth resuming, in memory."""

    _pieces: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)

    def save(self, name: str, note: Any, arrays: Iterable[tuple[str, np.ndarray]] = ()) -> None:
        self._pieces[name] = json.dumps(note), dict(arrays)

    def _names(self) -> list[str]:
        return list(self._pieces)

    def load(self, name: str) -> tuple[Any, dict[str, LazyArray]]:
        note, arrays = self._pieces[name]
        return json.loads(note), arrays


def slab_name(rows: range) -> str:
    return f"slab-{rows.start:05d}-{rows.stop:05d}"


def folder_for(output: Path) -> Path:
    return output.resolve().with_name(output.resolve().name + ".partial")


class Manifest(NamedTuple):
    version: int
    identity: dict[str, Any]


def read_manifest(output: Path) -> Manifest | None:
    """That of the unfinished run beside this output, if there is one."""
    if not (path := folder_for(output) / _MANIFEST).is_file():
        return None
    with reading(path, "a record of an unfinished run"):
        stored = json.loads(path.read_text())
        check_version(stored["version"], FORMAT_VERSION)
        return Manifest(stored["version"], dict(stored["run"]))


def _check_same_run(folder: Path, before: dict[str, Any], identity: dict[str, Any]) -> None:
    for key in before | identity:
        if before.get(key) != identity.get(key):
            was, now = (run.get(key, "not given") for run in (before, identity))
            raise InputError(
                f"Cannot resume from {folder}: {key} was {was} and is now {now}. "
                "Repeat the first command, or give --overwrite without --resume to start again."
            )


def _clear(folder: Path) -> None:
    """All but the lock. The manifest goes last, so that what a kill leaves is still known to be ours."""
    for entry in sorted(folder.iterdir(), key=lambda path: (not _SLAB.match(path.name), path.name == _MANIFEST)):
        if entry.name != LOCK:
            remove(entry)


def _prepare(output: Path, identity: dict[str, Any], resume: bool, overwrite: bool) -> None:
    folder = folder_for(output)
    is_ours = (folder / _MANIFEST).is_file()
    if not is_ours and any(not path.name.startswith(".draft-") and path.name != LOCK for path in folder.iterdir()):
        raise InputError(f"{folder} is in the way, and is not an unfinished run. Move it, or choose another output.")
    if resume and (manifest := read_manifest(output)):
        _check_same_run(folder, manifest.identity, identity)
        for leftover in folder.glob(".draft-*"):
            remove(leftover)
        return
    if is_ours and Partial(folder).holds_work() and not overwrite:
        raise InputError(f"{folder} holds an unfinished run. Give --resume to go on, or --overwrite to start again.")
    _clear(folder)
    with whole_or_nothing(folder / _MANIFEST) as draft:
        draft.write_text(json.dumps({"version": FORMAT_VERSION, "run": identity}, indent=1))


@contextlib.contextmanager
def open_partial(output: Path | None, identity: dict[str, Any], resume: bool, overwrite: bool) -> Iterator[Partial]:
    """The caller holds the folder's lock. It is cleared at the end, unless a failure leaves work worth keeping."""
    if output is None:
        with tempfile.TemporaryDirectory(prefix="ctrecon-") as temporary:
            yield Partial(Path(temporary), is_temporary=True)
        return
    partial = Partial(folder_for(output))
    _prepare(output, json.loads(json.dumps(identity)), resume, overwrite)
    try:
        yield partial
    except BaseException as failure:
        if partial.folder.exists() and partial.holds_work():
            failure.add_note(f"Finished work is kept in {partial.folder}. Run the same command with --resume to go on.")
        elif partial.folder.exists():
            _clear(partial.folder)
        raise
    _clear(partial.folder)
