"""From raw counts and loose geometry to line integrals and a centre."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import BALLS, LOPSIDED, beam_of, distance, turn
from scipy import ndimage

import ctrecon

BEAM = beam_of("parallel", views=90)
DATA = ctrecon.simulate(LOPSIDED, BEAM)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("arrays") / "scan.npy"

    def saved_and_loaded(array, **options):
        np.save(path, array)
        return ctrecon.load(path, **{"angles": "0:180"} | options)

    return saved_and_loaded


def found_center(load, seed, kind, angles, cells, center, reach):
    beam = beam_of(kind, 2 * reach, cells=cells, angles_deg=angles, center=center)
    data = ctrecon.simulate(ctrecon.load_phantom("random", seed=seed), beam, photons=1e4, seed=seed, rays_per_cell=3)
    fan = {} if kind == "parallel" else {"beam": beam.name, "source_origin": 4, "source_detector": 8}
    return load(data, angles=angles, pitch=beam.pitch, axes="view,col", **fan).center


@given(
    st.integers(0, 99),
    st.sampled_from(["parallel", "flat", "arc"]),
    st.integers(250, 251),
    st.floats(-40, 40),
    st.data(),
)
def test_the_centre_is_found(load, seed, kind, cells, shift, data):
    arc = data.draw(st.sampled_from([180 if kind == "parallel" else 220, 360]))
    draw = np.random.default_rng(seed)
    angles = turn(180, arc, draw.uniform(-180, 180))
    if data.draw(st.booleans()):
        angles = draw.permutation(angles + draw.uniform(-0.4, 0.4, 180))
    center = (cells - 1) / 2 + shift
    assert found_center(load, seed, kind, angles, cells, center, 80) == pytest.approx(center, abs=0.25)


@given(st.integers(0, 99), st.sampled_from(["parallel", "flat"]), st.floats(10, 30), st.booleans())
def test_the_centre_of_an_offset_turn_is_found(load, seed, kind, from_edge, on_right):
    center = 139 - from_edge if on_right else from_edge
    assert found_center(load, seed, kind, turn(360, 360), 140, center, 105) == pytest.approx(center, abs=0.25)


@pytest.mark.parametrize(
    ("array", "angles"), [(DATA[:30], "0:60"), (np.random.default_rng(0).normal(size=(90, 56)), "0:180")]
)
def test_a_centre_that_cannot_be_trusted_is_the_middle(load, array, angles):
    scan = load(array, angles=angles, axes="view,col", signal="integrals")
    assert scan.center == 27.5 and "Took the middle" in scan.warnings[0]


def test_radians_axes_and_intensities_are_inferred_and_said(load):
    scan = load((5000 * np.exp(-DATA)).T, angles=np.deg2rad(BEAM.angles_deg))
    assert np.allclose(scan.geometry.angles_deg, BEAM.angles_deg) and np.allclose(scan.projections, DATA, atol=1e-5)
    assert all(any(word in guess for guess in scan.guesses) for word in ("radians", "col,view", "intensities"))


def test_flats_and_darks_are_applied_and_bad_rays_masked(load):
    draw = np.random.default_rng(0).uniform
    flat, dark = draw(900, 1100, 56), draw(90, 110, 56)
    counts = (flat - dark) * np.exp(-DATA) + dark
    counts[3, 20], counts[4, 30], counts[:, 25] = 0, np.nan, 5000
    scan = load(counts, flat=flat, dark=dark)
    masked = np.isnan(scan.projections)
    assert (
        masked.sum() == 92 and masked[:, 25].all() and np.allclose(scan.projections[~masked], DATA[~masked], atol=1e-5)
    )
    for method in ("art-tv", "fbp"):
        result = ctrecon.reconstruct(scan, method=method, size=48)
        assert "92 of" in result.warnings[0] and distance(result.image * 24, LOPSIDED.digitize()) < 0.1


def test_an_air_offset_is_removed(load):
    assert np.allclose(load(DATA + 0.4).projections, DATA, atol=1e-5)
    assert np.allclose(load(DATA + 0.4, air=0.1).projections, DATA + 0.3, atol=1e-5)


def test_a_drifting_cell_is_masked_and_a_wire_is_not(load):
    beam = beam_of("parallel", 200, 180)
    counts = np.exp(-ctrecon.simulate(LOPSIDED, beam))
    counts[40:100, 130] *= 0.8
    assert np.flatnonzero(np.isnan(load(counts).projections).any(axis=0)).tolist() == [130]
    for y in (0, 0.02, 0.05, 0.2):
        wire = ctrecon.Shape(kind="ellipse", y=y, u=0.004, v=0.004, density=60)
        wired = ctrecon.Phantom(shapes=[*LOPSIDED.shapes, wire], width=2)
        assert np.isfinite(load(np.exp(-ctrecon.simulate(wired, beam))).projections).all()


def test_binning_keeps_the_density_and_the_centre(load):
    beam = beam_of("parallel", 96, 90, cells=111, center=58.3)
    scan = load(ctrecon.simulate(LOPSIDED, beam, rows=4), pitch=beam.pitch, bin=2, size=48)
    result = ctrecon.reconstruct(scan)
    assert scan.center == pytest.approx(58.3, abs=0.25) and result.shape == (2, 48, 48)
    assert distance(result.image[0], LOPSIDED.digitize()) < 0.02


def test_rings_removes_stripes(load):
    exact = ctrecon.simulate(LOPSIDED, beam_of("parallel", 200, 120))
    striped = exact.copy()
    striped[:, [60, 91, 140]] += [0.1, -0.08, 0.06]
    assert np.abs(load(striped, rings=True).projections - exact).sum() < 0.4 * np.abs(striped - exact).sum()


def test_align_undoes_the_jitter_of_a_tilt_series(load):
    series = ctrecon.simulate(BALLS, beam_of("parallel", 32, cells=48, angles_deg=np.linspace(-70, 70, 36)), rows=48)
    jitter = np.random.default_rng(0).uniform(-4, 4, (36, 2))
    shaken = np.array([ndimage.shift(view, shift, order=1) for view, shift in zip(series, jitter, strict=True)])
    result = ctrecon.reconstruct(load(shaken, angles="-70..70", align=True, pitch=1 / 16))
    assert "beyond the frame" in result.warnings[0]
    found = result.image
    truth = BALLS.digitize(48, 1 / 16)
    moved = ndimage.shift(found, np.subtract(ndimage.center_of_mass(truth), ndimage.center_of_mass(found)), order=1)
    assert distance(moved, truth) < 0.2


@pytest.mark.parametrize(
    ("path", "options", "center"),
    [
        ("tooth/tooth.h5", {}, 296),
        ("dls-tiff", {}, 85.9),
        ("neutron-360/sinogram_360_neutron_image.tif", {"angles": "0..360"}, 244.9),
    ],
)
def test_the_centres_of_measured_scans(shared, path, options, center):
    assert ctrecon.load(shared / "data" / path, **options).center == pytest.approx(center, abs=1)


def test_surplus_angles_lose_their_repeats(shared):
    scan = ctrecon.load(shared / "data/dls-tiff")
    assert np.allclose(np.diff(scan.geometry.angles_deg), 2, atol=0.01) and any("dropped 20" in g for g in scan.guesses)
