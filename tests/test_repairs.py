"""Each repair mends its fault, says so, can be switched off, and leaves a clean scan alone."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import BALLS, PHOTONS, RANDOM, beam_of, distance, error_of, loaded, steps_of, turn
from scipy import ndimage

import ctrecon
from ctrecon.methods.grid import ImageGrid
from ctrecon.methods.iterative.measurements import weighted_measurements
from ctrecon.methods.noise_model import NoiseModel
from ctrecon.methods.rays import RayStore
from ctrecon.methods.slice_statistics import SliceStatistics
from ctrecon.methods.task import Task
from geometry.masked import fill_masked
from geometry.robust import running_median

HALF = beam_of("parallel", 96, 150, cells=112, center=57.2)
FULL = beam_of("parallel", 96, 200, cells=112, angles_deg=turn(200, 360), center=53.9)
FAN = beam_of("flat", 96, 180, cells=112, center=56.4)
WIDE = beam_of("parallel", 192, 360, cells=208, angles_deg=turn(360, 360), center=101.7)
BEAMS = {"half": HALF, "full": FULL, "fan": FAN}
REPAIRS = {"skip-views", "flux", "air", "reverse", "lean"}


def measured(beam, faults=None, phantom=RANDOM, seed=0, **more):
    return ctrecon.simulate(phantom, beam, photons=PHOTONS, faults=faults, seed=seed, rays_per_cell=2, **more)


def with_shapes(phantom, *shapes):
    return replace(phantom, shapes=(*phantom.shapes, *(ctrecon.Shape(kind="ellipse", **shape) for shape in shapes)))


@pytest.mark.parametrize(
    ("fault", "beam", "switch", "said"),
    [
        ("spots=0.002", "half", {"spots": False}, "zingers"),
        ("spots=0.008", "fan", {"spots": False}, "zingers"),
        ("lost-views=0.02", "half", {"skip_views": "none"}, "little or no beam"),
        ("dim-views=0.03", "fan", {"flux": False}, "flux ranged"),
        ("fade=0.3", "half", {"flux": False}, "flux ranged"),
        ("top-up=0.15", "full", {"flux": False}, "flux ranged"),
        ("flicker=0.1", "half", {"flux": False}, "flux ranged"),
        ("exposure=5", "half", {"air": 0}, "Air reads"),
        ("reverse", "fan", {"reverse": False}, "angles are negated"),
    ],
)
def test_a_fault_is_mended_said_and_can_be_kept(tmp_path, fault, beam, switch, said):
    beam = BEAMS[beam]
    clean, faulty = measured(beam, seed=1), measured(beam, fault, seed=1)
    bar = 1.25 * error_of(ctrecon.reconstruct(loaded(tmp_path, clean, beam)), RANDOM)
    mended = ctrecon.reconstruct(loaded(tmp_path, faulty, beam))
    kept = ctrecon.reconstruct(loaded(tmp_path, faulty, beam, **switch), robust=False)
    assert error_of(mended, RANDOM) < min(bar, error_of(kept, RANDOM))
    assert said in " ".join(mended.guesses + mended.warnings) and said not in " ".join(kept.guesses + kept.warnings)
    assert mended.fit == "good"


@given(st.integers(0, 999), st.sampled_from(sorted(BEAMS)), st.sampled_from([1e3, 1e4, 1e6]))
def test_a_clean_scan_is_left_alone(tmp_path_factory, seed, beam, photons):
    data = ctrecon.simulate(ctrecon.load_phantom("random", seed=seed), BEAMS[beam], photons=photons, seed=seed)
    scan = loaded(tmp_path_factory.mktemp("clean"), data, BEAMS[beam])
    assert not REPAIRS & set(steps_of(scan)) and np.allclose(scan.projections, data, atol=1e-5)


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize(
    "shapes",
    [
        [{"u": 1.0, "v": 1.0, "density": 3}, {"u": 0.97, "v": 0.97, "density": -3}],
        [{"u": 0.01, "v": 0.01, "density": 30}],
        [{"x": 0.6, "y": -0.2, "u": 0.008, "v": 0.008, "density": 40}],
        [{"x": -0.2, "y": 0.5, "u": 0.02, "v": 0.02, "density": -0.6}],
    ],
    ids=["centred tube", "wire on the axis", "bead", "pore"],
)
def test_what_looks_like_a_fault_and_is_real_survives(tmp_path, beam, shapes):
    phantom, beam = with_shapes(RANDOM, *shapes), BEAMS[beam]
    data = measured(beam, phantom=phantom)
    default = ctrecon.reconstruct(loaded(tmp_path, data, beam, center=beam.center))
    plain = ctrecon.reconstruct(loaded(tmp_path, data, beam, center=beam.center, repairs=False), robust=False)
    assert distance(default.image, plain.image) < 0.002


def test_the_solver_itself_withstands_wild_rays():
    data = measured(HALF)
    outliers = data.copy()
    outliers[[10, 44, 71, 100, 131], [30, 61, 50, 80, 47]] -= 3
    clean, robust, trusting = (
        ctrecon.reconstruct(one, HALF, robust=on) for one, on in ((data, True), (outliers, True), (outliers, False))
    )
    assert error_of(robust, RANDOM) < 1.05 * error_of(clean, RANDOM) < 0.7 * error_of(trusting, RANDOM)
    assert "5 outliers" in " ".join(robust.guesses)


def test_spots_in_flats_and_darks_are_left_out(tmp_path):
    draw, data = np.random.default_rng(0), measured(HALF)
    flats, darks = draw.poisson(PHOTONS, (8, 1, 112)).astype(float), draw.normal(0, 2, (8, 1, 112))
    right = loaded(tmp_path, data, HALF, flat=flats.copy(), dark=darks.copy(), rings=False).projections
    flats[2, 0, 40], flats[5], darks[1, 0, 70] = 6e4, 0, 9e3
    scan = loaded(tmp_path, data, HALF, flat=flats, dark=darks, rings=False)
    assert np.abs(scan.projections - right).max() < 0.01
    assert sum("out of the" in guess for guess in scan.guesses) == 2


def test_named_views_are_left_out(tmp_path, cli):
    data = measured(HALF)
    scan = loaded(tmp_path, data, HALF, skip_views="7,100:103")
    assert np.flatnonzero(np.isnan(scan.projections).any(axis=1)).tolist() == [7, 100, 101, 102]
    rest = np.setdiff1d(np.arange(150), [7, 100, 101, 102])
    alone = ctrecon.reconstruct(data[rest], scan.geometry[rest], method="fbp").image
    assert distance(ctrecon.reconstruct(scan, method="fbp").image, alone) < 1e-4
    cli.refuses("reconstruct scan-0.npy --angles 0:180 --skip-views 150 -o out.npy", "--skip-views", "149")


def test_a_dark_ray_among_masked_ones_keeps_its_low_weight():
    levels, lines = NoiseModel(falloff=1.0), np.float32([[[0, 0, 0, 5, 5, 5], [0, 0, 0, np.nan, 5, np.nan]]])
    task = Task(beam=ctrecon.ParallelBeam(angles_deg=[0, 90], cells=6), grid=ImageGrid(size=6, pixel_size=1))
    weights = weighted_measurements(RayStore(lines), [SliceStatistics(levels)], task, by_counts=True).weights[0]
    assert weights[:, 4] == pytest.approx(np.exp(-5)) and not weights[1, [3, 5]].any()


def test_a_wall_that_one_view_looks_along_is_no_spot(tmp_path):
    walls = [ctrecon.Shape(kind="rectangle", x=x, u=0.006, v=0.6, density=1.5) for x in (-0.4, 0.05, 0.33)]
    beam = beam_of("parallel", 240, 60)
    data = ctrecon.simulate(replace(RANDOM, shapes=(*RANDOM.shapes, *walls)), beam, photons=1e6)
    assert np.isfinite(loaded(tmp_path, data, beam).projections).all()


def local_nexus(path, strengths, flats=(1, 1), monitor=None):
    """An object wider than the detector, so that no air tells the beam's strength. Returns its exact integrals."""
    beam = replace(HALF, pitch=HALF.pitch / 2.5)
    exact = ctrecon.simulate(RANDOM, beam)
    levels = np.r_[[flats[0]] * 5, strengths, [flats[1]] * 5][:, None]
    frames = np.random.default_rng(0).poisson(1e6 * levels * np.exp(-np.pad(exact, ((5, 5), (0, 0)))))
    with h5py.File(path, "w") as file:
        file["entry/definition"] = "NXtomo"
        file["entry/instrument/detector/data"] = frames[:, None]
        file["entry/instrument/detector/image_key"] = np.pad(np.zeros(150, int), 5, constant_values=1)
        file["entry/sample/rotation_angle"] = np.pad(beam.angles_deg, 5, mode="edge")
        if monitor:
            file["entry/control/data"] = monitor * levels[:, 0]
    return exact


@pytest.mark.parametrize(
    ("strengths", "options", "witness"),
    [
        (1 + 0.2 * np.sin(np.arange(150) / 20), {"monitor": 700}, "monitor"),
        (1 - 0.3 * (np.arange(150) + 0.5) / 150, {"flats": (1, 0.7)}, "flats from before and after"),
        (np.where(np.arange(150) % 40 == 17, 0.8, 1), {}, "neighbouring views"),
    ],
)
def test_without_air_other_witnesses_tell_the_beam(tmp_path, strengths, options, witness):
    exact = local_nexus(tmp_path / "scan.nxs", strengths, **options)
    scan = ctrecon.load(tmp_path / "scan.nxs")
    assert np.abs(scan.projections - exact).max() < 0.025 and witness in " ".join(scan.guesses)
    assert np.abs(ctrecon.load(tmp_path / "scan.nxs", flux=False).projections - exact).max() > 0.15


@given(st.integers(0, 99), st.sampled_from([200, 1000, 1e4]), st.floats(2, 3))
def test_the_ends_of_a_noisy_local_scan_are_not_taken_for_air(tmp_path_factory, seed, photons, zoom):
    beam = replace(WIDE, pitch=WIDE.pitch / zoom)
    data = ctrecon.simulate(
        with_shapes(RANDOM, {"u": 0.9, "v": 0.8, "density": 1}), beam, photons=photons, seed=seed, rays_per_cell=1
    )
    scan = loaded(tmp_path_factory.mktemp("local"), data, beam)
    # Deep inside an object the profile may be as level as air.
    assert not REPAIRS & set(steps_of(scan)) or (zoom > 2.4 and "give --air 0" in " ".join(scan.warnings))


def test_views_brighter_than_their_flats_warn_and_give_a_picture(tmp_path):
    local_nexus(tmp_path / "scan.nxs", np.full(150, 10))
    result = ctrecon.reconstruct(ctrecon.load(tmp_path / "scan.nxs"))
    assert "as bright as the flats" in result.warnings[0] and result.image.max() > 1e-3


@pytest.mark.parametrize(("kind", "arc"), [("parallel", 180), ("parallel", 360), ("flat", 360), ("cone", 360)])
@settings(max_examples=3)
@given(st.floats(1.5, 4), st.sampled_from([-1, 1]))
def test_the_lean_is_found(tmp_path_factory, kind, arc, degrees, sign):
    beam, folder = beam_of(kind, 56, angles_deg=turn(90, arc), center=33.3), tmp_path_factory.mktemp("lean")
    scan = loaded(
        folder, measured(beam, {"lean": sign * degrees}, ctrecon.load_phantom("shepp-logan-3d"), rows=64), beam
    )
    (step,) = (step for step in scan.pipeline.settings() if step["step"] == "lean")
    assert step["degrees"] == pytest.approx(sign * degrees, abs=0.35) and scan.center == pytest.approx(33.3, abs=0.15)


@pytest.mark.parametrize(("kind", "arc"), [("parallel", 180), ("flat", 220), ("cone", 220), ("cone", 360)])
def test_an_upright_axis_is_left_alone(tmp_path, kind, arc):
    beam = beam_of(kind, 56, angles_deg=turn(90, arc), center=33.3)
    assert not REPAIRS & set(steps_of(loaded(tmp_path, measured(beam, None, BALLS, rows=64), beam)))


def test_a_leaning_stack_is_mended_however_it_is_cut(tmp_path):
    beam, options = beam_of("parallel", 48, 72, center=28.4), {"cycles": 8, "tv_weight": 0.06}
    upright, leaning = (measured(beam, fault, BALLS, rows=40) for fault in (None, "lean=4"))
    whole = ctrecon.reconstruct(loaded(tmp_path, leaning, beam), **options, output=tmp_path / "whole.npy")
    clean, kept = (
        ctrecon.reconstruct(loaded(tmp_path, one, beam, tilt_deg=0), **options) for one in (upright, leaning)
    )
    assert error_of(whole, BALLS) < 1.35 * error_of(clean, BALLS) < 0.8 * error_of(kept, BALLS)
    part = ctrecon.reconstruct(loaded(tmp_path, leaning, beam, slices="9:12"), **options)
    assert distance(part.image, whole.image[9:12]) < 1e-3


@given(st.floats(-20, 20), st.integers(0, 99))
def test_turned_views_agree_with_splines(tmp_path_factory, degrees, seed):
    views = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(3, 41, 41)), (0, 2, 2)).astype(np.float32)
    beam = ctrecon.ParallelBeam(angles_deg=[0, 60, 120], cells=41)
    scan = loaded(tmp_path_factory.mktemp("turn"), views, beam, tilt_deg=degrees, center=20, repairs=False, air=0)
    expected = ndimage.rotate(views, -degrees, (1, 2), reshape=False, order=5)
    assert np.abs(scan.projections - expected)[:, 10:31, 10:31].max() < 0.03 * np.abs(views).max()


@pytest.mark.parametrize(("arc", "options"), [(360, {}), (360, {"center": 56.4}), (220, {}), (220, {"center": 56.4})])
def test_the_sense_is_found_and_negated_angles_are_left_alone(tmp_path, arc, options):
    beam = replace(FAN, angles_deg=turn(180, arc))
    data = measured(beam, "reverse")
    assert np.array_equal(loaded(tmp_path, data, beam, **options).geometry.angles_deg, -beam.angles_deg)
    negated = loaded(tmp_path, data, beam, angles=-beam.angles_deg, **options)
    assert np.array_equal(negated.geometry.angles_deg, -beam.angles_deg) and not negated.warnings


def test_shared_noise_raises_the_weight_and_white_noise_does_not():
    exact = ctrecon.simulate(RANDOM, HALF)
    noise = np.random.default_rng(0).normal(0, 0.04, exact.shape)
    blurred = exact + ndimage.gaussian_filter1d(noise, 0.9, axis=1)
    white, heeded = ctrecon.reconstruct(exact + noise, HALF), ctrecon.reconstruct(blurred, HALF)
    assert white.settings["noise_sharing"] == 1 and heeded.settings["noise_sharing"] > 3
    unheeded = ctrecon.reconstruct(blurred, HALF, shared_noise=False, check_tv=False)
    assert error_of(heeded, RANDOM) < min(1.05 * error_of(white, RANDOM), 0.8 * error_of(unheeded, RANDOM))


def test_repairs_are_recorded_and_a_simulated_file_needs_no_options(cli):
    facts = cli.json("simulate random --size 96 --views 150 --photons 1e4 --faults spots=0.002,fade -o scan.h5")
    assert facts["faults"] == {"spots": 0.002, "fade": 0.2}
    settings = cli.json("reconstruct scan.h5 -o on.npy")["settings"]
    assert settings["repaired"]["spots"]["spot"] > 15 and "flux" in [step["step"] for step in settings["steps"]]
    assert cli.json("reconstruct scan.h5 --no-repairs -o off.npy")["settings"]["repaired"] == {}
    cli.refuses("simulate disc --faults spots -o other.h5", "--photons")
    cli.refuses("simulate disc --photons 1e4 --faults dust -o other.h5", "dust", "flicker")


def test_the_neutron_rods_are_uniform_and_without_cracks(shared):
    result = ctrecon.reconstruct(ctrecon.load(shared / "data/psi-neutron-spots/scan", angles="0..360", slices="12"))
    solid = ndimage.gaussian_filter(result.image, 3) > 0.6 * np.percentile(result.image, 97)
    inside = ndimage.binary_erosion(ndimage.binary_opening(solid, iterations=5), iterations=4)
    inside &= ndimage.maximum_filter(result.image, 9) < 1.3 * np.median(result.image[inside])  # not the can
    rods = result.image[inside]
    assert inside.sum() > 15_000 and rods.std() < 0.08 * rods.mean() and result.fit == "good"
    assert (rods < 0.7 * rods.mean()).mean() < 0.002


def test_the_walnut_turns_the_way_that_its_data_show(shared):
    lengths = {"beam": "cone", "source_origin": 210.66, "source_detector": 553.74, "pitch": 0.4, "bin": 2}
    for options in ({}, {"center": 127.5}, {"angles": "0..360"}):
        angles = ctrecon.load(shared / "data/walnut-cone/walnut_cone.npz", **lengths, **options).geometry.angles_deg
        assert angles[1] - angles[0] == pytest.approx(1.5, abs=0.01)


@given(st.integers(0, 999), st.integers(1, 12), st.floats(0, 1))
def test_gaps_are_filled_as_numpy_interpolates(seed, cells, share):
    draw = np.random.default_rng(seed)
    lines = np.where(draw.random((5, cells)) < share, np.nan, draw.normal(size=(5, cells)))
    for line, filled in zip(lines, fill_masked(lines), strict=True):
        known = np.flatnonzero(np.isfinite(line))
        assert np.allclose(filled, np.interp(np.arange(cells), known, line[known]) if len(known) else 0)


@given(st.integers(0, 999), st.sampled_from([1, 3, 5, 7, 9, 11]))
def test_running_medians_of_rows_do_not_mix(seed, length):
    rows = np.random.default_rng(seed).normal(size=(4, 15))
    assert np.array_equal(running_median(rows, length, carries_slope=False), ndimage.median_filter(rows, (1, length)))
