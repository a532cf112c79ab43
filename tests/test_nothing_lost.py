"""Locks, inputs that must stay, inputs that changed, and files that are damaged or declare too much."""

import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, suppress
from dataclasses import replace
from pathlib import Path

import h5py
import imageio.v3 as imageio
import instruments
import mrcfile
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import BALLS, LOPSIDED, beam_of, turn
from test_instruments import RTK, esrf_folder, tilt_series
from test_volumes import interrupted

import ctrecon

BEAM = beam_of("parallel", 24, 24)
STACK = np.repeat(ctrecon.simulate(LOPSIDED, BEAM)[:, None], 20, axis=1)
CONE = ctrecon.ConeBeam(angles_deg=turn(6, 360), rows=6, cells=8, pitch=0.7, source_origin=4, source_detector=8)
VIEWS = ctrecon.simulate(BALLS, CONE)


@pytest.mark.parametrize("rows", [1, 20])
@pytest.mark.parametrize("second", ["", "--overwrite", "--resume"])
def test_a_second_run_is_refused_while_the_first_is_alive(cli, rows, second):
    np.save("other.npy", STACK[:, :rows])
    refusals = []

    def progress(fraction, note):
        if not refusals:
            refusals.append(cli(f"reconstruct other.npy --angles 0:180 -o out.npy {second}"))

    first = ctrecon.reconstruct(2 * STACK[:, :rows], BEAM, cycles=2, output="out.npy", progress=progress)
    assert refusals[0].returncode == 2 and "Another run" in refusals[0].stderr
    assert np.array_equal(first.image, ctrecon.reconstruct(2 * STACK[:, :rows], BEAM, cycles=2).image)
    assert sorted(path.name for path in Path().iterdir()) == ["other.npy", "out.npy", "out.npy.json"]


@pytest.mark.parametrize(
    "line",
    [
        "reconstruct views.npy --geometry free.toml -o vectors.npy",
        "reconstruct views.npy --geometry listed.toml --angles 0:360 -o angles.npy",
        "reconstruct views.npy --angles angles.npy -o angles.npy",
        "info views.npy --angles 0:360 --flat flat.png --preview flat.png",
        "simulate disc --angles angles.h5 -o angles.h5",
    ],
)
def test_no_side_file_is_replaced(cli, line):
    for name, array in {"views": VIEWS + 1, "vectors": CONE.vectors, "angles": CONE.angles_deg}.items():
        np.save(name, array)
    np.savetxt("angles.h5", CONE.angles_deg)
    imageio.imwrite("flat.png", np.full((6, 8), 9, "u1"))
    Path("free.toml").write_text('beam = "cone"\nvectors = "vectors.npy"')
    Path("listed.toml").write_text('angles = "angles.npy"')
    cli.refuses(f"{line} --overwrite", "replace the input")


@pytest.mark.parametrize("changed", ["scan.zarr", "start.npy", "truth.npy"])
def test_resuming_notices_any_changed_input(cli, changed):
    import zarr

    zarr.save_array("scan.zarr", STACK)
    for name in ("start", "truth"):
        np.save(name, np.ones((20, 32, 32), "f4"))
    options = {"cycles": 2, "start": "start.npy", "truth": "truth.npy", "output": "out.npy", "threads": 1}
    with pytest.raises(KeyboardInterrupt):
        ctrecon.reconstruct(ctrecon.load("scan.zarr", angles="0:180"), progress=interrupted(0.3), **options)
    (zarr.open(changed, mode="r+") if changed == "scan.zarr" else np.load(changed, mmap_mode="r+"))[5, 0, 9] += 1e-3
    Path(changed).touch()
    with pytest.raises(ctrecon.InputError, match="Cannot resume"):
        ctrecon.reconstruct(ctrecon.load("scan.zarr", angles="0:180"), resume=True, **options)


def test_a_cache_that_is_full_or_damaged_does_not_end_a_run(tmp_path):
    script = tmp_path / "double.py"
    script.write_text(
        "import resource, sys\nfrom geometry.kernels.compile import kernel\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]), -1))\n"
        "@kernel\ndef double(x):\n    return 2 * x\nprint(double(21))\n"
    )
    for largest in (100, 10**9, 10**9):
        assert subprocess.run([sys.executable, script, str(largest)], capture_output=True).stdout == b"42\n"
        for file in tmp_path.rglob("*.nb[ic]"):
            file.write_bytes(file.read_bytes()[:50])


@pytest.mark.parametrize(
    ("shapes", "word"),
    [
        ({"data": (12000, 40000)}, "32768"),
        ({"theta": (10**9,)}, "1000000 views"),
        ({"data_white": (5 * 10**7, 4, 64)}, "limit"),
        ({"data": (2000, 8192, 8192), "theta": (2000,)}, "no finite value"),
    ],
)
def test_sizes_are_checked_before_anything_is_read(cli, shapes, word):
    with h5py.File("scan.h5", "w") as file:
        for key, shape in ({"data": (90, 4, 64)} | shapes).items():
            file.create_dataset(f"exchange/{key}", shape, "f4", chunks=True, fillvalue=np.nan)
    cli.refuses("info scan.h5 --angles 0:180", word)


def test_links_to_links_and_endless_numbers(cli):
    with h5py.File("scan.h5", "w") as file:
        groups = [file.create_group(str(level)) for level in range(9)]
        for level in range(8):
            groups[level].update(dict.fromkeys("abcdef", groups[level + 1]))
        file["data"] = STACK
    assert cli.json("info scan.h5 --angles 0:180")["views"] == 24
    for key, digits in (("pitch = ", 400), ("pitch = ", 5000), ("angles = [", 400)):
        Path("geometry.toml").write_text(key + "9" * digits + "]" * key.count("["))
        cli.refuses("info scan.h5 --geometry geometry.toml", "Error")


def test_damaged_zarr_chunks(cli):
    import zarr

    zarr.create_array("scan.zarr", data=STACK, chunks=(8, 20, 32))
    Path("scan.zarr/c/1/0/0").unlink()
    assert "1 of the 3 chunks" in cli.json("info scan.zarr --angles 0:180")["warnings"][0]
    Path("scan.zarr/c/2/0/0").write_bytes(b"broken")
    cli.refuses("info scan.zarr --angles 0:180", "damaged")


def _copy_rtk():
    for path in RTK.glob("circle.*"):
        shutil.copy(path, ".")
    return "circle.xml"


def _skyscan_with_shifts():
    instruments.skyscan(VIEWS, CONE)
    Path("scan/tooth1__TS.csv").write_text("".join(f"{k}.0, 0.{k}, -0.{k}\n" for k in range(6)))
    return "scan"


def _saved(name, write):
    def save():
        write(name)
        np.savetxt("angles.txt", BEAM.angles_deg[:6])
        Path("geometry.toml").write_text('angles = "angles.txt"\npitch = 0.5\ncenter = 3.5\nunit = "mm"\nsize = 8\n')
        return name, {"geometry": "geometry.toml"}

    return save


# For each file that is to be damaged: what saves it, and returns the path to give or that and options.
SAMPLES = {
    "scan/part.xtekct": lambda: instruments.nikon(VIEWS, CONE, ["ObjectRoll=1", "CentreOfRotationTop=1"]),
    "scan/tooth1_.log": _skyscan_with_shifts,
    "scan/tooth1__TS.csv": _skyscan_with_shifts,
    "scan/Nut 2.pca": lambda: instruments.phoenix(VIEWS, CONE, range(6)),
    "scan/Nut 2.pcj": lambda: instruments.phoenix(VIEWS, CONE, [0, 1, 0, -1, 0, 1]),
    "scan/scan settings.txt": lambda: instruments.flexray(VIEWS, CONE),
    "scan/IM3": lambda: instruments.dicom(VIEWS, CONE),
    "scan.txrm": lambda: instruments.zeiss(np.tile(VIEWS, (1, 8, 8)), replace(CONE, rows=48, cells=64)),
    "tilts.st.mdoc": lambda: tilt_series(85) and "tilts.st",
    "rock_.info": esrf_folder,
    "rock_0003.edf": esrf_folder,
    "circle.xml": _copy_rtk,
    "circle.mha": _copy_rtk,
    "a.mrc": _saved("a.mrc", lambda name: mrcfile.write(name, VIEWS[:, :2])),
    "a.npy": _saved("a.npy", lambda name: np.save(name, VIEWS[:, :2])),
    "a.npz": _saved("a.npz", lambda name: np.savez(name, data=VIEWS[:, :2])),
    "a.tif": _saved("a.tif", lambda name: tifffile.imwrite(name, VIEWS, photometric="minisblack", compression="zlib")),
    "a.csv": _saved("a.csv", lambda name: np.savetxt(name, VIEWS[:, 2], "%.3f", ",")),
    "angles.txt": _saved("a.npy", lambda name: np.save(name, VIEWS)),
    "geometry.toml": _saved("a.npy", lambda name: np.save(name, VIEWS)),
}
PIECES = st.one_of(
    st.binary(max_size=4),
    st.sampled_from([b"0", b"-", b"\n", b"9" * 12, b"e99", b"nan", b"\xff\xff\xff\x7f", b"\0\0\0\0"]),
)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gives_a_result_or_one_message(name):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        saved = SAMPLES[name]()
        (path, options), whole = (saved, {}) if isinstance(saved, str) else saved, Path(name).read_bytes()
        assert ctrecon.load(path, **options).geometry.views >= 6
        # Headers lie at the ends of a file.
        places = st.one_of(st.integers(0, min(len(whole), 400)), st.integers(max(len(whole) - 12000, 0), len(whole)))

        @settings(max_examples=40)
        @given(st.lists(st.tuples(places, PIECES, st.booleans()), max_size=3), st.one_of(st.none(), places))
        def check(changes, cut):
            damaged = bytearray(whole)
            for place, piece, is_inserted in changes:
                damaged[place : place + (0 if is_inserted else len(piece) or 1)] = piece
            Path(name).write_bytes(damaged[:cut])
            with suppress(ctrecon.InputError):
                scan = ctrecon.load(path, **options)
                assert len(scan.projections) == scan.geometry.views

        check()
