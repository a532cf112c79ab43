"""Imports go one way between the packages, and in no circle between files."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each part of ctrecon, with the other parts that it may import. All may import `geometry` and the first three.
ALLOWED = {
    "options": "",
    "messages": "",
    "references": "",
    "feasibility": "",
    "methods": "",
    "io": "feasibility phantoms",
    "prepare": "io",
    "result": "io prepare",
    "run": "io prepare methods feasibility",
    "calibrate": "io prepare methods run",
    "evaluation": "io prepare methods result",
}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_name(path): path for top in ("geometry", "phantoms", "ctrecon") for path in (ROOT / top).rglob("*.py")}


def imported_by(path):
    """Our own modules that a file imports anywhere, also inside functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom) and node.module in FILES:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


IMPORTS = {name: set(imported_by(path)) for name, path in FILES.items()}


def part_of(module):
    top, *rest = module.split(".")
    return rest[0] if top == "ctrecon" and rest else top


def imports_of(part):
    return {other for name, others in IMPORTS.items() if part_of(name) == part for other in others}


@pytest.mark.parametrize("part", ["geometry", "phantoms", *ALLOWED])
def test_imports_go_one_way(part):
    allowed = {part, "geometry"} | (
        {"options", "messages", "references", *ALLOWED[part].split()} if part in ALLOWED else set()
    )
    assert imports_of(part) or part in ("messages", "references")
    assert sorted(name for name in imports_of(part) if part_of(name) not in allowed) == []


def test_no_files_import_each_other_in_a_circle():
    # The package's own __init__ imports the public names only when they are first used.
    graph = {name: others - {"ctrecon"} for name, others in IMPORTS.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_the_runner_knows_no_particular_step_or_method():
    particular = ("ctrecon.prepare.steps", "ctrecon.prepare.estimate", "ctrecon.methods.direct")
    particular += ("ctrecon.methods.iterative", "ctrecon.methods.fbp", "ctrecon.methods.art", "ctrecon.methods.auto")
    assert sorted(name for name in imports_of("run") if name.startswith(particular)) == []
