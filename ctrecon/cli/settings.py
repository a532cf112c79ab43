"""The options of one reconstruction: those of a settings file, with those of the command line on top."""

import shlex
import typing
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from ctrecon.cli import options as o
from geometry.checks import InputError

LOADING, SOLVING = o.GEOMETRY | o.INPUT, o.PART | o.METHOD | o.VALUES | o.RUN
_SAVED = LOADING | o.PART | o.METHOD | o.VALUES

SettingsFile = Annotated[
    Path | None, o.option("--settings", "FILE", "Take options from this .toml, or from an earlier result.", "Settings")
]
SavedSettings = Annotated[
    Path | None, o.option("--save-settings", "FILE.toml", "Write the options there, to use them again.", "Settings")
]


def _kind(annotation: Any) -> type:
    kind = typing.get_args(typing.get_args(annotation)[0])[0]
    return str if kind is Path else kind


class Settings(NamedTuple):
    """`input` is that of the file, if it names one."""

    loading: o.Given
    solving: o.Given
    input: str | None = None
    files: tuple[Path, ...] = ()

    @classmethod
    def of(cls, loading: o.Given, solving: o.Given, file: Path | None) -> "Settings":
        if file is None:
            return cls(loading, solving)
        from ctrecon.io.settings_file import read_settings

        options = read_settings(file, {name: _kind(one) for name, one in _SAVED.items()}) | loading | solving
        if lacking := [name for name, value in options.items() if value is None]:
            raise InputError(
                f"{file} was made with an array for --{lacking[0]}, and does not hold it. Give that option."
            )
        parts = ({name: value for name, value in options.items() if name in group} for group in (LOADING, SOLVING))
        return cls(next(parts), next(parts), options.get("input"), (file,))

    def inputs(self, given: Iterable[str]) -> list[str]:
        if not (inputs := list(given) or list(filter(None, [self.input]))):
            raise InputError("There is no input. Name a scan, or give --settings a .toml file that names one.")
        return inputs

    def check_saving(self, path: Path | None, overwrite: bool, inputs: Iterable[Path]) -> None:
        from ctrecon.io.outputs import check_output

        if path is not None:
            if path.suffix.lower() != ".toml":
                raise InputError(f"Settings are saved as TOML. End --save-settings in .toml, not {path.suffix!r}.")
            check_output(path, overwrite, [*inputs, *self.files])

    def save(self, path: Path, input: str | None, steps: list[dict[str, Any]]) -> None:
        """`steps` are those that the input went through."""
        from ctrecon.io.settings_file import as_flag_value, write_settings

        places = {
            "center": ("center", "column"),
            "tilt_deg": ("lean", "degrees"),
            "hardening": ("hardening", "coefficients"),
        }
        found = {
            name: as_flag_value(name, step[key])
            for name, (kind, key) in places.items()
            for step in steps
            if step["step"] == kind
        }
        options = {name: value for name, value in (self.loading | self.solving).items() if name in _SAVED}
        write_settings(path, ({"input": input} if input else {}) | options, found)

    def command(self, input: str, **changes: Any) -> str:
        """That of `reconstruct`, with an output that is only an example."""
        words = ["ctrecon", "reconstruct", input]
        for name, value in (self.loading | self.solving | changes).items():
            flag = name.replace("_", "-")
            if value is not False or name not in ("align", "resume"):  # these two have no opposite
                words += [f"--{'' if value else 'no-'}{flag}"] if isinstance(value, bool) else [f"--{flag}", str(value)]
        return shlex.join([*words, "-o", "volume.tif"])
