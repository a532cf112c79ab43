"""`ctrecon info`."""

from pathlib import Path
from typing import Annotated

from ctrecon.cli import options as o
from ctrecon.cli.terminal import answer

EXAMPLES = """
ctrecon info scan.h5
ctrecon info images/ --angles 0:360 --preview look.png
"""


@o.with_groups(loading=o.GEOMETRY | o.INPUT)
def info(
    input: o.Input,
    preview: Annotated[Path | None, o.option("--preview", "FILE.png", "Draw a projection and a sinogram.")] = None,
    *,
    loading: o.Given,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Show a file's layout and geometry, and what `reconstruct` would guess."""
    from ctrecon.api.description import describe

    facts = describe(input, preview, overwrite, loading)
    shown = {key: value for key, value in facts.items() if key not in ("guesses", "warnings") and value is not None}
    lines = [f"{key:18}{value:{'.6g' if isinstance(value, float) else ''}}" for key, value in shown.items()]
    lines += [f"Guess: {text}" for text in facts["guesses"]] + [f"Warning: {text}" for text in facts["warnings"]]
    answer(facts, lines, as_json)
