"""The `ctrecon` command: its subcommands, and how errors and signals end it."""

import copy
import gc
import importlib
import os
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

import ctrecon
from ctrecon.cli.terminal import failure_in_words, say
from ctrecon.options.python import with_flags
from geometry.checks import InputError

_COMMANDS = (
    "demo",
    "phantom",
    "simulate",
    "info",
    "preview",
    "prepare",
    "reconstruct",
    "describe",
    "evaluate",
    "solve",
    "reproduce",
)
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Examples:\n\nctrecon demo\n\nctrecon reconstruct scan.h5 -o volume.tif",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ctrecon {ctrecon.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", metavar="", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Reconstruct slices and volumes from CT projections, on the CPU."""


class _Command(TyperCommand):
    """A command whose help names a switch's other flags in its text, since their columns would not fit a terminal."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        declared, self.params = self.params, [copy.copy(one) for one in self.params]
        for one in self.params:
            if isinstance(one, TyperOption) and one.secondary_opts:
                older = "".join(f" Also spelled {flag}." for flag in one.opts[1:])
                one.help = f"{one.help} Off: {one.secondary_opts[0]}.{older}"
                one.opts, one.secondary_opts = one.opts[:1], []
        try:
            super().format_help(ctx, formatter)
        finally:
            self.params = declared


for _name in _COMMANDS:
    _module = importlib.import_module(f"ctrecon.cli.{_name}")
    _examples = "\n\n".join(["Examples:", *filter(None, map(str.strip, _module.EXAMPLES.splitlines()))])
    app.command(_name, cls=_Command, epilog=_examples)(getattr(_module, _name))


class _Stopped(BaseException):
    """Raised on SIGINT or SIGTERM, because typer would swallow a KeyboardInterrupt and the notes on it."""


def _stop(number: int, _: object) -> None:
    raise _Stopped(number)


def run() -> None:
    """Run the command, and turn an expected failure into one message and an exit status."""
    try:
        # On Windows a quoted pattern would be expanded too, and one scan's images taken for many inputs.
        app(prog_name="ctrecon", windows_expand_args=False)
    except (InputError, MemoryError, OSError, _Stopped) as failure:
        notes = with_flags(failure)[1:]
        say(" ".join(["Stopped.", *notes]) if isinstance(failure, _Stopped) else f"Error: {failure_in_words(failure)}")
        sys.exit(128 + failure.args[0] if isinstance(failure, _Stopped) else 2)


def main() -> None:
    """Set up the process and run the command. This is the entry point of `ctrecon`."""
    # Our threads do the work; those of the linear algebra library would only spin beside them.
    if sys.argv[1:2] not in (["solve"], ["reproduce"]):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Start-up makes many objects and no garbage, and the last collection would only free what is about to end.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        run()
    finally:
        gc.freeze()
