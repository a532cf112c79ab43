"""The commands, used as the manual shows them."""

import shutil
import subprocess
import sys
from pathlib import Path

import imageio.v3 as imageio
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_the_examples_run(tmp_path, script):
    done = subprocess.run([sys.executable, ROOT / "examples" / script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout, done.stderr


def test_demo(cli):
    facts = cli.json("demo -o first")
    assert facts["nmad"] < 0.4 * facts["fbp_nmad"] and imageio.imread("first/demo.png").std() > 10
    cli.refuses("demo -o first", "--overwrite")


@pytest.mark.parametrize(
    ("phantom", "scan"),
    [
        ("herman-head", "--preset standard"),
        ("random --seed 4 --size 64", "--views 50 --photons 1e5"),
        ("shepp-logan --size 64", "--beam fan --source-origin 4 --source-detector 9 --cells 90 --center 44"),
        ("disc --size 40 --pixel-size 0.06", "--angles 10..170 --views 33"),
        ("defrise --size 32", "--beam cone --source-origin 12 --source-detector 20 --views 40 --rows 64 --cells 40"),
        ("shepp-logan-3d --size 24", "--views 40"),
    ],
)
def test_simulate_then_reconstruct_needs_no_options(cli, phantom, scan):
    made = cli.json(f"phantom {phantom} -o truth.npy")
    cli.json(f"simulate {phantom} {scan} -o scan.h5")
    facts = cli.json("reconstruct scan.h5 -o out.h5 --truth truth.npy")
    assert facts["shape"] == made["shape"] and facts["pixel_size"] == pytest.approx(made["pixel_size"])
    assert facts["nmad"] == cli.json("evaluate out.h5 truth.npy")["nmad"] < (0.45 if len(made["shape"]) == 3 else 0.05)


def test_simulate_from_an_image_keeps_its_pixel_size(cli):
    cli.json("phantom random --size 50 -o truth.tif")
    cli.json("simulate truth.tif -o scan.h5")
    assert cli.json("reconstruct scan.h5 -o out.png --truth truth.tif")["nmad"] < 0.03
    assert imageio.imread("out.png").shape == (50, 50)
    assert cli.json("evaluate truth.tif truth.tif") == {"nmad": 0, "nrmsd": 0, "psnr": None, "ssim": 1}


def test_info_describes_a_file_that_lacks_angles(cli):
    cli.json("simulate shepp-logan-3d --size 20 --views 30 -o scan.h5")
    assert cli.json("info scan.h5 --preview look.png")["arc_deg"] == pytest.approx(180) and Path("look.png").exists()
    np.save("bare.npy", np.outer(np.ones(30), np.hanning(50)))
    facts = cli.json("info bare.npy --preview bare.png")
    assert facts["shape"] == [30, 50] and "--angles" in facts["warnings"][-1]


def test_help_shows_examples_and_imports_nothing_heavy():
    for command in ("demo", "phantom", "simulate", "info", "preview", "reconstruct", "evaluate", "solve", "reproduce"):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "ctrecon", command, "--help"], capture_output=True, text=True
        )
        assert "Examples" in done.stdout and "numpy" not in done.stderr
        assert [line for line in done.stdout.splitlines() if "<bool>" in line and "--help" not in line] == []


def test_kernels_are_cached_when_the_usual_places_cannot_be_written(tmp_path):
    installed, blocked = tmp_path / "installed", tmp_path / "a-file"
    for package in ("ctrecon", "geometry", "phantoms"):
        shutil.copytree(ROOT / package, installed / package, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (blocked, installed / "geometry/kernels/__pycache__"):
        path.touch()  # a file where a folder is wanted stops even root
    np.save(tmp_path / "scan.npy", np.outer(np.ones(9), np.hanning(12)))
    env = {"PYTHONPATH": installed, "HOME": blocked, "XDG_CACHE_HOME": blocked, "TMPDIR": tmp_path}
    command = [
        sys.executable,
        "-m",
        "ctrecon",
        *["reconstruct", "scan.npy", "--angles=0:180", "--method=fbp", "--overwrite", "-oout.npy"],
    ]
    first, second = (
        subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True) for _ in range(2)
    )
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
