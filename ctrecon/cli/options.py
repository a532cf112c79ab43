"""Turn the table of options into typer's declarations, and declare the flags that only commands have."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from ctrecon.options.option import Group, by_keyword, flag_of
from geometry.checks import InputError


def option(flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    """Declare an option for typer. `flag` holds its spellings, separated by spaces, and a switch has no `metavar`."""
    # Given no metavar, newer typers print <bool> beside a switch, as if it took a value.
    return typer.Option(*flag.split(), metavar=metavar or "", help=text, rich_help_panel=panel, show_default=False)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def refuse_given(reason: str, **options: Any) -> None:
    """Refuse the first of these options that is not None. `reason` says when it has no effect."""
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{flag_of(given[0])} has no effect {reason}. Drop it.")


Text = str | None
Number = float | None
Count = int | None

_OUTPUT = "Output"

Json = Annotated[bool, option("--json", None, "Print one JSON object.", _OUTPUT)]
Quiet = Annotated[bool, option("--quiet", None, "Print only warnings and errors.", _OUTPUT)]
Verbose = Annotated[
    bool, option("--verbose -v", None, "Print every assumption and correction in full, with its option.", _OUTPUT)
]
Overwrite = Annotated[bool, option("--overwrite", None, "Replace outputs that exist.")]
Report = Annotated[Path | None, option("--report", "FILE.html", "Also write a report that opens in a browser.")]
SavedGeometry = Annotated[
    Path | None, option("--save-geometry", "FILE.toml", "Save the geometry, for use with --geometry.", "Settings")
]
Input = Annotated[str, argument("INPUT", "A file, a scanner's folder, or a quoted pattern.")]
ImageOutput = Annotated[
    Path,
    option("--output -o", "OUT", "The result: a .tif, .h5, .npy, .png, .mrc, .zarr, .nii.gz or .dcm, or a folder."),
]

Given = dict[str, Any]


def annotations_of(groups: Iterable[Group]) -> dict[str, Any]:
    """Return typer's declaration of each option in these groups. The common ones go into the first panel."""
    annotations: dict[str, Any] = {}
    for title, options in groups:
        for one in options:
            kind = str if one.form == "length" else one.kind
            declared = option(" ".join(one.spellings), one.metavar, one.help, None if one.is_common else title)
            annotations[one.keyword] = Annotated[kind | None, declared]
    return annotations


def with_groups(**of_parameter: Iterable[Group]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of some groups. Each named parameter gets those of its groups that the user gave."""
    groups = {name: annotations_of(some) for name, some in of_parameter.items()}
    declared = by_keyword(*(one for some in of_parameter.values() for one in some))

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gathering(**values: Any) -> None:
            given = {}
            for name, members in groups.items():
                taken = {key: values.pop(key) for key in members}
                given[name] = {key: declared[key].parsed(value) for key, value in taken.items() if value is not None}
            command(**values, **given)

        parameters = []
        for own in inspect.signature(command).parameters.values():
            own = own.replace(kind=own.KEYWORD_ONLY)
            if own.name in groups:
                members = groups[own.name].items()
                parameters += [own.replace(name=key, annotation=kind, default=None) for key, kind in members]
            else:
                parameters.append(own)
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return gathering

    return decorate
