import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import LOPSIDED, beam_of, distance
from skimage import data, metrics

import ctrecon
from phantoms.measurement import standard_beam


def test_hermans_head_matches_an_independent_simulator(shared):
    head = ctrecon.load_phantom("herman-head")
    assert distance(head.digitize(), np.load(shared / "reference/head-truth.npy")) < 1e-4
    exact = ctrecon.simulate(head, standard_beam(), rays_per_cell=1)
    assert distance(exact, np.load(shared / "reference/head-standard-exact.npy")) < 1e-4


def test_shepp_logan_matches_scikit_image():
    assert (
        distance(ctrecon.load_phantom("shepp-logan-modified").digitize(400, samples=1), data.shepp_logan_phantom())
        < 0.04
    )


@given(
    st.sampled_from(["ellipse", "rectangle", "triangle", "segment", "sector"]),
    st.floats(0.2, 0.5),
    st.floats(0.1, 0.4),
    st.floats(0, 360),
)
def test_every_view_and_the_picture_hold_the_shapes_area(kind, u, v, angle):
    sector = (u * u + v * v) * np.arctan2(u, v)
    area = {
        "ellipse": np.pi * u * v,
        "rectangle": 4 * u * v,
        "triangle": u * v,
        "segment": sector - u * v,
        "sector": sector,
    }[kind]
    phantom = ctrecon.Phantom(
        shapes=[ctrecon.Shape(kind=kind, x=0.1, y=-0.2, u=u, v=v, angle_deg=angle, density=2)], width=2
    )
    assert ctrecon.simulate(phantom, beam_of("parallel", 400, 7)).sum(axis=1) / 200 == pytest.approx(2 * area, rel=0.01)
    assert phantom.digitize(200).sum() / 100**2 == pytest.approx(2 * area, rel=0.01)


@pytest.mark.parametrize("kind", ["parallel", "flat", "arc"])
def test_a_fine_image_gives_the_scan_of_its_phantom(kind):
    beam = beam_of(kind)
    assert (
        distance(ctrecon.simulate(LOPSIDED.digitize(192), beam, pixel_size=2 / 192), ctrecon.simulate(LOPSIDED, beam))
        < 0.005
    )


def test_noise_is_poisson_and_seeded():
    beam = beam_of("parallel", views=200)
    exact, noisy = ctrecon.simulate(LOPSIDED, beam), ctrecon.simulate(LOPSIDED, beam, photons=1e4, seed=3)
    assert ((noisy - exact) * np.sqrt(1e4 * np.exp(-exact))).std() == pytest.approx(1, abs=0.03)
    assert np.array_equal(noisy, ctrecon.simulate(LOPSIDED, beam, photons=1e4, seed=3))
    assert not np.array_equal(noisy, ctrecon.simulate(LOPSIDED, beam, photons=1e4, seed=4))


@given(st.integers(0, 99), st.integers(1, 3), st.sampled_from([1e-9, 1, 1e9]))
def test_scores_are_their_formulas(seed, slices, scale):
    truth, image = np.random.default_rng(seed).random((2, slices, 12, 15))
    scores, spread = ctrecon.evaluate(image * scale, truth * scale), np.ptp(truth)
    assert scores.nmad == pytest.approx(np.abs(image - truth).sum() / truth.sum())
    assert scores.nrmsd == pytest.approx(np.sqrt(np.mean((image - truth) ** 2) / truth.var()))
    assert scores.psnr == pytest.approx(metrics.peak_signal_noise_ratio(truth, image, data_range=spread))
    assert scores.ssim == pytest.approx(
        metrics.structural_similarity(image, truth, data_range=spread, channel_axis=0), abs=1e-6
    )


def test_the_rocks_many_pores_are_integrated_as_they_would_be_one_by_one():
    from phantoms.rock import rock

    core, generator = rock(2, finest=0.06), np.random.default_rng(0)
    points, directions = generator.uniform(-0.8, 0.8, (300, 3)), generator.normal(size=(300, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    singly = sum(shape.density * shape.chords(points, directions) for shape in core.shapes)
    assert len(core.shapes) > 100
    np.testing.assert_allclose(core.line_integrals(points, directions), singly, atol=1e-9)
    volume = core.digitize(48, depth=48, samples=1)
    assert set(np.unique(volume.round(4)).tolist()) == set(np.float32([0, 1, 1.4, 2.2]).tolist())  # none overlap
