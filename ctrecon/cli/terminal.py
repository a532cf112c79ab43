"""Printing. Results go to standard output, and all else to standard error. Users' text is never markup."""

import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from geometry.checks import InputError


def plain(text: object) -> str:
    """
    >>> print(plain("a\\x1b[31m[bold]b"))
    a\\x1b[31m[bold]b
    """
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def say(text: object) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def failure_in_words(failure: Exception) -> str:
    message = str(failure) if isinstance(failure, InputError) else f"ctrecon itself failed, with {failure!r}."
    if isinstance(failure, MemoryError):
        message = "The machine ran out of memory. Lower --memory or --size, or use --bin."
    elif isinstance(failure, OSError):
        message = f"{failure}. Check the path, its permissions and the room on its disk."
    return " ".join([message, *getattr(failure, "__notes__", [])])


def remark(guesses: Iterable[str], warnings: Iterable[str], quiet: bool = False) -> None:
    for guess in () if quiet else guesses:
        say(f"Guess: {guess}")
    for warning in warnings:
        say(f"Warning: {warning}")


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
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
