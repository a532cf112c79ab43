"""The TV weight: its check on held-out views, less smoothing by a share of FBP, and a weight that is given."""

import numpy as np
import pytest
from scenes import RANDOM, beam_of, distance
from scipy import ndimage

import ctrecon

BEAM = beam_of("parallel", 96, 128, cells=96)
RADII = np.hypot(*np.mgrid[-1:1:96j, -1:1:96j])
ROD = ctrecon.Phantom(shapes=[ctrecon.Shape(kind="ellipse", u=0.85, v=0.8, w=2, density=0.8)], width=2, size=96)


@pytest.mark.parametrize("method", ["art-tv", "fbp-tv"])
def test_held_out_views_raise_a_weight_that_is_too_low_for_the_noise(method):
    exact, truth = ctrecon.simulate(RANDOM, BEAM), RANDOM.digitize(96)
    data = exact + ndimage.gaussian_filter1d(np.random.default_rng(0).normal(0, 0.05, exact.shape), 1, axis=1)
    options = {"method": method, "correlated_noise": False}
    checked, unchecked = (ctrecon.reconstruct(data, BEAM, check_tv=wanted, **options) for wanted in (None, False))
    factor = checked.settings["held_out_factor"]
    assert factor > 1 and unchecked.settings["held_out_factor"] is None
    assert checked.settings["tv_weight"] == pytest.approx(factor * unchecked.settings["tv_weight"])
    assert distance(checked.image, truth) < 0.9 * distance(unchecked.image, truth)
    assert any("--no-check-tv" in sentence for sentence in checked.assumptions)


@pytest.mark.parametrize("method", ["art-tv", "fbp-tv"])
@pytest.mark.parametrize("noise", [0.002, 0.02])
def test_fine_texture_is_no_reason_for_more_smoothing(method, noise):
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 96)), 0.8)
    exact = ctrecon.simulate((1 + 0.3 * texture / texture.std()) * (RADII < 0.9), BEAM)
    data = exact + np.random.default_rng(1).normal(0, noise, exact.shape)
    assert ctrecon.reconstruct(data, BEAM, method=method).settings["held_out_factor"] == 1


def test_a_sparse_scan_spares_no_views():
    assert ctrecon.reconstruct(ctrecon.simulate(ROD, BEAM[::6]), BEAM[::6]).settings["held_out_factor"] is None


@pytest.mark.parametrize(("method", "kind"), [("art-tv", "parallel"), ("fbp-tv", "parallel"), ("fbp-tv", "cone")])
def test_less_smoothing_moves_smoothly_to_fbp_without_specks(method, kind):
    beam = BEAM if kind == "parallel" else beam_of("cone", 96, 128, cells=96, rows=8)
    data, inside = ctrecon.simulate(ROD, beam, rows=getattr(beam, "rows", 2), photons=1000), RADII < 0.7
    plain = ctrecon.reconstruct(data, beam, method="fbp").image[:, inside]
    images = [ctrecon.reconstruct(data, beam, method=method, tv=tv).image[:, inside] for tv in (1, 0.5, 0.25, 0)]
    noises = [image.std() for image in images]
    assert noises == sorted(noises) and images[1].min() > 0.4 and noises[1] < 0.4 * plain.std()
    assert np.abs(images[-1] - plain.clip(0)).max() < 1e-5


def test_an_iterative_volume_mixes_with_fdk():
    beam = beam_of("cone", 24, 40, rows=8)
    data = ctrecon.simulate(ROD, beam, photons=1000)
    plain, mixed = (ctrecon.reconstruct(data, beam, **one) for one in ({"method": "fbp"}, {"cycles": 2, "tv": 0}))
    assert mixed.settings["method"] == "art-tv" and distance(mixed.image, plain.image.clip(0)) < 0.01


@pytest.mark.parametrize("tv", [None, 0.5, 3])
def test_fbp_tv_takes_the_weight_that_it_records(tv):
    data = ctrecon.simulate(RANDOM, BEAM, rows=3, photons=2000)
    first = ctrecon.reconstruct(data, BEAM, method="fbp-tv", tv=tv)
    again = ctrecon.reconstruct(data, BEAM, method="fbp-tv", tv_weight=first.settings["tv_weight"])
    assert distance(again.image, first.image) < 1e-6


def test_the_measured_cell_has_no_speckle(shared):
    scan = ctrecon.load(
        shared / "data/hl60-phase/phase.npy", angles=shared / "data/hl60-phase/angles.txt", refine="none"
    )
    ours, plain = (ctrecon.reconstruct(scan, method=method).image for method in ("auto", "fbp"))
    speckles = [np.abs(one - ndimage.median_filter(one, (1, 3, 3)))[:, 30:110, 30:110].max() for one in (ours, plain)]
    assert speckles[0] < speckles[1]


def test_the_matrix_of_the_measured_composite_is_quiet(shared):
    scan = ctrecon.load(shared / "data/esrf-fibres/sinogram.tif", angles="0:180", pitch=0.0019, refine="none")
    ours, plain = (ctrecon.reconstruct(scan, method=method).image for method in ("auto", "fbp"))
    matrix = ndimage.binary_erosion(np.abs(ndimage.gaussian_filter(plain, 4) - 1.3) < 0.2, iterations=8)
    assert ours[matrix].std() < 0.3 * plain[matrix].std()
    assert ours[matrix].mean() == pytest.approx(plain[matrix].mean(), rel=0.02)
