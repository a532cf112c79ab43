"""The default method, and the scans that are hard for any method."""

import numpy as np
import pytest
from scenes import LOPSIDED, beam_of, distance, turn
from scipy.io import loadmat
from skimage.filters import threshold_otsu
from skimage.restoration import denoise_tv_chambolle

import ctrecon
from ctrecon.methods.iterative import cycles
from geometry.kernels.team import run_team
from geometry.kernels.variation import Steering, steer
from geometry.lattice import square_lattice
from geometry.rebinning import Rebinning

TRUTH = LOPSIDED.digitize()


def test_steering_alone_is_total_variation_denoising():
    noisy = np.pad(TRUTH + np.random.default_rng(0).normal(0, 0.1, TRUTH.shape), 3, mode="constant")
    lattice = square_lattice(54, 54, 1)
    guide = np.zeros((54, 4, 96), np.float32)
    guide[:, 2] = 0.1
    state = Steering(
        lattice.pack(noisy.reshape(1, -1))[0], lattice.zeros()[0], lattice.zeros()[0], lattice.zeros(2), guide
    )
    run_team(1, 0, lambda member: [steer(lattice.runs(1), state, *np.float32([-9, 9, 0]), member) for _ in range(1500)])
    peer = denoise_tv_chambolle(noisy, weight=0.1, eps=1e-10, max_num_iter=3000)
    assert distance(lattice.grid(state.x[None])[0, 4:-4, 4:-4], peer[4:-4, 4:-4]) < 2e-3


@pytest.mark.parametrize("kind", ["parallel", "flat", "arc"])
@pytest.mark.parametrize(("views", "photons"), [(15, 1e6), (120, 1e3), (120, None)])
def test_it_beats_filtered_backprojection(kind, views, photons):
    beam = beam_of(kind, views=views)
    data = ctrecon.simulate(LOPSIDED, beam, photons=photons)
    ours, quick = (ctrecon.reconstruct(data, beam, size=48, method=method) for method in ("art-tv", "fbp"))
    assert distance(ours.image, TRUTH) < 0.5 * distance(quick.image, TRUTH)
    assert ours.stop_reason == "converged" and ours.image.min() >= 0


@pytest.mark.parametrize(
    "options", [{"order": "spread"}, {"order": "sequential"}, {"basis": "pixel"}, {"strings": 3}, {"sigma": 2}]
)
def test_its_variants_work(options):
    beam = beam_of("parallel")
    data = ctrecon.simulate(LOPSIDED, beam, photons=1e5)
    varied, usual = (ctrecon.reconstruct(data, beam, size=48, **given).image for given in (options, {}))
    assert distance(varied, TRUTH) < 0.04 and not np.array_equal(varied, usual)


def test_the_recorded_weight_repeats_the_run_and_tv_scales_it():
    beam = beam_of("parallel")
    data = ctrecon.simulate(LOPSIDED, beam, photons=1e3)
    first = ctrecon.reconstruct(data, beam)
    again = ctrecon.reconstruct(data, beam, tv_weight=first.settings["tv_weight"], cycles=first.cycles)
    assert np.array_equal(first.image, again.image)
    weak = ctrecon.reconstruct(data, beam, tv=0.1)
    assert weak.settings["tv_weight"] == pytest.approx(0.1 * first.settings["tv_weight"])
    assert np.abs(np.diff(weak.image)).sum() > 1.3 * np.abs(np.diff(first.image)).sum()


def test_signed_data_keep_their_sign():
    shapes = [ctrecon.Shape(kind="ellipse", x=x, u=0.3, v=0.4, density=np.sign(x)) for x in (-0.4, 0.4)]
    phantom, beam = ctrecon.Phantom(shapes=shapes, width=2, size=48), beam_of("parallel")
    result = ctrecon.reconstruct(ctrecon.simulate(phantom, beam), beam, size=48)
    assert distance(result.image, phantom.digitize()) < 0.05 and "signed" in result.guesses[0]
    stack = np.stack([ctrecon.simulate(one, beam) for one in (phantom, LOPSIDED, LOPSIDED)], axis=1)
    mixed = ctrecon.reconstruct(stack, beam, size=48)
    assert "In 1 of 3 slices" in mixed.guesses[0] and mixed.image[0].min() < -0.5 and mixed.image[1:].min() >= 0


@pytest.mark.parametrize("method", ["art-tv", "art", "sirt"])
@pytest.mark.parametrize("shape", [(60, 56), (60, 3, 56)])
def test_zero_data_stop_at_once(method, shape):
    result = ctrecon.reconstruct(np.zeros(shape), beam_of("parallel"), method=method)
    assert (result.stop_reason, result.cycles, result.image.any()) == ("no_signal", 1, False)


def test_the_cap_is_reported(monkeypatch):
    monkeypatch.setattr(cycles, "_has_converged", lambda *_: False)
    beam = beam_of("parallel", 16, 8)
    result = ctrecon.reconstruct(ctrecon.simulate(LOPSIDED, beam), beam)
    assert (result.stop_reason, result.cycles) == ("cycle_cap", 100) and "cap" in result.warnings[0]


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (9, 1), (40, 3)])
@pytest.mark.parametrize("method", ["art-tv", "art", "fbp"])
def test_the_smallest_scans_give_finite_pictures(shape, method):
    beam = ctrecon.ParallelBeam(angles_deg=turn(shape[0]), cells=shape[1])
    image = ctrecon.reconstruct(np.ones(shape), beam, method=method).image
    assert image.shape == (shape[1],) * 2 and np.isfinite(image).all() and image.sum() > 0


@pytest.mark.parametrize("angles", [turn(240, 360, 33), turn(240, -360), np.linspace(0, 360, 241), turn(100, 140, -50)])
@pytest.mark.parametrize("kind", ["flat", "arc"])
def test_rebinned_rays_are_those_of_the_sorted_beam(angles, kind):
    fan = beam_of(kind, angles_deg=angles, center=25.2)
    rebinning = Rebinning(fan)
    values, exact = rebinning(ctrecon.simulate(LOPSIDED, fan)), ctrecon.simulate(LOPSIDED, rebinning.beam)
    known = np.isfinite(values)
    assert distance(values[known], exact[known]) < 3e-3 and known.sum() >= 0.98 * fan.views * fan.cells


@pytest.mark.parametrize("kind", ["parallel", "flat", "arc"])
@pytest.mark.parametrize("method", ["art-tv", "art", "fbp"])
@pytest.mark.parametrize("center", [5.3, 25.7])
def test_an_offset_turn_widens_the_picture_and_leaves_no_ring(kind, method, center):
    beam = beam_of(kind, cells=32, center=center, angles_deg=turn(180, 360))
    image = ctrecon.reconstruct(ctrecon.simulate(LOPSIDED, beam), beam, method=method).image
    error, radius = np.abs(image - LOPSIDED.digitize(52, 2 / 48)), np.hypot(*(np.indices((52, 52)) - 25.5))
    # A ring would lie where the overlap ends, 5.3 pixels from the axis.
    assert error[radius < 22].mean() < 0.04 and np.median(error[np.abs(radius - 5.5) < 1]) < 0.025


@pytest.mark.parametrize("method", ["art-tv", "art", "fbp"])
def test_an_object_wider_than_the_detector_has_no_bright_rim(method):
    beam = beam_of("parallel", cells=56, pixel=1 / 48, views=90)
    image = ctrecon.reconstruct(ctrecon.simulate(ctrecon.load_phantom("disc"), beam), beam, method=method).image
    radius = np.hypot(*(np.indices(image.shape) - 27.5))
    assert image[(radius > 24) & (radius < 27.5)].mean() < 1.1 * image[radius < 10].mean()
    assert image[radius < 10].mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("kind", ["parallel", "flat", "arc"])
@pytest.mark.parametrize(
    "angles", [turn(180, 230, 100), np.linspace(0, 360, 181), np.random.default_rng(0).uniform(0, 360, 500)]
)
def test_fbp_weighs_short_repeated_and_uneven_arcs(kind, angles):
    beam = beam_of(kind, angles_deg=angles)
    assert (
        distance(ctrecon.reconstruct(ctrecon.simulate(LOPSIDED, beam), beam, method="fbp", size=48).image, TRUTH) < 0.07
    )


@pytest.mark.parametrize(("name", "tuned_svmbir"), [("dense", 0.0068), ("sparse", 0.0186), ("low-dose", 0.0189)])
def test_the_reference_heads(shared, name, tuned_svmbir):
    data, truth = np.load(shared / f"reference/head-{name}.npy"), np.load(shared / "reference/head-truth.npy")
    image = ctrecon.reconstruct(
        data, ctrecon.ParallelBeam(angles_deg=turn(len(data)), cells=345, pitch=0.0752), size=243
    ).image
    assert distance(image, truth) < 0.8 * tuned_svmbir
    for level in (0.207, 0.213, 0.22) if name == "dense" else ():  # ventricles and tumours
        assert (image[np.isclose(truth, level, atol=1e-4)].mean() - 0.21) / (level - 0.21) > 0.5


def matthews(path):
    image = ctrecon.reconstruct(ctrecon.load(path, size=512)).image
    stored = loadmat(str(path).replace("_limited.mat", ".mat").replace(".mat", "_recon_fbp_seg.mat"))
    truth = next(array for name, array in stored.items() if not name.startswith("_"))
    return np.corrcoef((image > threshold_otsu(image)).ravel(), truth.ravel())[0, 1]


def test_the_helsinki_scans(shared):
    assert matthews(shared / "data/htc2022-full/htc2022_ta_full.mat") >= 0.98
    assert np.mean([matthews(path) for path in shared.glob("data/htc2022-limited/*_limited.mat")]) >= 0.85
