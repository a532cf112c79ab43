"""The check of the fit calls wrong descriptions poor and names their cause, and calls sound scans good."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import BALLS, PHOTONS, RANDOM, beam_of, loaded, turn

import ctrecon

HALF = beam_of("parallel", 96, 150, cells=112, center=57.2)
FULL = replace(HALF, angles_deg=turn(150, 360))
FAN = beam_of("flat", 96, 180, cells=112, center=56.4)
FAR_FAN = replace(FAN, source_origin=8, source_detector=16)
_AS_PARALLEL = {"beam": "parallel", "source_origin": None, "source_detector": None}


def measured(beam, phantom=RANDOM, **more):
    return ctrecon.simulate(phantom, beam, **{"photons": PHOTONS, "rays_per_cell": 2} | more)


def verdict(result):
    return result.fit, " ".join(warning for warning in result.warnings if "does not explain" in warning)


@pytest.mark.parametrize("method", ["art-tv", "art", "fbp"])
@pytest.mark.parametrize(
    ("beam", "told", "advice"),
    [
        (HALF, {"angles": "0:360"}, "a half turn: give --angles 0..178.8"),
        (HALF, {"center": 60.2}, "--center 57."),
        (FAN, {"center": 53.4}, "--center 56."),
        (FAN, {"reverse": True}, "--no-reverse"),
        (FAN, _AS_PARALLEL, "divergent beam"),
        (FAR_FAN, {"source_origin": 8 / 3, "source_detector": 16 / 3}, "3 times as far"),
    ],
)
def test_a_wrong_description_is_poor_and_its_cause_is_named(tmp_path, method, beam, told, advice):
    fit, warning = verdict(ctrecon.reconstruct(loaded(tmp_path, measured(beam), beam, **told), method=method))
    assert fit == "poor" and advice in warning


def test_a_full_turn_told_as_a_half_is_poor(tmp_path):
    fit, warning = verdict(ctrecon.reconstruct(loaded(tmp_path, measured(FULL), FULL, angles="0:180")))
    assert fit == "poor" and "a full turn" in warning


def test_shuffled_views_and_two_scans_are_poor(tmp_path):
    data, other = measured(HALF), measured(HALF, ctrecon.load_phantom("random", seed=2))
    shuffled, both = np.random.default_rng(0).permutation(data), np.concatenate([data[::2], other[::2]])
    for views, advice in ((shuffled, "out of order"), (both, "jump between 74 and 75")):
        fit, warning = verdict(ctrecon.reconstruct(loaded(tmp_path, views, HALF)))
        assert fit == "poor" and advice in warning


@settings(max_examples=30)
@given(
    st.integers(0, 99),
    st.sampled_from([HALF, FULL, FAN, HALF[::5], HALF[:100], replace(HALF, pitch=HALF.pitch / 2)]),
    st.sampled_from([300, 1e4, 1e6]),
    st.sampled_from(["art-tv", "art", "fbp"]),
)
def test_a_sound_scan_is_never_poor(seed, beam, photons, method):
    data = measured(beam, ctrecon.load_phantom("random", seed=seed), photons=photons, seed=seed)
    fit = ctrecon.reconstruct(data, beam, method=method).fit
    assert fit == "good" or (fit == "unknown" and (method == "fbp" or photons == 300))


def test_noise_alone_is_unknown():
    assert ctrecon.reconstruct(np.random.default_rng(0).normal(size=(150, 112)), HALF).fit == "unknown"
    assert ctrecon.reconstruct(np.zeros((150, 112)), HALF).fit == "unknown"


@pytest.mark.parametrize("method", ["art-tv", "fbp"])
def test_cone_beams_are_checked(method):
    beam = beam_of("cone", 40, 60)
    data = measured(beam, BALLS)
    assert ctrecon.reconstruct(data, beam, method=method).fit == "good"
    fit, warning = verdict(ctrecon.reconstruct(data, replace(beam, center=26.5), method=method))
    assert fit == "poor" and "--center 23." in warning


def test_a_poor_fit_still_writes_and_is_said_everywhere(cli):
    np.save("scan.npy", np.repeat(measured(HALF)[:, None], 3, axis=1))
    facts = cli.json("reconstruct scan.npy --angles 0:360 -o out.npy --report report.html")
    assert facts["fit"] == facts["settings"]["fit"] == "poor" and Path("out.npy").exists()
    assert "poor: the image does not explain" in Path("report.html").read_text("utf-8")
    assert any("taken to be parallel" in guess for guess in facts["guesses"])
    done = cli("reconstruct scan.npy --angles 0:180 --beam parallel -o right.npy")
    assert "The fit is good" in done.stdout and "taken to be parallel" not in done.stderr


@pytest.mark.parametrize(
    ("path", "options", "fit"),
    [
        ("tooth/tooth.h5", {"slices": "0"}, "good"),
        ("tooth/tooth.h5", {"slices": "0", "center": 299}, "poor"),
        ("dls-tiff", {"slices": "88:90", "center": 85.9}, "good"),
        ("neutron-360/sinogram_360_neutron_image.tif", {"angles": "0..360"}, "good"),
        ("neutompy-sinogram/sinogram.tiff", {"angles": "0:360"}, "good"),
        ("htc2022-limited/htc2022_07a_limited.mat", {"bin": 2}, "unknown"),
        ("diad-nexus/k11-18014.nxs", {"slices": "11"}, "unknown"),
        ("walnut-cone/walnut_cone.npz", {"beam": "parallel", "angles": "0..360", "slices": "120:122"}, "poor"),
    ],
)
def test_measured_scans(shared, path, options, fit):
    assert ctrecon.reconstruct(ctrecon.load(shared / "data" / path, **options)).fit == fit
