"""`ctrecon info`."""

from pathlib import Path
from typing import Annotated

from ctrecon.cli import options as o
from ctrecon.cli.terminal import answer
from ctrecon.options.table import LOAD_GROUPS

EXAMPLES = """
ctrecon info scan.h5
ctrecon info images/ --angles 0:360 --preview look.png
"""


@o.with_groups(loading=LOAD_GROUPS)
def info(
    input: o.Input,
    preview: Annotated[Path | None, o.option("--preview", "FILE.png", "Draw a projection and a sinogram.")] = None,
    *,
    loading: o.Given,
    save_geometry: o.SavedGeometry = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Show a file's layout and geometry, and what `reconstruct` would assume and correct."""
    from ctrecon.api.description import describe

    facts, messages = describe(input, preview, overwrite, loading, save_geometry)
    shown = {key: value for key, value in facts.items() if value is not None and key != "refined"}
    lines = [f"{key:18}{value:{'.6g' if isinstance(value, float) else ''}}" for key, value in shown.items()]
    lines += messages.in_full() + [f"Warning: {text}" for text in messages.warnings]
    answer(facts | messages.as_json(), lines, as_json)
