"""`preview`, settings files, and several scans in one command."""

import json
import shlex
from pathlib import Path

import imageio.v3 as imageio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import distance

import ctrecon
from ctrecon.api.preview import preview_slices, preview_sweep
from ctrecon.api.sweeps import parse_sweep
from ctrecon.calibrate import sample_slices
from ctrecon.io.settings_file import read_settings, write_settings

CONE = "--beam cone --source-origin 6 --source-detector 12"


def simulate(cli, options="", name="scan.h5"):
    cli.json(f"simulate shepp-logan-3d --size 40 --views 60 --photons 1e4 --rays-per-cell 1 {options} -o {name}")


def silent(*_):
    pass


@pytest.mark.parametrize(
    ("scan", "solving", "most"),
    [
        ("--faults rings,spots", {"method": "fbp-tv"}, 1e-4),
        ("--faults lean", {"method": "fbp-tv", "tv": 2, "region": "5:30,8:"}, 1e-4),
        ("", {}, 0.03),
        (CONE, {"method": "fbp-tv"}, 1e-4),
        (CONE, {"cycles": 2}, 1e-4),
    ],
)
def test_the_slices_are_those_of_the_full_run(cli, scan, solving, most):
    simulate(cli, scan)
    made, loaded = preview_slices("scan.h5", {}, solving, silent), ctrecon.load("scan.h5")
    full, plain = (
        ctrecon.reconstruct(loaded, **solving),
        ctrecon.reconstruct(loaded, method="fbp", region=solving.get("region")),
    )
    assert made.facts["slices"] == [6, 20, 33] and len(made.panels) == 6
    for label, caption, image in made.panels:
        volume = plain if caption == "plain FBP" else full
        assert distance(image, volume.image[int(label.split()[1])]) < (1e-4 if volume is plain else most)
    assert (made.facts["method"], made.facts["shape"]) == (full.settings["method"], list(full.shape))


def test_few_neighbours_come_near_and_are_owned_up_to(cli, monkeypatch):
    simulate(cli)
    monkeypatch.setattr(sample_slices, "_MOST_PIXELS", 40 * 40 * 15)
    made = preview_slices("scan.h5", {}, {"method": "fbp-tv"}, silent)
    full = ctrecon.reconstruct(ctrecon.load("scan.h5"), method="fbp-tv").image
    assert 0 < distance(made.panels[2].image, full[20]) < 0.02
    assert "at most 5 slices" in cli("preview scan.h5 --method fbp-tv -o look.png").stdout


@pytest.mark.parametrize(
    ("vary", "scan"),
    [
        ("center=18..21:3", ""),
        ("center=18,20", CONE),
        ("lean=0,3", ""),
        ("tv=0.5..2:3", ""),
        ("hardening=none,0.3", ""),
        ("phase=1e3,1e4", "--phase 100 --energy 20 --propagation 1m"),
    ],
)
def test_each_value_shows_what_its_command_gives(cli, vary, scan):
    simulate(cli, f"--rows 20 {scan}" if "cone" not in scan else scan)
    made = preview_sweep("scan.h5", {"rings": False}, {"method": "fbp-tv"}, parse_sweep(vary), silent)
    facts = cli.json(f"preview scan.h5 --no-rings --method fbp-tv --vary {vary} -o sweep.html")
    for panel, command in list(zip(made.panels, facts["commands"], strict=True))[:: len(made.panels) - 1]:
        assert cli("", *shlex.split(command)[1:-1], "out.npy", "--overwrite").returncode == 0
        assert distance(panel.image, np.load("out.npy")[facts["slices"][0]]) < 5e-3
    assert distance(made.panels[0].image, made.panels[-1].image) > 5e-3


def test_the_sheet_of_one_slice(cli):
    cli.json("simulate disc --size 32 --views 40 -o scan.h5")
    facts = cli.json("preview scan.h5 -o look.png")
    assert facts["is_exact"] and facts["estimated_bytes"] > 0 and imageio.imread("look.png").std() > 50


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-o look.tif", ".png or .html"),
        ("--vary size=1..2 -o look.png", "center"),
        ("--vary tv=much -o look.png", "NAME=A..B"),
        ("--vary tv=1..2:500 -o look.png", "41"),
        ("--vary tv=1,2 --tv 3 -o look.png", "Drop one"),
        ("--vary tv=1,2 --method fbp -o look.png", "has no --tv"),
        ("--vary center=1,nan -o look.png", "--vary"),
    ],
)
def test_a_wrong_preview_is_refused(cli, options, words):
    cli.json("simulate disc --size 16 --views 20 -o scan.h5")
    cli.refuses(f"preview scan.h5 {options}", words)


@pytest.mark.parametrize("output", ["first.tif", "first.h5"])
def test_a_result_is_rerun_from_its_settings_or_from_itself(cli, output):
    Path("day").mkdir(), Path("kept").mkdir()
    beam = ctrecon.ParallelBeam(angles_deg=np.arange(40) * 4.5, cells=32, pitch=1 / 16)
    for name in ("disc", "random"):
        np.save(f"day/{name}.npy", 900 * np.exp(-ctrecon.simulate(ctrecon.load_phantom(name), beam)))
    np.save("day/flat.npy", np.full(32, 900.0)), np.savetxt("day/angles.txt", beam.angles_deg)
    options = "--angles day/angles.txt --flat day/flat.npy --no-rings --tv 2 --bounds 0:0.05 --hardening 1,0.1"
    cli.json(f"reconstruct day/disc.npy {options} -o {output} --save-settings kept/disc.toml --threads 1")
    assert "# center = 15.5" in Path("kept/disc.toml").read_text()
    cli.json("reconstruct --settings kept/disc.toml -o again.npy")
    cli.json(f"reconstruct day/disc.npy --settings {output} -o itself.npy")
    assert ctrecon.evaluate("again.npy", output).nmad == ctrecon.evaluate("itself.npy", output).nmad == 0
    other = cli.json("reconstruct day/random.npy --settings kept/disc.toml --tv 1 -o other.npy")["settings"]["options"]
    assert (other["tv"], other["rings"], other["bounds"]) == (1, False, "0:0.05")


def test_a_program_s_options_are_recorded_as_flags_take_them(cli):
    cli.json("simulate disc --size 16 --views 20 -o scan.h5")
    scan = ctrecon.load("scan.h5", angles=np.arange(20) * 9, skip_views=[3, 4])
    ctrecon.reconstruct(scan, bounds=(0, None), region=np.s_[2:9, :], output="first.h5")
    cli.json("reconstruct scan.h5 --settings first.h5 -o again.npy")
    assert ctrecon.evaluate("again.npy", "first.h5").nmad < 1e-6
    ctrecon.reconstruct(ctrecon.load("scan.h5", flat=np.ones(16)), method="fbp", output="flat.h5")
    cli.refuses("reconstruct --settings flat.h5 -o other.npy", "array for --flat")


@given(
    st.text(st.characters(codec="ascii"), max_size=12), st.floats(allow_nan=False), st.integers(0, 99), st.booleans()
)
def test_settings_come_back_as_they_were_written(tmp_path, text, number, count, switch):
    options = {"dataset": text, "tv": number, "bin": count, "rings": switch}
    write_settings(tmp_path / "s.toml", options, {"center": 3.5})
    assert read_settings(tmp_path / "s.toml") == options


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("centre_of = 3", "centre_of"),
        ('tv = "much"', "a number"),
        ("rings = 1", "true or false"),
        ("version = 2", "Upgrade"),
    ],
)
def test_wrong_settings_are_refused(cli, text, words):
    Path("s.toml").write_text(text)
    cli.refuses("reconstruct scan.h5 --settings s.toml -o out.npy", "s.toml", words)


def test_one_bad_scan_does_not_stop_the_rest(cli):
    for name in ("disc", "random"):
        cli.json(f"simulate {name} --size 16 --views 20 -o {name}.h5")
    Path("bad.h5").write_bytes(b"no scan")
    done = cli("reconstruct disc.h5 bad.h5 random.h5 --method fbp -o {name}.npy")
    assert done.returncode == 2 and [line.split()[1] for line in done.stdout.splitlines()] == [
        "status",
        "done",
        "failed",
        "done",
    ]
    assert np.array_equal(np.load("random.npy"), ctrecon.reconstruct(ctrecon.load("random.h5"), method="fbp").image)
    Path("disc.npy").unlink()
    again = json.loads(cli("reconstruct disc.h5 random.h5 --method fbp -o {name}.npy --resume --json").stdout)
    assert [result["status"] for result in again["results"]] == ["done", "kept"] and again["failed"] == 0
    cli.refuses("reconstruct disc.h5 random.h5 -o one.npy", "{name}")
    cli.refuses("reconstruct disc.h5 disc.npy -o {name}.tif", "both")
    cli.refuses("reconstruct disc.h5 random.h5 -o {name}.h5 --overwrite", "replace an input")
