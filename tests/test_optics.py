"""Faults of a beamline's optics: the camera lens's distortion, and flats that move with the beam."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from scenes import PHOTONS, RANDOM, beam_of, distance, error_of, steps_of, turn
from scipy.ndimage import gaussian_filter1d

import ctrecon

ROWS, COLUMNS, VIEWS = 40, 56, 6
X, Y, FACTORS = 31.5, 14.25, (1.01, 2e-4, -6e-5)
LENS_FILE = f"xcenter = {X}\nycenter = {Y}\n" + "".join(f"factor{k} = {one}\n" for k, one in enumerate(FACTORS))
PLAIN = {"angles": "0:180", "signal": "integrals", "repairs": False, "air": 0, "center": 20}


def pattern(rows, cols):
    return 1 + 0.3 * np.sin(cols / 3) * np.cos(rows / 4) + 0 * np.arange(VIEWS)[:, None, None]


def through_the_lens():
    """What the camera records, by fixed-point iteration of Discorpy's backward model."""
    seen = np.indices((ROWS, COLUMNS)) - np.array([Y, X])[:, None, None]
    true = seen
    for _ in range(60):
        true = seen / np.polynomial.polynomial.polyval(np.hypot(*true), FACTORS)
    return pattern(true[0] + Y, true[1] + X)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"columns": "4:50"},
        {"tilt_deg": 90},
        {"tilt_deg": -90},
        {"axes": "view,col,row"},
        {"bin": 2},
        {"slices": "9:14"},
    ],
)
def test_a_lens_is_undone_in_the_files_own_pixels(tmp_path, more):
    np.save(tmp_path / "bent.npy", through_the_lens())
    np.save(tmp_path / "true.npy", pattern(*np.indices((ROWS, COLUMNS))))
    options = PLAIN | {"axes": "view,row,col"} | more
    true, bent = (
        ctrecon.load(tmp_path / name, **options).projections[:, 2:-2, 2:-2] for name in ("true.npy", "bent.npy")
    )
    undone = ctrecon.load(tmp_path / "bent.npy", **options, lens=[X, Y, *FACTORS]).projections[:, 2:-2, 2:-2]
    assert distance(undone, true) < 0.003 < 0.008 < distance(bent, true)


def test_each_form_of_the_coefficients_gives_the_same(cli):
    np.save("bent.npy", through_the_lens())
    Path("lens.txt").write_text(LENS_FILE)
    Path("windows.txt").write_bytes(LENS_FILE.replace(" =", " :").replace("\n", "\r\n").encode("utf-8-sig"))
    Path("lens.json").write_text(json.dumps({"xcenter": X, "ycenter": Y, "list_fact": FACTORS}))
    forms = ("lens.txt", "windows.txt", "lens.json", ",".join(map(str, (X, Y, *FACTORS))))
    first, *others = (ctrecon.load("bent.npy", axes="view,row,col", **PLAIN, lens=form).projections for form in forms)
    assert all(np.array_equal(first, other) for other in others)
    Path("gap.txt").write_text(LENS_FILE.replace("factor1", "factor3"))
    for lens, words in {
        "gap.txt": "factor1",
        "gone.txt": "gone.txt",
        "1,2": "FACTOR0",
        "20,20,1,-0.05": "fold",
    }.items():
        cli.refuses(f"reconstruct bent.npy --axes view,row,col --angles 0:180 --lens {lens} -o out.npy", words)


def test_the_simulated_lens_is_undone_by_the_numbers_that_it_prints(cli):
    said = cli("simulate shepp-logan-3d --size 32 --views 12 --faults lens=4 -o bent.h5")
    cli.json("simulate shepp-logan-3d --size 32 --views 12 -o true.h5")
    numbers = (said.stdout + said.stderr).split("--lens ")[1].split()[0]
    true, bent, undone = (
        ctrecon.load(name, repairs=False, **more).projections
        for name, more in (("true.h5", {}), ("bent.h5", {}), ("bent.h5", {"lens": numbers}))
    )
    assert distance(undone, true) < 0.4 * distance(bent, true)


def beamline_file(path, phantom, shake, flats=30):
    """A scan under a beam whose streaks shake sideways by about `shake` columns."""
    beam, draw = beam_of("parallel", size=88, views=120), np.random.default_rng(1)
    streaks = gaussian_filter1d(draw.normal(size=(8, beam.cells + 20)), 3)
    places = 10 + np.arange(beam.cells) + shake * draw.normal(size=(flats + beam.views, 1))
    light = PHOTONS * np.exp(0.4 * np.stack([np.interp(places, np.arange(len(row)), row) for row in streaks], axis=1))
    with h5py.File(path, "w") as file:
        file["exchange/data"] = draw.poisson(light[flats:] * np.exp(-ctrecon.simulate(phantom, beam))[:, None])
        file["exchange/data_white"], file["exchange/theta"] = draw.poisson(light[:flats]), turn(120)
    return {"path": path, "pitch": beam.pitch, "size": 88}


def test_each_view_gets_its_own_flat_if_the_beam_moves(tmp_path):
    steady, shaking = (beamline_file(tmp_path / f"{shake}.h5", RANDOM, shake) for shake in (0, 1))
    clean, followed, mean = (
        ctrecon.reconstruct(ctrecon.load(**options), method="fbp-tv")
        for options in (steady, shaking, shaking | {"moving_flats": False})
    )
    assert ["moving_flats" in steps_of(one) for one in (clean, followed, mean)] == [False, True, False]
    assert followed.fit == "good" and "--no-moving-flats" in " ".join(followed.corrections)
    assert error_of(followed, RANDOM) < min(1.3 * error_of(clean, RANDOM), 0.8 * error_of(mean, RANDOM))


def test_moving_flats_that_cannot_act_say_so(tmp_path):
    assert "no effect" in " ".join(
        ctrecon.load(**beamline_file(tmp_path / "a.h5", RANDOM, 0), moving_flats=True).warnings
    )
    with pytest.raises(ctrecon.InputError, match="needs 8 flats"):
        ctrecon.load(**beamline_file(tmp_path / "b.h5", RANDOM, 1, flats=3), moving_flats=True)


def test_a_simulated_scan_holds_its_moving_flats(cli):
    cli.json("simulate random --size 48 --rows 16 --views 60 --photons 1e4 --faults moving-flats -o scan.h5")
    assert "moving_flats" in steps_of(ctrecon.load("scan.h5"))
