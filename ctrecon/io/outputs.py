"""Safe output: a file appears complete or not at all, and replaces an existing one only with --overwrite."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from geometry.checks import InputError, readable_bytes

_OUR_FOLDER_ENTRIES = re.compile(r"slice_\d+\.(tif|dcm)|\.zgroup|\.zattrs|\d+|\.DS_Store|Thumbs\.db|desktop\.ini")


def ending_of(path: Path) -> str:
    """Return a path's ending in lower case, with ".nii.gz" counted as one ending."""
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path] = (), size: int = 0, folder: bool = False) -> None:
    """Raise an InputError, before any work is done, if an output cannot be written or would destroy something.

    `size` is the disk space needed, in bytes. `folder` says that the output is a folder rather than a file.
    """
    try:
        if path.exists():
            _check_replaceable(path, overwrite, inputs, folder)
        parent = next(above for above in path.absolute().parents if above.exists())
        tempfile.TemporaryFile(dir=parent).close()
        free = shutil.disk_usage(parent).free
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place with -o.") from None
    if parent != path.absolute().parent:
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist. Make it first.")
    if size > free:
        raise InputError(
            f"Writing {path} needs {readable_bytes(size)}, and its disk has {readable_bytes(free)} free. "
            "Make room, or choose another place with -o."
        )


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another with -o.") from None


def outputs_in(folder: Path, names: Iterable[str], overwrite: bool) -> list[Path]:
    """Create the folder if necessary, check that these files can be written in it, and return their paths."""
    make_folder(folder)
    paths = [folder / name for name in names]
    for path in paths:
        check_output(path, overwrite)
    return paths


def _check_replaceable(path: Path, overwrite: bool, inputs: Iterable[Path], folder: bool) -> None:
    for source in inputs:
        if source.exists() and (path.samefile(source) or path.resolve() in source.resolve().parents):
            raise InputError(f"The output {path} would replace the input {source}. Choose another name with -o.")
    if path.is_dir() != folder or not (folder or path.is_file()):
        raise InputError(f"{path} exists and is not a {'folder' if folder else 'file'}. Choose another name with -o.")
    entries = list(path.iterdir()) if folder else [path]
    if folder and not all(_OUR_FOLDER_ENTRIES.fullmatch(entry.name) for entry in entries):
        raise InputError(f"The folder {path} holds other files, so it is never replaced. Name a new folder with -o.")
    if folder and any(entry.name.isdecimal() for entry in entries) and not (path / ".zgroup").exists():
        raise InputError(f"The folder {path} is not an output of ctrecon. Name a new folder with -o.")
    if entries and not overwrite:
        raise InputError(f"{path} exists. Give --overwrite to replace it, or choose another name.")
    if os.name == "nt":  # Renaming to the same name changes nothing, and fails as replacing would after all the work.
        with writing(path):
            for entry in entries:
                entry.rename(entry)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an operating system error while writing `path` into an InputError."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        fix = "Make room on the disk, or choose another place."
        if isinstance(error, PermissionError) or error.errno == errno.EROFS:
            is_held = os.name == "nt" and path.exists()  # Windows replaces no file that a program has open.
            fix = "Close any program that has it open" if is_held else "Check the permissions of its folder"
            fix += ", or choose another place."
        raise InputError(f"Cannot write {path}: {reason}. {fix}") from error


def wait_for_disk(path: Path) -> None:
    """Block until a file's contents have reached the disk."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def publish(draft: Path, path: Path) -> None:
    """Move a finished file or folder to `path`. An existing folder is restored if the move fails."""
    displaced = path.with_name(f".replaced-{secrets.token_hex(6)}")
    try:
        if draft.is_file():
            wait_for_disk(draft)
        if path.is_dir():
            path.rename(displaced)
        os.replace(draft, path)
    finally:
        if displaced.exists():
            remove(displaced) if path.exists() else displaced.rename(path)


@contextlib.contextmanager
def whole_or_nothing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary path to write a file or folder to, and move it to `path` if the block succeeds.

    The temporary path lies in `scratch`, or else beside `path`. It is removed on failure.
    """
    ending, path = ending_of(path), path.resolve()
    draft = (scratch or path.parent) / f".draft-{secrets.token_hex(6)}{ending}"
    try:
        with writing(path):
            yield draft
            publish(draft, path)
    finally:
        remove(draft)
