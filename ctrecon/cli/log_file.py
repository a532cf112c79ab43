"""`--log`: keep all that a command says and does in a file, with the time of each line."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import ctrecon
from ctrecon.cli import options as o
from ctrecon.cli.terminal import command_line, failure_in_words, plain
from ctrecon.messages import logger
from geometry.checks import InputError

LogPath = Annotated[
    Path | None, o.option("--log", "FILE", "Also write every message to this file. A later run adds to it.", "Output")
]
_HEADING = "# ctrecon log, format 1"


class LogFile(logging.Handler):
    """The log at `path`, or none if that is None.

    A file that is no log of ours is replaced only by `claim`, once it is known not to be an input.
    """

    def __init__(self, path: Path | None, overwrite: bool, outputs: Iterable[Path | None]) -> None:
        from ctrecon.io.outputs import check_output

        super().__init__()
        self._path, self._waiting, self._is_foreign = path, list[str](), False
        if path is None:
            return
        if any(other and other.resolve() == path.resolve() for other in outputs):
            raise InputError(f"--log {path} is also an output. Choose another name for the log.")
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                self._is_foreign = _HEADING.encode() not in file.read(len(_HEADING) + 3)
        try:
            check_output(path, overwrite or not self._is_foreign)
        except InputError as refusal:
            raise InputError(str(refusal).replace(" with -o", " with --log")) from None

    def claim(self, inputs: Iterable[Path]) -> None:
        """Begin to write to a file that was in the way, unless it is one of these inputs."""
        if self._path is not None and self._is_foreign:
            if any(source.exists() and self._path.samefile(source) for source in inputs):
                raise InputError(f"The log {self._path} would replace an input. Choose another name with --log.")
            self._path.write_bytes(b"")
            self._is_foreign = False

    def write(self, level: str, text: object) -> None:
        """Add one line. A disk that is full costs the log, and not the run."""
        if self._path is None:
            return
        self._waiting.append(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {level:7} {plain(text)}\n")
        if not self._is_foreign:
            with contextlib.suppress(OSError), self._path.open("a", encoding="utf-8") as file:
                file.writelines([f"{_HEADING}\n"] * (not file.tell()) + self._waiting)
                self._waiting.clear()

    def emit(self, record: logging.LogRecord) -> None:
        self.write(record.levelname, record.getMessage())

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Record the command, all that the library logs inside this block, and any failure."""
        self.write("INFO", f"ctrecon {ctrecon.__version__}: {command_line(['ctrecon', *sys.argv[1:]])}")
        level = logger.level
        if self._path is not None:
            logger.addHandler(self)
            logger.setLevel(logging.INFO)
        try:
            yield
        except BaseException as failure:
            self.write("ERROR", failure_in_words(failure) if isinstance(failure, Exception) else "Stopped.")
            raise
        finally:
            logger.removeHandler(self)
            logger.setLevel(level)
