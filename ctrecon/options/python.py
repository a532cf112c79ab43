"""The options as Python sees them: keywords in docstrings and errors, and older keywords that still work."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from ctrecon.options.option import Group, by_keyword
from ctrecon.options.table import OPTIONS
from geometry.checks import InputError

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

# Flags of other commands that are keywords too. Any other word after two hyphens is the user's own text.
_OTHER_KEYWORDS = {
    "output",
    "overwrite",
    "truth",
    "objective",
    "detection",
    "format",
    "seed",
    "photons",
    "spectrum",
    "material",
    "faults",
}
_OTHER_KEYWORDS |= {"views", "rows", "cells", "rays_per_cell"}
_SWITCHES = {"overwrite", "objective", "detection"} | {
    keyword for keyword, option in OPTIONS.items() if option.kind is bool
}
_FLAG = re.compile(r"(?<![^\s(])--(no-)?([a-z]+(?:-[a-z]+)*)(?=[\s,;:)]|\.(?:\s|$)|$)(?: ([-\w:.,]*[\w:]))?")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e-?\d+)?")


def _as_keyword(match: re.Match[str]) -> str:
    is_negated, keyword, following = match[1], match[2].replace("-", "_"), match[3]
    if keyword not in OPTIONS and keyword not in _OTHER_KEYWORDS:
        return match[0]
    rest = f" {following}" if following else ""
    if keyword in _SWITCHES:
        is_named_only = not is_negated and following in ("must", "was")
        return keyword + rest if is_named_only else f"{keyword}={not is_negated}{rest}"
    if following and following.isupper():  # A placeholder, such as KEV.
        return f"{keyword}={following}"
    words = OPTIONS[keyword].words if keyword in OPTIONS else ()
    if following and (re.match(r"-?\d", following) or following.split(",")[0] in words):
        return f"{keyword}={following}" if _NUMBER.fullmatch(following) else f'{keyword}="{following}"'
    return keyword + rest


def in_keywords(text: str) -> str:
    """Return a message with each flag spelled as the Python keyword of the same name.

    >>> print(in_keywords("Give --beam cone, --angles 0:180 or --bin 2. Drop --no-rings, and check --pixel-size."))
    Give beam="cone", angles="0:180" or bin=2. Drop rings=False, and check pixel_size.
    """
    return re.sub(r"(?<= with )-o\b", "output", _FLAG.sub(_as_keyword, text))


def errors_in_keywords(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make a public function's errors name keywords. The command line still finds the flags in `with_flags`."""

    @functools.wraps(function)
    def translating(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        try:
            return function(*args, **kwargs)
        except BaseException as error:
            if isinstance(error, InputError) or hasattr(error, "__notes__"):
                vars(error).setdefault("with_flags", [str(error), *getattr(error, "__notes__", [])])
                if isinstance(error, InputError):
                    error.args = (in_keywords(str(error)),)
                if hasattr(error, "__notes__"):
                    error.__notes__ = [in_keywords(note) for note in error.__notes__]
            raise

    return translating


def with_flags(error: BaseException) -> list[str]:
    """Return the message of an error and then its notes, as they were written for the command line."""
    return vars(error).get("with_flags") or [str(error), *getattr(error, "__notes__", [])]


def documents(*groups: Group) -> Callable[[Callable[Parameters, Returned]], Callable[Parameters, Returned]]:
    """Add the options of these groups to the docstring of a public function."""

    def decorate(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
        lines = [inspect.cleandoc(function.__doc__ or "")]
        for keyword, option in by_keyword(*groups).items():
            lines.append(f"{keyword}: {in_keywords(option.help)} {option.python}".rstrip())
            if option.older_keyword:
                lines.append(f"{option.older_keyword}: Another name for `{keyword}`.")
        function.__doc__ = "\n".join(lines)
        return function

    return decorate


def with_main_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return these arguments, with a value that was given under an older keyword moved to the main one."""
    values = dict(given)
    for keyword, option in OPTIONS.items():
        if option.older_keyword and (value := values.pop(option.older_keyword, None)) is not None:
            if values.get(keyword) not in (None, value):
                raise InputError(f"{option.older_keyword} is another name for {keyword}. Give only one of the two.")
            values[keyword] = value
    return values
