"""The record of a result: repeating it, describing it, and the log."""

import hashlib
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import ctrecon
from ctrecon import references
from ctrecon.io import provenance
from ctrecon.io.result_record import read_record
from ctrecon.methods.table import METHODS
from ctrecon.prepare.step import Step
from ctrecon.prepare.steps.table import STEPS

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def scan(cli):
    cli.json("simulate random --size 32 --views 40 --photons 1e4 -o scan.h5")


@pytest.mark.parametrize("name", ["a.tif", "a.h5", "a.npy", "a.png", "a.mrc", "a.zarr", "a.nii.gz", "a.dcm", "a"])
def test_a_result_in_any_format_repeats_itself_from_anywhere(cli, scan, name, monkeypatch):
    os.mkdir("work")
    os.rename("scan.h5", "work/scan.h5")
    np.savetxt("work/angles.txt", np.arange(40) * 4.5)
    monkeypatch.chdir("work")
    line = "reconstruct scan.h5 --angles angles.txt --method fbp --filter hann --mask 0.9 -o"
    cli.json(line, name), cli.json(line, "../first.npy")
    monkeypatch.chdir("..")
    os.rename("work", "moved")
    record = read_record(Path("moved", name))
    contents = Path("moved/scan.h5").read_bytes() + Path("moved/angles.txt").read_bytes()
    assert record["input"]["fingerprint"] == "sha256:" + hashlib.sha256(contents).hexdigest()
    assert (record["input"]["name"], record["ctrecon_version"], record["warnings"]) == ("scan.h5", "0.1.0", [])
    assert not cli.json("reconstruct -o again.npy --settings", f"moved/{name}")["warnings"]
    assert np.array_equal(np.load("again.npy"), np.load("first.npy"))
    assert "with the hann filter" in cli("describe", f"moved/{name}").stdout


def test_a_changed_input_earns_a_warning_and_another_does_not(cli, scan):
    cli.json("reconstruct scan.h5 --method fbp -o a.tif")
    cli.json("simulate disc --size 32 --views 40 -o scan.h5 --overwrite")
    assert "fingerprint differs" in cli.json("reconstruct --settings a.tif -o b.npy")["warnings"][0]
    assert not cli.json("reconstruct", shutil.copy("scan.h5", "other.h5"), "--settings", "a.tif", "-o", "c.npy")[
        "warnings"
    ]


def test_a_large_input_is_fingerprinted_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(provenance, "_WHOLE_BYTES", 1 << 17)
    parts, prints = np.random.default_rng(0).integers(0, 255, (3, 100_000), np.uint8), set()
    for changed in (None, (0, 0), (1, 777), (2, -1)):
        parts[changed or slice(0)] ^= 1
        for number, part in enumerate(parts):
            part.tofile(tmp_path / str(number))
        prints.add(provenance.fingerprint_of_files([tmp_path]))
    assert len(prints) == 4 and all(one.startswith("sha256-sampled:") for one in prints)


def test_a_result_from_python_keeps_its_angles(cli, scan):
    np.save("bare.npy", ctrecon.load("scan.h5").projections)
    result = ctrecon.reconstruct(ctrecon.load("bare.npy", angles=np.arange(40) * 4.5), method="fbp")
    result.save("a.mrc")
    cli.json("reconstruct --settings a.mrc -o b.npy")
    assert np.array_equal(np.load("b.npy"), result.image) and ctrecon.describe("a.mrc") == ctrecon.describe(result)


def test_a_record_replaces_only_a_record(cli, scan):
    Path("a.npy.json").write_text("{}")
    cli.refuses("reconstruct scan.h5 -o a.npy", "a.npy.json exists")
    cli.json("reconstruct scan.h5 --method fbp -o b.npy")
    os.remove("b.npy")
    cli.json("reconstruct scan.h5 --method art -o b.npy")
    assert read_record(Path("b.npy"))["method"] == "art"


def test_what_is_no_result_is_refused(cli, scan):
    cli.json("phantom disc --size 8 -o disc.tif"), cli.json("phantom disc --size 8 -o disc.npy")
    Path("cut.npy.json").write_text('{"ctrecon_format": "record", "ctrecon_format_version": 1, "method": "fbp"}')
    Path("later.json").write_text('{"ctrecon_format": "record", "ctrecon_format_version": 2}')
    causes = {"scan.h5": "records no", "disc.tif": "records no", "disc.npy": "disc.npy.json is missing"}
    for name, cause in (causes | {"gone.tif": "not exist", "cut.npy": "damaged", "later.json": "Upgrade"}).items():
        cli.refuses(f"describe {name}", cause)


def test_the_paragraph_names_each_correction_with_its_parameters_and_sources(cli):
    cli.json("simulate random --size 64 --views 90 --rows 2 --photons 1e4 --faults zingers=0.002 -o scan.h5")
    physics = "--phase 120 --energy 25 --propagation 30mm --hardening 1,-0.05 --ring-filter sorting:7 --skip-views 4"
    cli.json(f"reconstruct scan.h5 {physics} --method fbp-tv --tv 0.5 --dtype uint16 -o a.tif")
    told = cli.json("describe a.tif")
    wanted = [
        "delta/beta = 120, at 25 keV",
        "30 mm (Paganin et al., 2002)",
        "1 p - 0.05 p^2",
        "size 7 (Vo et al., 2018)",
    ]
    wanted += ["Zingers were masked", "left out: 4", "scaled by 0.5", "25% of plain FBP", "uint16", "90 parallel-beam"]
    assert [words for words in wanted if words not in told["paragraph"]] == []
    cited = set(re.findall(r"([\w']+)(?: et al\.| and \w+)?, (\d{4})[;)]", told["paragraph"]))
    listed = {re.match(r"([\w']+),.*?\((\d{4})\)", entry).groups() for entry in told["references"][:-1]}
    assert cited == listed and len(cited) > 5
    bibtex = cli("describe a.tif --bibtex").stdout
    assert bibtex.isascii() and bibtex.count("{") == bibtex.count("}") and bibtex.count("\n@") == len(listed)


@pytest.mark.parametrize("method", [kind.name for kind in METHODS if kind.name != "auto"])
def test_each_method_describes_itself(method):
    beam = ctrecon.ParallelBeam(angles_deg=np.arange(12) * 15, cells=10)
    text = ctrecon.describe(ctrecon.reconstruct(np.ones((12, 10)), beam, method=method, bounds=(None, 2)))
    assert "by the method" not in text and "held to at most 2." in text and re.search(r"\(\d{4}\)\. ", text)


def test_each_step_has_its_own_sentence_and_each_source_its_own_key():
    plain = [kind.name for kind in STEPS if kind.statements.__func__ is Step.statements.__func__]
    assert plain == ["lean"]  # The other step of that name speaks for both.
    sources = [one for one in vars(references).values() if isinstance(one, references.Reference)]
    assert len({one.key for one in sources}) == len(sources) and all(one.as_bibtex().isascii() for one in sources)


def test_results_and_records_of_version_1_are_described():
    assert "24 fan-beam (curved detector) projections" in ctrecon.describe(SAMPLES / "result-1.h5")
    assert "with the hann filter" in ctrecon.describe(SAMPLES / "record-1.npy.json")


def test_the_log_keeps_each_run_and_each_failure_and_no_other_file_is_lost(cli, scan):
    cli.json("reconstruct scan.h5 --center auto --method fbp -o a.npy --log run.log")
    assert cli("reconstruct scan.h5 --bin 0 -o b.npy --log run.log").returncode == 2
    log = Path("run.log").read_text()
    assert all(words in log for words in ("ctrecon reconstruct scan.h5 --center", "The centre is", "Wrote a.npy"))
    assert re.search(r"\n\d{4}-\d\d-\d\d [\d:]{8} ERROR +--bin", log)
    before = Path("scan.h5").read_bytes()
    cli.refuses("reconstruct scan.h5 -o b.npy --log scan.h5", "--overwrite")
    cli.refuses("reconstruct scan.h5 -o b.npy --log scan.h5 --overwrite", "would replace an input")
    cli.refuses("reconstruct scan.h5 -o b.npy --log b.npy", "also an output")
    assert Path("scan.h5").read_bytes() == before


def test_the_citation_file_names_this_version():
    assert f"\nversion: {ctrecon.__version__}\n" in (SAMPLES.parents[1] / "CITATION.cff").read_text()
    assert json.loads((SAMPLES / "record-1.npy.json").read_text())["ctrecon_format_version"] == 1
