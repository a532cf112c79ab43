"""Printing. Results go to standard output, and all else to standard error. A user's text is never read as markup."""

import contextlib
import json
import logging
import math
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from ctrecon.messages import Messages, logger
from ctrecon.options.python import with_flags
from geometry.checks import InputError


def plain(text: object) -> str:
    """Return the text with control characters escaped, so that a file's name cannot disturb the terminal.

    >>> print(plain("a\\x1b[31m[bold]b"))
    a\\x1b[31m[bold]b
    """
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def command_line(words: Iterable[str]) -> str:
    """Return a command as this system's shell takes it. Windows' own has no single quotes."""
    if os.name != "nt":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[\w.:/\\=+-]+", word) else '"' + word.replace('"', '""') + '"' for word in words
    )


def say(text: object) -> None:
    """Print one line to standard error."""
    print(plain(text), file=sys.stderr, flush=True)


def failure_in_words(failure: BaseException) -> str:
    """Return one message for an error, with flags where Python's message has keywords."""
    message, *notes = with_flags(failure)
    if isinstance(failure, MemoryError):
        message = "The machine ran out of memory. Lower --memory or --size, or use --bin."
    elif isinstance(failure, OSError):
        message = f"{message}. Check the path, its permissions and the free space on its disk."
    elif not isinstance(failure, InputError):
        message = f"ctrecon itself failed, with {failure!r}."
    return " ".join([message, *notes])


def remark(assumptions: Iterable[str], warnings: Iterable[str], quiet: bool = False) -> None:
    """Print assumptions and warnings in full, for a command that has few of them."""
    for assumption in () if quiet else assumptions:
        say(f"Assumed: {assumption}")
    for warning in warnings:
        say(f"Warning: {warning}")


class _LogPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:  # `summarize` prints the warnings, with or without --verbose.
            say(record.getMessage())


@contextlib.contextmanager
def printing_log(verbose: bool, quiet: bool) -> Iterator[None]:
    """Print what the library logs inside this block, if `verbose`."""
    if verbose and quiet:
        raise InputError("--verbose prints more and --quiet prints less. Drop one of the two.")
    handler, level = _LogPrinter(), logger.level
    if verbose:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def summarize(messages: Messages, verbose: bool, quiet: bool) -> None:
    """Print the warnings, after the short form of the notes unless the log has printed those in full."""
    for line in () if verbose or quiet else messages.in_short():
        say(line)
    remark((), messages.warnings)


def _strict(value: Any) -> Any:
    """Return the value with each NaN and infinity replaced by None, since JSON has neither."""
    if isinstance(value, Mapping):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def answer(facts: Mapping[str, Any], lines: Iterable[str], as_json: bool, quiet: bool = False) -> None:
    """Print `facts` as one JSON object, or else `lines`."""
    if as_json:
        print(json.dumps(_strict(facts), default=str))
    elif not quiet:
        print(*map(plain, lines), sep="\n")


@contextlib.contextmanager
def progress_bar(label: str, quiet: bool = False) -> Iterator[Callable[[float, str], None]]:
    """Yield `progress(fraction, note)`. A log file gets the notes and no bar."""
    if quiet or not sys.stderr.isatty():
        yield lambda _, note: say(note) if note and not quiet else None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=console, transient=True) as bar:
        task = bar.add_task(label, total=1)

        def progress(fraction: float, note: str) -> None:
            if note:
                console.print(plain(note), soft_wrap=True)
            else:
                bar.update(task, completed=fraction)

        yield progress
