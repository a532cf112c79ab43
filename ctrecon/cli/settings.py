"""The options of one reconstruction: those of a settings file, with those of the command line on top."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from ctrecon.cli import options as o
from ctrecon.cli.terminal import command_line
from ctrecon.messages import logger
from ctrecon.options.option import by_keyword
from ctrecon.options.table import LOAD_GROUPS, OPTIONS, RECONSTRUCT_GROUPS, SAVED
from geometry.checks import InputError

if TYPE_CHECKING:
    from ctrecon.prepare.scan import Scan

_STAGES = by_keyword(*LOAD_GROUPS), by_keyword(*RECONSTRUCT_GROUPS)

SettingsFile = Annotated[
    Path | None, o.option("--settings", "FILE", "Take options from this .toml, or from an earlier result.", "Settings")
]
SavedSettings = Annotated[
    Path | None, o.option("--save-settings", "FILE.toml", "Save the options, for use with --settings.", "Settings")
]


class Settings(NamedTuple):
    """The options for `load` and for `reconstruct`. `input` is the scan that a settings file names, if it does.

    `fingerprint` is that of the input from which a result was made, if the settings come from one.
    """

    loading: o.Given
    solving: o.Given
    input: str | None = None
    files: tuple[Path, ...] = ()
    fingerprint: str | None = None

    @classmethod
    def of(cls, loading: o.Given, solving: o.Given, file: Path | None) -> "Settings":
        """Return the options of the settings `file`, if there is one, overridden by those of the command line."""
        if file is None:
            return cls(loading, solving)
        from ctrecon.io.settings_file import read_settings

        options = read_settings(file) | loading | solving
        if lacking := [name for name, value in options.items() if value is None]:
            raise InputError(
                f"{file} was made with an array for --{lacking[0]}, and does not hold it. Give that option."
            )
        parts = ({name: value for name, value in options.items() if name in group} for group in _STAGES)
        return cls(next(parts), next(parts), options.get("input"), (file,), options.get("fingerprint"))

    def inputs(self, given: Iterable[str]) -> list[str]:
        """Return the inputs of the command line, or else the one that the settings file names."""
        if not (inputs := list(given) or list(filter(None, [self.input]))):
            raise InputError(
                "There is no input. Name a scan, or give --settings a result or a .toml file that names one."
            )
        return inputs

    def check_fingerprint(self, input: str, scan: "Scan") -> None:
        """Add a warning to the scan if it is the input that a result names, and has changed since."""
        if self.fingerprint and input == self.input and scan.origin["fingerprint"] != self.fingerprint:
            warning = f"The input files are not those that {self.files[0]} was made from: their fingerprint differs."
            scan.messages.warn(warning)
            logger.warning("%s", warning)

    def check_saving(self, path: Path | None, overwrite: bool, inputs: Iterable[Path]) -> None:
        """Refuse a path for `--save-settings` that is no TOML file, or that must not be replaced."""
        from ctrecon.io.outputs import check_output

        if path is not None:
            if path.suffix.lower() != ".toml":
                raise InputError(f"Settings are saved as TOML. End --save-settings in .toml, not {path.suffix!r}.")
            check_output(path, overwrite, [*inputs, *self.files])

    def save(self, path: Path, input: str | None, steps: list[dict[str, Any]], refined: dict[str, Any]) -> None:
        """Write the settings file. The saved `steps` of the input and its `refined` geometry hold what was found."""
        from ctrecon.io.settings_file import as_flag_value, write_settings

        found = {
            keyword: as_flag_value(option, step[option.found_by[1]])
            for keyword, option in SAVED.items()
            for step in steps
            if option.found_by and step["step"] == option.found_by[0]
        }
        found |= {one["key"]: one["value"] for name, one in refined.items() if one["changed"] and name != "drift"}
        options = {name: value for name, value in (self.loading | self.solving).items() if name in SAVED}
        write_settings(path, ({"input": input} if input else {}) | options, found)

    def command(self, input: str, **changes: Any) -> str:
        """Return the `reconstruct` command with these settings. Its output is only an example."""
        words = ["ctrecon", "reconstruct", input]
        for name, value in (self.loading | self.solving | changes).items():
            words += OPTIONS[name].command_words(value)
        return command_line([*words, "-o", "volume.tif"])
