"""`ctrecon describe`."""

from pathlib import Path
from typing import Annotated

from ctrecon.cli import options as o
from ctrecon.cli.terminal import answer

EXAMPLES = """
ctrecon describe volume.tif
ctrecon describe volume.tif --bibtex > references.bib
"""


def describe(
    result: Annotated[Path, o.argument("RESULT", "A result of ctrecon reconstruct, in any format.")],
    bibtex: Annotated[bool, o.option("--bibtex", None, "Print the references as BibTeX instead.")] = False,
    as_json: o.Json = False,
) -> None:
    """Print a methods paragraph for a result, with every correction and a reference list."""
    from ctrecon.api.methods_text import methods_text_of

    text = methods_text_of(result)
    facts = {"paragraph": text.paragraph, "references": text.reference_list(), "bibtex": text.as_bibtex()}
    answer(facts | {"settings": text.settings}, (text.as_bibtex() if bibtex else text.as_text()).split("\n"), as_json)
