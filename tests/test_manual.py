"""The manual's commands run, its links lead somewhere, and its figures are the measured ones."""

import inspect
import operator
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

import ctrecon

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GIVEN_BACK = ("InputError", "Result", "Scan", "Scores", "Solution")
METHODS = (
    "Phantom.digitize",
    "Result.save",
    "Scan.read",
    "Scan.save_geometry",
    "Projector.to_image",
    "DoseCase.problem",
)


def run_page(cli, page):
    """What each line of its `sh` blocks prints, by the output's name. `text` blocks need a file of the reader's."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    lines = (shlex.split(line, comments=True) for block in blocks for line in block.replace("\\\n", " ").splitlines())
    said = {}
    for words in (words for words in lines if words[0] == "ctrecon"):
        done = cli("", *words[1:])
        assert done.returncode == 0, done.stderr
        said[words[words.index("-o") + 1] if "-o" in words else words[1]] = done.stdout + done.stderr
    return said


def test_the_readme(cli):
    said = run_page(cli, "README.md")
    assert len(said) >= 5 and "The fit is good" in said["image.tif"]


def test_the_beamline_tutorial(cli):
    said = run_page(cli, "docs/tutorial-beamline.md")
    assert all(words in said["rock.tif"] for words in ("The fit is good", "zingers", "rings", "flux of"))
    assert said["{name}.tif"].count(" done ") == 2 and "The fit is good" in said["light.tif"]
    assert "fringes" in cli("info light.h5").stdout


def test_the_cone_beam_tutorial(cli):
    said = run_page(cli, "docs/tutorial-cone-beam.md")
    assert "cupped" in said["look.png"] and "cupped" not in said["core.tif"] and "The fit is good" in said["core.tif"]
    assert "# hardening = " in Path("core.toml").read_text() and "16 x 40 x 40" in said["part.tif"]


def test_the_calibration_page(cli):
    said = run_page(cli, "docs/calibration.md")
    assert "--refine arc,distance" in said["blurred.tif"]
    assert "The fit is good" in said["sharp.tif"] and "The fit is good" in said["again.tif"]


def test_the_measuring_page(cli):
    assert "A pore keeps half its contrast" in run_page(cli, "docs/measuring.md")["rock.tif"]


def test_the_tilt_series_tutorial(cli):
    said = run_page(cli, "docs/tutorial-tilt-series.md")
    assert "The fit is poor" in said["unaligned.png"] and "The fit is good" in said["volume.mrc"]
    assert np.degrees(np.arcsin(abs(np.loadtxt("volume.xf")[0, 1]))) == pytest.approx(12, abs=1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if heading else []
        assert not heading or heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_readmes_figures_are_those_of_the_tables():
    assert runpy.run_path(ROOT / "benchmarks/headlines.py")["headlines"]() in PAGES[0].read_text("utf-8")


@pytest.mark.parametrize("name", [*sorted(set(ctrecon.__all__) - set(GIVEN_BACK)), *METHODS])
def test_every_public_parameter_is_in_its_docstring(name):
    thing = operator.attrgetter(name)(ctrecon)
    described = {
        word for words in re.findall(r"^([\w, ]+): ", inspect.getdoc(thing), re.M) for word in words.split(", ")
    }
    assert set(inspect.signature(thing).parameters) - {"self"} <= described
