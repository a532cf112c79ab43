"""Allow one run at a time for an output. The system drops the lock when its run ends, however that happens."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ctrecon.io.outputs import writing
from geometry.checks import InputError

LOCK = "lock"


def _take(descriptor: int, output: Path) -> None:
    from filelock import lock_descriptor

    with contextlib.suppress(OSError):  # This file system has no locks.
        if not lock_descriptor(descriptor, blocking=False):
            raise InputError(
                f"Another run is still writing {output}. Wait for it or stop it, or choose another output."
            )


def _release_and_remove(path: Path, held: contextlib.ExitStack) -> None:
    """Remove the lock's file and its folder, in the order in which no waiting run can be left with a lost lock."""
    if os.name == "nt":  # Windows removes no open file, so this fails if another run has opened it meanwhile.
        held.close()
    path.unlink()
    held.close()  # A network disk keeps an open file's name.
    path.parent.rmdir()


@contextlib.contextmanager
def locked(folder: Path, output: Path) -> Iterator[None]:
    """The lock is a file in `folder`, which is made if need be, and goes again if nothing else is in it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is in the way, and is not an unfinished run. Move it, or choose another output.")
    path = folder / LOCK
    with contextlib.ExitStack() as stack:
        while True:
            with writing(folder), contextlib.suppress(FileNotFoundError):
                folder.mkdir(exist_ok=True)
                is_new, descriptor = not path.exists(), os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
                stack.callback(os.close, descriptor)
                _take(descriptor, output)
                # A run that was just ending may have removed the file that we hold.
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    break
            if not folder.parent.is_dir():
                raise InputError(f"Cannot write {output}: its folder is gone. Make it again.")
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                if is_new or [path] == list(folder.iterdir()):
                    _release_and_remove(path, stack)
