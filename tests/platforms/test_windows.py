"""Windows' own Python, under Wine, behaves as this one does."""

import json
import os
import re
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from scenes import wait_for
from test_manual import run_page

import ctrecon

SLOW_RUN = "reconstruct scan.npy --angles 0:180 --method art --cycles 60 --threads 1 -o out.tif"


@pytest.fixture
def scan():
    beam = ctrecon.ParallelBeam(angles_deg=np.arange(90) * 2, cells=96, pitch=0.025)
    np.save("scan.npy", ctrecon.simulate(ctrecon.load_phantom("shepp-logan-3d"), beam, rows=48, rays_per_cell=1))


def files():
    return sorted(str(path) for path in Path().rglob("*"))


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/tutorial-{one}.md" for one in ("beamline", "cone-beam", "tilt-series"))]
)
def test_the_tutorials(native, windows, tmp_path, page):
    outcomes = []
    for name, platform in (("linux", native), ("windows", windows)):
        (tmp_path / name).mkdir()
        os.chdir(tmp_path / name)
        said = run_page(platform, page)
        verdicts = {output: re.findall(r"The fit is \w+|Warning: \w+ \w+", text) for output, text in said.items()}
        outcomes.append((verdicts, files()))
    assert outcomes[0] == outcomes[1]
    for name in (name for name in files() if name.endswith((".tif", ".mrc", ".npy", ".nii.gz"))):
        assert ctrecon.evaluate(name, tmp_path / "linux" / name).nmad < 0.01, name


def test_every_output_leaves_nothing_else_and_can_be_replaced(windows, scan):
    names = ["a.tif", "a.h5", "a.npy", "a.mrc", "a.nii", "a.nii.gz", "a.dcm", "folder"]
    for name in names:
        for more in ("", "--overwrite"):
            done = windows(f"reconstruct scan.npy --angles 0:180 --method fbp --slices 20:24 -o {name} {more}")
            assert done.returncode == 0, done.stderr
        assert ctrecon.evaluate(name, "a.tif").nmad < 1e-3
    assert sorted(os.listdir()) == sorted([*names, "scan.npy"])


def test_a_second_run_is_refused_and_a_killed_one_resumes(native, windows, scan):
    first = windows.start("-m", "ctrecon", *SLOW_RUN.split())
    wait_for(lambda: list(Path("out.tif.partial").glob("slab-*.npz")))
    process = psutil.Process(first.pid)
    process.suspend()
    second = windows(SLOW_RUN, "--overwrite")
    process.kill()
    first.communicate()
    assert second.returncode == 2 and "Another run is still writing" in second.stderr
    assert not Path("out.tif").exists() and "--resume" in windows(SLOW_RUN).stderr
    resumed = windows(SLOW_RUN, "--resume", "--json")
    assert resumed.returncode == 0 and "recomputed" not in " ".join(json.loads(resumed.stdout)["guesses"])
    assert files() == ["out.tif", "scan.npy"]
    assert native(SLOW_RUN.replace("out.tif", "right.tif")).returncode == 0
    assert ctrecon.evaluate("out.tif", "right.tif").nmad < 1e-3


@pytest.mark.parametrize(("output", "opened"), [("out.tif", "out.tif"), ("out", "out/slice_00001.tif")])
def test_an_output_that_is_open_in_a_viewer_is_named_before_the_work(windows, scan, output, opened):
    line = f"reconstruct scan.npy --angles 0:180 --method fbp --slices 0:3 --overwrite -o {output}"
    assert windows(line).returncode == 0
    before = files()
    viewer = windows.start("-c", f"file = open({opened!r}, 'rb'); print('open', flush=True); input()")
    assert viewer.stdout.readline().strip() == "open"
    refused = windows(line)
    viewer.communicate("\n")
    assert refused.returncode == 2 and "Close any program" in refused.stderr and "disk" not in refused.stderr
    assert "Estimated" not in refused.stderr and files() == before and windows(line).returncode == 0


def test_patterns_reach_us_unexpanded(windows, scan):
    Path("raw").mkdir()
    for number, view in enumerate(np.load("scan.npy")[:, 22:26]):
        tifffile.imwrite(f"raw/p_{number:03d}.tif", view)
    np.save("scan2.npy", np.load("scan.npy"))
    for words in ("raw/p_*.tif -o one.npy", "scan*.npy --slices 22:26 -o out/{name}.npy"):
        done = windows(f"reconstruct {words} --angles 0:180 --method fbp")
        assert done.returncode == 0, done.stderr
    assert ctrecon.evaluate("one.npy", "out/scan2.npy").nmad < 0.05 and Path("out/scan.npy").exists()
