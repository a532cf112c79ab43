"""What the declaration of one option holds."""

import contextlib
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple


def flag_of(keyword: str) -> str:
    """Return the flag that has the same name as a Python keyword.

    >>> flag_of("tv_weight")
    '--tv-weight'
    """
    return "--" + keyword.replace("_", "-")


class Sweepable(NamedTuple):
    """How `preview --vary` takes an option through several values."""

    names: tuple[str, ...] = ()  # Shorter names that `--vary` also accepts.
    is_logarithmic: bool = False  # A range is divided into equal factors instead of equal steps.
    template: str | None = None  # It turns a number into the option's value, if that is not the number itself.
    is_geometry: bool = False  # Every value then uses the same TV weight and cycles, so that only the geometry differs.
    zero: float = 0.0  # It is used in place of 0, if that would give another kind of geometry than the other values.
    shows_off_center: bool = False  # Its effect is weakest in the middle slice, so a slice near one end is shown.


@dataclass(frozen=True)
class Option:
    """One option of `load` or `reconstruct`, under its Python keyword.

    `kind` is its type on the command line and in a settings file. `help` serves both `--help` and the docstring of the
    Python function, to which `python` adds the forms that only a program can give.
    """

    keyword: str
    kind: type
    metavar: str | None
    help: str
    _: KW_ONLY
    python: str = ""
    words: tuple[str, ...] = ()  # The words that it takes as values.
    # How its value is written and resolved. A length is a number, or text that adds a unit to one.
    form: Literal["file", "range", "list", "length"] | None = None
    is_common: bool = False  # It is among the dozen that `--help` lists first.
    has_opposite: bool = True  # A switch also has a flag that begins with --no-.
    older_keyword: str | None = None  # The name under which it was first released. That keeps working.
    found_by: tuple[str, str] | None = None  # The step, and its saved parameter, that hold a value found in the data.
    sweep: Sweepable | None = None

    @property
    def flag(self) -> str:
        return flag_of(self.keyword)

    @property
    def saved_key(self) -> str:
        """The key in results and checkpoints, which never changes once it is released."""
        return self.older_keyword or self.keyword

    @property
    def spellings(self) -> list[str]:
        """Its flags as typer declares them, with the main spelling first."""
        flags = [flag_of(keyword) for keyword in (self.keyword, self.older_keyword) if keyword]
        return [f"{flag}/--no-{flag[2:]}" if self.kind is bool and self.has_opposite else flag for flag in flags]

    def parsed(self, value: Any) -> Any:
        """Return a value from the command line. A length is typed as text, and becomes a number if it is a bare one."""
        with contextlib.suppress(ValueError):
            return float(value) if self.form == "length" else value
        return value

    def command_words(self, value: Any) -> list[str]:
        """Return the words of a command line that give the option this value."""
        if not isinstance(value, bool):
            return [self.flag, str(value)]
        return [self.flag] if value else [f"--no-{self.flag[2:]}"] if self.has_opposite else []


class Group(NamedTuple):
    """Options that `--help` lists together, under this title."""

    title: str
    options: tuple[Option, ...]


def group(title: str, *options: Option) -> Group:
    return Group(title, options)


def by_keyword(*groups: Group) -> dict[str, Option]:
    """Return the options of these groups, each under its keyword."""
    return {option.keyword: option for one in groups for option in one.options}
