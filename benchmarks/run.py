"""Remeasure the manual's figures: `python benchmarks/run.py [NAME ...]`.

Each result replaces the text between `<!-- NAME -->` and `<!-- end -->` in docs/ or the README. Run nothing else
meanwhile, because many of the figures are times.
"""

import contextlib
import importlib
import re
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
MODULES = {
    "against_peers": "quality",
    "methods": "quality",
    "helsinki": "quality",
    "faults": "repairs",
    "rings": "repairs",
    "repair_costs": "repairs",
    "clean_scans": "clean_scans",
    "cycles": "slice_speed",
    "whole_runs": "slice_speed",
    "scaling": "slice_speed",
    "stacks": "stack_speed",
    "beamline": "beamline",
    "opening": "opening",
    "preview": "previews",
    "stacks_against_svmbir": "stack_quality",
    "microstructure": "microstructure",
    "held_out_views": "stack_quality",
    "cone": "cone",
    "lab_cone": "lab_cone",
    "large_cone": "lab_cone",
}
MODULES |= dict.fromkeys(("hardening", "phase", "metal", "local", "alignment"), "physics")
MODULES |= dict.fromkeys(("geometry_faults", "walnut_geometry", "refine_cost"), "calibration")
MODULES |= dict.fromkeys(("two_set", "blobs", "ct", "imrt"), "papers_experiments")
MODULES |= dict.fromkeys(("detection_limits", "measuring_bias"), "detection")
MODULES |= {"headlines": "headlines"}  # last, since it reads the others


def remeasure(name):
    """Run the named benchmark in a scratch folder, and write its result into every page that has its marker."""
    measure = getattr(importlib.import_module(MODULES[name]), name)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = measure()
    print(f"{name}\n\n{text}\n", flush=True)
    for page in (DOCS.parent / "README.md", *DOCS.glob("*.md")):
        block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        page.write_text(block.sub(lambda match: f"{match[1]}\n{text}\n\n{match[2]}", page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or MODULES:
        remeasure(name)
