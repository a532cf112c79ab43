"""Reconstruct several scans in one command. A scan that fails does not stop the others."""

import glob
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import typer

from ctrecon.cli.terminal import answer, failure_in_words, say
from geometry.checks import InputError

PLACE = "{name}"


def name_of(input: str) -> str:
    """Return the name that replaces `{name}` for an input: a file's stem, or the folder of a pattern.

    >>> [name_of(one) for one in ("a/scan.nii.gz", "day.1/rock.2.h5", "b/img_*.tif")]
    ['scan', 'rock.2', 'b']
    """
    path = Path(input).resolve()
    if not path.exists() and re.search(r"[*?\[]", path.name):
        return path.parent.name
    return path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem


def named(pattern: Path, input: str) -> Path:
    """Return the path with `{name}` replaced by the input's name."""
    return Path(str(pattern).replace(PLACE, name_of(input)))


def expanded(inputs: Sequence[str]) -> list[str]:
    """Replace each pattern of whole scans by its matches, which Windows' shells do not. One of images is one scan."""
    from ctrecon.io.listing import images_among

    scans = []
    for input in inputs:
        matches = [] if Path(input).exists() else sorted(glob.glob(input))
        scans += matches if matches and not images_among([Path(match) for match in matches]) else [input]
    return scans


def check_patterns(inputs: Sequence[str], patterns: dict[str, Path | None]) -> None:
    """Refuse output patterns, given by flag, that would write two scans to one file or replace an input."""
    for flag, pattern in patterns.items():
        if pattern is not None and PLACE not in str(pattern):
            raise InputError(
                f'There are {len(inputs)} inputs, so {flag} needs {PLACE}, as in "out/{PLACE}{pattern.suffix}". '
                "If they are the images of one scan, give their folder or put the pattern in quotes."
            )
    sources = {Path(input).resolve() for input in inputs}
    seen: dict[str, str] = {}
    for input in inputs:
        if (name := name_of(input)) in seen:
            raise InputError(
                f"{seen[name]} and {input} would both be written as {name}. Run them apart, or rename one."
            )
        seen[name] = input
        for output in (named(pattern, input).resolve() for pattern in patterns.values() if pattern):
            if any(output == source or output in source.parents for source in sources):
                raise InputError(f"The output {output} would replace an input. Choose another name with -o.")


def _table(results: list[dict[str, Any]]) -> list[str]:
    rows = [["input", "status", "fit", "warnings", "seconds", "output, or the cause"]]
    for one in results:
        figures = [one["fit"], str(len(one["warnings"])), f"{one['seconds']:.1f}"] if "fit" in one else ["-"] * 3
        rows.append([one["input"], one["status"], *figures, one.get("error") or one["output"]])
    widths = [max(len(row[k]) for row in rows) for k in range(len(rows[0]) - 1)]
    return ["  ".join([*map(str.ljust, row, widths), row[-1]]) for row in rows]


def run_batch(
    inputs: Sequence[str],
    output: Path,
    run: Callable[[str], dict[str, Any]],
    keeps_finished: bool,
    as_json: bool,
    quiet: bool,
) -> None:
    """Call `run` on each input, print a table of the results, and exit with status 2 if any failed.

    With `keeps_finished`, an input whose output exists is skipped.
    """
    results = []
    for number, input in enumerate(inputs, 1):
        result: dict[str, Any] = {"input": input, "output": str(path := named(output, input)), "status": "kept"}
        if not quiet:
            say(f"Scan {number} of {len(inputs)}: {input}")
        try:
            if not (keeps_finished and path.exists()):
                result |= run(input) | {"status": "done"}
        except Exception as failure:
            result |= {"status": "failed", "error": failure_in_words(failure)}
            say(f"Error in {input}: {result['error']}")
        results.append(result)
    failed = sum(result["status"] == "failed" for result in results)
    answer({"results": results, "failed": failed}, _table(results), as_json, quiet)
    if failed:
        raise typer.Exit(2)
