"""Hardening, phase contrast, metal and local scans. The data come from the physics, never from a correction."""

import itertools
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import distance
from scipy import ndimage

import ctrecon
from ctrecon import ConeBeam, InputError, ParallelBeam, Phantom, Shape
from ctrecon.prepare.estimate.fringes import shows_fringes
from ctrecon.prepare.estimate.hardening import find_hardening, polynomial

BEAM = ParallelBeam(angles_deg=np.arange(180), cells=128, pitch=2 / 128)


def disc(radius, density, x=0.0, y=0.0, **more):
    return Shape(kind="ellipse", u=radius, v=radius, x=x, y=y, density=density, **more)


def body(density, *more):
    holes = (disc(0.12, -density, 0.1, 0.4), disc(0.08, -density, -0.2, -0.4))
    return Phantom(shapes=(Shape(kind="ellipse", u=0.85, v=0.7, density=density), *holes, *more), width=2)


def counted(integrals, beam=BEAM, beam_kind=None, **options):
    np.save("counts.npy", 1e5 * np.exp(-integrals))
    stated = {"angles": beam.angles_deg, "angle_unit": "deg", "pitch": beam.pitch, "beam": beam_kind} | options
    axes = "view,col" if integrals.ndim == 2 else "view,row,col"
    return ctrecon.load("counts.npy", axes=axes, flat=np.full(integrals.shape[1:], 1e5), **stated)


def up_to_scale(image, truth):
    return min(distance(k * image * truth.sum() / image.sum(), truth) for k in np.linspace(0.9, 1.1, 81))


def step_of(scan, name):
    return next((step for step in scan.pipeline.settings() if step["step"] == name), None)


pytestmark = pytest.mark.usefixtures("cli")


def test_two_lines_follow_beers_law_with_tabled_water():
    beam = ParallelBeam(angles_deg=[0], cells=3, pitch=1e-3)
    ray = ctrecon.simulate(Phantom(shapes=(disc(1, 2),), width=2), beam, spectrum="40:1,80:1")[0, 1]
    water = np.array([0.2683, 0.1837])  # NIST's cm²/g
    assert ray == pytest.approx(-np.log(np.exp(-4 * water / water.mean()).mean()), rel=2e-3)


@pytest.mark.parametrize(("spectrum", "material"), [("80kV,Al:1", "SiO2"), ("120kV,Al:3", "Al")])
def test_hardening_is_named_and_corrected(spectrum, material):
    phantom = body(2.2)
    truth, plain = phantom.digitize(128), ctrecon.simulate(phantom, BEAM, photons=3e4)
    hard = ctrecon.simulate(phantom, BEAM, photons=3e4, spectrum=spectrum, material=material)
    cupped, flat = (ctrecon.reconstruct(counted(hard, hardening=option)) for option in (None, "auto"))
    assert "--hardening auto" in cupped.warnings[-1] and not flat.warnings
    # Held-out views double the TV weight of the plain scan alone, which is no loss by the correction.
    best = up_to_scale(ctrecon.reconstruct(counted(plain), check_tv=False).image, truth)
    assert up_to_scale(flat.image, truth) < 1.4 * best < up_to_scale(cupped.image, truth) / 2
    assert not ctrecon.reconstruct(counted(hard, hardening="none"), method="fbp").warnings


def sponge(count, radii):
    """Return a core with many pores of about a pixel, and so with no level region."""
    draw, pores = np.random.default_rng(0), np.zeros((0, 3))
    for radius in draw.uniform(*radii, count):
        x, y = draw.uniform(-0.8, 0.8, 2)
        if np.hypot(x, y) < 0.8 and (np.hypot(pores[:, 0] - x, pores[:, 1] - y) > pores[:, 2] + radius).all():
            pores = np.vstack([pores, (x, y, radius)])
    return Phantom(shapes=(disc(0.85, 2.5), *(disc(r, -2.5, x, y) for x, y, r in pores.tolist())), width=2)


def two_energies(integrals, seed=0):
    """Return noisy line integrals in a beam of two lines, by Beer's law."""
    transmission = 0.5 * np.exp(-1.4 * integrals) + 0.5 * np.exp(-0.6 * integrals)
    return -np.log(np.random.default_rng(seed).poisson(1e5 * transmission) / 1e5)


def cupping_warnings(integrals, beam=BEAM, **options):
    return [one for one in ctrecon.reconstruct(counted(integrals, beam, **options)).warnings if "cupped" in one]


def test_a_finely_porous_core_is_named_and_corrected():
    phantom = sponge(3000, (0.008, 0.025))
    truth, hard = phantom.digitize(128), two_energies(ctrecon.simulate(phantom, BEAM))
    cupped, flat = (ctrecon.reconstruct(counted(hard, hardening=option)) for option in (None, "auto"))
    best = up_to_scale(ctrecon.reconstruct(counted(ctrecon.simulate(phantom, BEAM, photons=1e5))).image, truth)
    assert up_to_scale(flat.image, truth) < 1.4 * best < up_to_scale(cupped.image, truth)
    assert "--hardening auto" in cupped.warnings[-1] and not flat.warnings


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.floats(0.1, 0.6), st.sampled_from([1e3, 1e4, 1e6]))
def test_a_known_square_is_found_whatever_the_noise(coefficient, photons):
    hard = (np.sqrt(1 + 4 * coefficient * ctrecon.simulate(body(1.5), BEAM)) - 1) / (2 * coefficient)
    noisy = -np.log(np.random.default_rng(0).poisson(photons * np.exp(-hard)) / photons)
    found, paths = find_hardening(noisy[None].astype(np.float32), BEAM), np.linspace(0, hard.max(), 20)
    ours, right = polynomial(paths, found.coefficients, found.top), paths + coefficient * paths**2
    assert np.abs(ours / ours[-2] - right / right[-2]).max() < 0.02


def test_scatter_is_named_with_what_a_trial_left():
    exact = ctrecon.simulate(body(2), BEAM)
    haze = ndimage.gaussian_filter1d(exact * np.exp(-exact), 35, axis=1, mode="constant")
    counts = np.random.default_rng(0).poisson(1e5 * (np.exp(-exact) + 0.2 * haze))
    (warning,) = cupping_warnings(-np.log(counts / 1e5))
    assert "scatter" in warning and "--hardening auto left about" in warning


def test_cupping_that_given_coefficients_leave_is_named_without_advice():
    (warning,) = cupping_warnings(two_energies(ctrecon.simulate(body(2), BEAM)), hardening="1,0.01")
    assert "Scatter" in warning and "--hardening" not in warning


def test_cupping_is_named_in_a_fan_and_a_cone_beam():
    lengths = {"source_origin": 5, "source_detector": 10}
    cone = ConeBeam(angles_deg=np.arange(120) * 3, rows=8, cells=64, pitch=1 / 16, **lengths)
    hard = two_energies(ctrecon.simulate(body(2), cone, rays_per_cell=1))
    assert len(cupping_warnings(hard, cone, beam_kind="cone", **lengths)) == 1
    assert len(cupping_warnings(hard[:, 4], cone, beam_kind="fan", **lengths)) == 1


@pytest.mark.parametrize("option", [None, "auto"])
def test_the_measured_rod_is_called_cupped_and_no_polynomial_is_advised(shared, option):
    path = shared / "data/neutron-360/sinogram_360_neutron_image.tif"
    scan = ctrecon.load(path, angles="0..360", hardening=option)
    (warning,) = (one for one in ctrecon.reconstruct(scan, method="fbp").warnings if "cupped" in one)
    assert "scatter" in warning and "--hardening" not in warning and step_of(scan, "hardening") is None


def test_the_streak_between_two_bones_goes():
    bones = [one for x in (-0.4, 0.4) for one in (disc(0.15, -1.2, x), disc(0.15, 5, x, material="bone"))]
    hard = ctrecon.simulate(body(1.2, *bones), BEAM, photons=1e5, spectrum="80kV")

    def depth(option):
        image = ctrecon.reconstruct(counted(hard, hardening=option)).image
        return 1 - image[60:68, 56:72].mean() / image[84:92, 70:86].mean()

    assert depth("none") > 0.1 and abs(depth("auto")) < 0.02


@pytest.mark.parametrize("name", ["disc", "random", "shepp-logan", "shepp-logan-modified", "resolution"])
def test_one_energy_is_left_alone(name):
    plain = ctrecon.simulate(ctrecon.load_phantom(name), BEAM, photons=1e5)
    assert step_of(counted(plain, hardening="auto"), "hardening") is None
    assert not any("cupped" in one or "fringes" in one for one in ctrecon.reconstruct(counted(plain)).warnings)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=4), st.floats(0.5, 3))
def test_the_polynomial_is_that_polynomial_and_goes_on_rising(coefficients, top):
    values = np.linspace(-1, 5, 61, dtype=np.float32)
    result, within = polynomial(values, coefficients, top), (values >= 0) & (values <= top)
    assert np.allclose(result[within], np.polyval([*coefficients[::-1], 0], values[within]), rtol=1e-4, atol=1e-6)
    assert (np.diff(result) > 0).all()


def test_coefficients_are_applied_and_recorded():
    exact = ctrecon.simulate(body(1), BEAM)
    scan = counted(exact, hardening="1, 0.25", repairs=False)
    assert np.allclose(scan.projections, exact + 0.25 * exact**2, atol=1e-4)
    assert step_of(scan, "hardening")["coefficients"] == [1, 0.25]


def test_the_acrylic_is_flat_from_rim_to_middle(shared):
    scan = ctrecon.load(shared / "data/htc2022-full/htc2022_ta_full.mat", size=512, hardening="auto")
    image = ctrecon.reconstruct(scan, method="fbp-tv").image
    depths = ndimage.distance_transform_edt(ndimage.binary_fill_holes(image > 0.02))
    solid, edges = ndimage.binary_erosion(image > 0.02, iterations=4), (5, 20, 50, 100, 250)
    rings = [image[solid & (depths > a) & (depths <= b)].mean() for a, b in itertools.pairwise(edges)]
    assert np.ptp(rings) < 0.02 * np.mean(rings)


FINE = ParallelBeam(angles_deg=np.arange(90) * 2, cells=64, pitch=0.002)
BEAD = Phantom(
    shapes=(
        Shape(kind="ellipse", u=0.042, v=0.036, density=0.2),
        Shape(kind="ellipsoid", x=0.01, u=0.012, v=0.012, w=0.012, density=-0.2),
    ),
    width=0.128,
)
OPTICS = {"phase": 500, "energy": 20, "propagation": 40}


@pytest.fixture(scope="module")
def fringed():
    return ctrecon.simulate(BEAD, FINE, rows=32, photons=3e4, **OPTICS)


def test_phase_retrieval_beats_the_plain_formula_and_keeps_the_unit(fringed):
    truth = BEAD.digitize(64, depth=32)[14:18]
    padded = np.pad(np.exp(-fringed), ((0, 0), (32, 32), (32, 32)), "edge")
    squares = np.fft.fftfreq(96, 0.002)[:, None] ** 2 + np.fft.fftfreq(128, 0.002) ** 2
    plain = -np.log(np.fft.ifft2(np.fft.fft2(padded) / (1 + np.pi * 500 * 1.23984e-6 / 20 * 40 * squares)).real)
    scan = counted(fringed, FINE, slices="14:18", **OPTICS)
    assert np.abs(scan.projections - plain[:, 46:50, 32:-32]).mean() < 0.01 * plain.max()
    ours, theirs = ctrecon.reconstruct(scan), ctrecon.reconstruct(plain[:, 46:50, 32:-32], FINE, method="fbp")
    assert distance(ours.image, truth) < 0.8 * distance(theirs.image, truth)
    assert ours.image.sum() == pytest.approx(truth.sum(), rel=0.03) and not ours.warnings
    assert "--phase" in counted(fringed, FINE).warnings[0]


@pytest.mark.parametrize(
    ("path", "options", "has_fringes"),
    [
        ("esrf-fibres/sinogram.tif", {"angles": "0:180"}, True),
        ("tooth/tooth.h5", {}, False),
        ("htc2022-full/htc2022_ta_full.mat", {}, False),
        ("neutron-360/sinogram_360_neutron_image.tif", {"angles": "0..360"}, False),
        ("walnut-cone/walnut_cone.npz", {"slices": "124"}, False),
    ],
)
def test_fringes_are_named_in_measured_scans(shared, path, options, has_fringes):
    assert any("--phase" in one for one in ctrecon.load(shared / "data" / path, **options).warnings) == has_fringes


@pytest.mark.parametrize("photons", [1e2, 1e4, 1e9])
def test_neither_noise_nor_interpolation_is_a_fringe(photons):
    shifted = ndimage.shift(ctrecon.simulate(body(1), BEAM, photons=photons), (0, 0.5), order=5, mode="nearest")
    assert not shows_fringes(shifted[None])


def test_retrieved_slices_are_that_part_of_the_whole(fringed):
    whole, part = (
        ctrecon.reconstruct(counted(fringed, FINE, slices=slices, **OPTICS), method="fbp-tv").image
        for slices in (None, "2:5")
    )
    assert np.allclose(part, whole[2:5], atol=2e-4)


def test_a_cone_beam_has_the_fringes_of_a_nearer_detector():
    lengths = {"source_origin": 160, "source_detector": 640}
    cone = ConeBeam(angles_deg=np.arange(12) * 30, rows=32, cells=64, pitch=0.008, **lengths)
    views = ctrecon.simulate(BEAD, cone, phase=200, energy=20)
    as_parallel = ctrecon.simulate(BEAD, replace(FINE, angles_deg=[0]), rows=32, phase=200, energy=20, propagation=120)
    assert distance(views[0], as_parallel[0]) < 0.05
    np.save("cone.npy", views)
    stated = {"beam": "cone", "angles": "0:360", "pitch": 0.008, "center": 31.5, "axes": "view,row,col", **lengths}
    scan = ctrecon.load("cone.npy", **stated, signal="integrals", repairs=False, air=0, phase=200, energy=20)
    assert distance(scan.projections, ctrecon.simulate(BEAD, cone)) < 0.03


def test_the_file_gives_the_energy_and_the_distance(cli):
    cli("simulate disc --cells 64 --pitch 0.04 --views 40 --phase 100 --energy 20 --propagation 0.2m -o scan.h5")
    found = step_of(ctrecon.load("scan.h5", phase=100), "phase")
    assert (found["energy_kev"], found["propagation_mm"]) == (20, 200)
    with h5py.File("scan.nx", "w") as file:
        file["entry/definition"], file["entry/instrument/detector/data"] = "NXtomo", np.ones((4, 8, 16))
        for name, value, unit in (
            ("instrument/beam/incident_energy", 19000, "eV"),
            ("instrument/detector/distance", 0.05, "m"),
            ("instrument/detector/x_pixel_size", 2, "um"),
        ):
            file[f"entry/{name}"] = value
            file[f"entry/{name}"].attrs["units"] = unit
    found = step_of(ctrecon.load("scan.nx", angles="0:180", phase=100), "phase")
    assert found["length"] == pytest.approx(np.sqrt(100 * 1.23984e-9 / 19 * 0.05 / (4 * np.pi)) / 2e-6, rel=1e-4)


@pytest.mark.parametrize(("method", "most"), [("auto", 0.04), ("fbp-tv", 0.1)])
def test_starved_rays_draw_no_streaks(method, most):
    phantom = body(1.5, disc(0.08, 100, -0.4), disc(0.07, 100, 0.4, -0.1))
    truth, scan = phantom.digitize(128), ctrecon.simulate(phantom, BEAM, photons=3e4)
    outside = ~ndimage.binary_dilation(truth > 10, iterations=3)
    plain, ours = (ctrecon.reconstruct(counted(scan, starved=option), method=method) for option in ("none", None))
    assert distance(ours.image[outside], truth[outside]) < min(most, distance(plain.image[outside], truth[outside]) / 2)
    assert ours.image[truth > 90].mean() > 20 and any("starved" in guess for guess in ours.guesses)
    assert step_of(counted(ctrecon.simulate(body(3), BEAM, photons=3e4)), "starved") is None


def test_the_level_of_a_local_scan():
    beam, phantom = replace(BEAM, pitch=0.6 / 128), body(1, disc(0.05, 0.5, 0.1))
    truth, scan = phantom.digitize(128, beam.pitch)[24:104, 24:104], ctrecon.simulate(phantom, beam, photons=1e5)

    def error(**options):
        image = ctrecon.reconstruct(counted(scan, beam, air=0, center=63.5, **options), method="fbp-tv").image
        return abs(image[24:104, 24:104].mean() / truth.mean() - 1)

    assert error(surroundings=False) > 0.3 and error() < 0.08 and error(known="50:70,30:50=1") < 0.02


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hardening": "much"}, "C1,C2"),
        ({"energy": 20}, "without phase"),
        ({"phase": 100}, "needs energy"),
        ({"phase": 100, "energy": 20, "propagation": "far"}, "not a length"),
        ({"starved": "-1"}, "starved must"),
        ({"known": "1:2=3"}, "TOP:BOTTOM"),
        ({"known": "1:2,3:4=1"}, "wider than the detector"),
    ],
)
def test_wrong_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        counted(ctrecon.simulate(body(1), BEAM), **options)
