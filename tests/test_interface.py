"""What a release promises: its names, flags and JSON keys stay, and its files still open."""

import inspect
import json
import operator
import shutil
from pathlib import Path

import h5py
import numpy as np
import typer

import ctrecon
from ctrecon.cli.main import app

ROOT, SAMPLES = Path(__file__).parents[1], Path(__file__).parent / "samples"
PINNED = json.loads((SAMPLES / "interface.json").read_text())
JSON_COMMANDS = {
    "phantom": "phantom disc --size 12 -o truth.npy",
    "simulate": "simulate disc --size 12 --views 20 -o scan.h5",
    "info": "info scan.h5",
    "reconstruct": "reconstruct scan.h5 -o out.npy --truth truth.npy",
    "prepare": "prepare scan.h5 -o prepared.h5",
    "describe": "describe out.npy",
    "simulate more": "simulate disc --size 32 --views 40 -o larger.h5",
    "info --refine": "info larger.h5 --refine arc",
    "--detection": "reconstruct larger.h5 --method fbp-tv --detection -o tried.npy",
    "preview": "preview scan.h5 -o look.png",
    "preview --vary": "preview scan.h5 --vary tv=1,2 -o tv.png",
    "reconstruct several": "reconstruct scan.h5 gone.h5 -o {name}.npy",
    "evaluate": "evaluate out.npy truth.npy",
    "phantom --list": "phantom --list",
    "solve": "solve problem.npz -o x.npy",
    "reproduce": "reproduce two-set --quick",
    "demo": "demo",
}


def arguments(name):
    """The positional arguments in order, then the keywords."""
    every = inspect.signature(operator.attrgetter(name)(ctrecon)).parameters.values()
    return [[one.name for one in every if (one.kind == one.KEYWORD_ONLY) == named] for named in (False, True)]


def public_things():
    beam = ctrecon.ParallelBeam(angles_deg=[0, 90], cells=4)
    cone = ctrecon.ConeBeam(angles_deg=[0], rows=2, cells=2, source_origin=9, source_detector=9)
    result = ctrecon.reconstruct(np.ones((2, 4)), beam)
    return [
        beam,
        cone,
        cone.middle_plane(),
        ctrecon.VectorBeam(vectors=cone.vectors, rows=2, cells=2, beam="cone"),
        ctrecon.load(SAMPLES / "scan-1.h5"),
        result,
        ctrecon.evaluate(result.image, result.image),
        ctrecon.Projector(beam),
        ctrecon.solve(ctrecon.Problem([[1]], 0, 1)),
        ctrecon.pixels_to_blobs(np.eye(3), 1),
    ]


def flags():
    commands = typer.main.get_command(app).commands.items()
    return {
        name: " ".join(flag for one in command.params for flag in one.opts + one.secondary_opts if flag[0] == "-")
        for name, command in commands
    }


def test_public_names_and_arguments_stay():
    assert set(ctrecon.__all__) == {name.split(".")[0] for name in PINNED["arguments"]} | {"InputError"}
    for name, pinned in PINNED["arguments"].items():
        (positional, keywords), (were_positional, were_keywords) = arguments(name), map(str.split, pinned)
        assert positional[: len(were_positional)] == were_positional and set(were_keywords) <= set(keywords), name


def test_attributes_stay():
    things = {type(thing).__name__: thing for thing in public_things()}
    for kind, names in PINNED["attributes"].items():
        assert [name for name in names.split() if not hasattr(things[kind], name)] == [], kind


def test_flags_and_json_keys_stay(cli):
    for name, pinned in PINNED["flags"].items():
        assert set(pinned.split()) <= set(flags()[name].split())
    shutil.copy(SAMPLES / "problem-v1.npz", "problem.npz")
    answers = {name: json.loads(cli(line, "--json").stdout) for name, line in JSON_COMMANDS.items()}
    answers["refined parameter"] = answers["info --refine"]["refined"]["arc"]
    answers |= {"detection": answers["--detection"]["detection"], "input": answers["describe"]["settings"]["input"]}
    answers["failed result"] = answers["reconstruct several"]["results"][1]
    answers |= {"settings": answers["reconstruct"]["settings"], "history": answers["reconstruct"]["history"][0]}
    for name, pinned in PINNED["keys"].items():
        assert set(pinned.split()) <= set(answers[name]), name


def test_the_manual_lists_every_public_name_and_flag():
    manual = "".join(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))
    wanted = [f"`{name}" for name in ctrecon.__all__] + " ".join(flags().values()).replace("--output", "").split()
    assert [name for name in wanted if name not in manual] == []


def test_files_of_version_1_open(cli):
    truth = np.zeros((16, 16))
    truth[6:10, 6:14] = 2
    phantom, scan = ctrecon.load_phantom(SAMPLES / "phantom-1.toml"), ctrecon.load(SAMPLES / "scan-1.h5")
    assert np.array_equal(phantom.digitize(), truth)
    beam = ctrecon.FanBeam(
        angles_deg=np.arange(24) * 15,
        cells=20,
        pitch=0.25,
        center=9.25,
        source_origin=4,
        source_detector=8,
        detector="arc",
    )
    assert scan.geometry == beam and (scan.size, scan.pixel_size, scan.unit) == (16, 0.125, "mm")
    assert np.allclose(scan.projections, ctrecon.simulate(phantom, beam), atol=1e-6)
    np.save("bare.npy", scan.projections)
    assert ctrecon.load("bare.npy", geometry=SAMPLES / "geometry-1.toml", axes="view,col").geometry == beam
    assert ctrecon.evaluate(SAMPLES / "result-1.h5", truth).nmad < 0.1
    assert cli.json("info", SAMPLES / "result-1.h5")["pixel_size"] == 0.125


def test_a_geometry_of_version_2_has_calibrated_values(tmp_path):
    np.save(tmp_path / "bare.npy", np.ones((12, 4, 20)))
    beam = ctrecon.load(tmp_path / "bare.npy", geometry=SAMPLES / "geometry-2.toml", axes="view,row,col").geometry
    assert (beam.source_origin, beam.source_detector, beam.out_of_plane_deg, beam.slant_deg) == (5, 10, -1.5, 2)
    assert np.allclose(beam.angles_deg, 165 + (np.arange(12) - 5.5) * 30.3)


def test_a_phantom_of_version_2_has_materials():
    assert [shape.material for shape in ctrecon.load_phantom(SAMPLES / "phantom-2.toml").shapes] == [None, "bone"]


def test_settings_of_version_1_rerun(cli):
    settings = cli.json("reconstruct -o again.npy --settings", SAMPLES / "settings-1.toml")["settings"]
    assert (settings["method"], settings["filter"], settings["bounds"], settings["size"]) == (
        "fbp",
        "hann",
        [0, None],
        12,
    )


def test_a_later_version_is_refused(cli):
    with h5py.File(shutil.copy(SAMPLES / "scan-1.h5", "later.h5"), "r+") as file:
        file.attrs["ctrecon_format_version"] = 3
    cli.refuses("info later.h5", "Upgrade")
