"""Arrays in `load`, the steps as functions, `ctrecon prepare`, voxel volumes in a cone beam, and the mask."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scenes import BALLS, RANDOM, beam_of, distance

import ctrecon

BEAM = beam_of("parallel", 64, 90, center=37.3)
ANGLES = BEAM.angles_deg
EXACT = ctrecon.simulate(RANDOM, BEAM, rows=3)
NOISY = ctrecon.simulate(RANDOM, BEAM, rows=3, photons=1e4)


def test_raw_counts_in_memory_are_treated_as_their_file_is(tmp_path):
    flat = np.random.default_rng(0).uniform(8000, 12000, (3, 72))
    counts, options = (
        np.rint(90 + (flat - 90) * np.exp(-NOISY)).astype("u2"),
        {"flat": flat, "dark": 90, "angles": ANGLES},
    )
    np.save(tmp_path / "scan.npy", counts)
    counts.flags.writeable = False
    ours, theirs = (ctrecon.load(source, **options) for source in (counts, tmp_path / "scan.npy"))
    assert ours.guesses == theirs.guesses and ours.center == pytest.approx(37.3, abs=0.15)
    assert np.array_equal(*(ctrecon.reconstruct(scan, method="fbp").image for scan in (ours, theirs)))


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (None, {}, "NoneType"),
        (np.ones(5), {}, r"shape \(5,\)"),
        (np.ones((0, 5)), {}, "must be an array"),
        ([[1, 2], [3]], {}, "this list"),
        (NOISY * 1j, {}, "real numbers"),
        (NOISY, {}, "The array gives no angles"),
        (NOISY, {"angles": ANGLES, "dataset": "a"}, "dataset is for files"),
    ],
)
def test_what_is_no_scan_is_refused(source, options, cause):
    with pytest.raises(ctrecon.InputError, match=cause):
        ctrecon.load(source, **options)


@given(seed=st.integers(0, 99), frames=st.integers(1, 3), is_flat=st.booleans())
def test_normalize_is_the_formula(seed, frames, is_flat):
    generator, image = np.random.default_rng(seed), (7,) if is_flat else (2, 7)
    counts, flats, darks = (
        generator.uniform(*ends, (n, *image))
        for n, ends in ((6, (200, 900)), (frames, (1000, 1100)), (frames, (0, 50)))
    )
    expected = (counts - darks.mean(0)) / (flats.mean(0) - darks.mean(0))
    assert np.allclose(ctrecon.normalize(counts, flats, darks), -np.log(expected), atol=1e-5)
    assert np.allclose(ctrecon.normalize(counts, flats, darks, logarithm=False), expected, atol=1e-5)


def test_zingers_go_and_nothing_else_changes():
    hit = NOISY.copy()
    hit[[5, 40], [0, 2], [20, 50]] -= 1
    masked, filled = (ctrecon.remove_zingers(hit, ANGLES, keep_masked=keeps) for keeps in (True, False))
    assert np.array_equal(np.isnan(masked), hit != NOISY) and np.abs(filled - NOISY).max() < 0.1
    assert np.array_equal(filled[hit == NOISY], NOISY[hit == NOISY])


@pytest.mark.parametrize("ring_filter", [None, "sorting:5"])
def test_stripes_go_as_in_load(ring_filter):
    stripes = np.zeros((3, 72), "f4")
    stripes[[0, 1, 2], [20, 31, 50]] = 0.1
    cleaned = ctrecon.remove_rings(NOISY + stripes, ANGLES, ring_filter=ring_filter, keep_masked=True)
    assert np.abs((cleaned - EXACT).mean(axis=0)[stripes > 0]).max() < 0.04
    named = {"ring_filter": ring_filter} if ring_filter else {"rings": True}
    assert np.array_equal(cleaned, ctrecon.load(NOISY + stripes, angles=ANGLES, repairs=False, **named).projections)


def test_phase_retrieval_is_paganins_filter():
    columns = np.arange(256)
    ripple = 0.01 * np.cos(np.pi * 32 * (columns + 0.5) / 256)
    ours = ctrecon.retrieve_phase(
        -np.log(np.tile(0.9 + ripple, (9, 1))), phase=100, energy=20, propagation="50mm", pitch="2um"
    )
    gain = 1 / (1 + np.pi * (1.23984e-9 / 20) * 0.05 * 100 * (32 / 512 / 2e-6) ** 2)
    assert gain < 0.6 and np.allclose(np.exp(-ours), 0.9 + gain * ripple, atol=2e-5)


def test_find_center():
    assert ctrecon.find_center(NOISY[:, 0], ANGLES) == pytest.approx(37.3, abs=0.15)
    fan = beam_of("flat", 64, 120, center=33.6)
    lengths = {key: getattr(fan, key) for key in ("pitch", "source_origin", "source_detector")}
    found = ctrecon.find_center(ctrecon.simulate(RANDOM, fan), fan.angles_deg, beam="fan", **lengths)
    assert found == pytest.approx(33.6, abs=0.15)
    for data, angles, cause in ((0 * NOISY, ANGLES, "cannot be found"), (NOISY, ANGLES[1:], "one angle for each")):
        with pytest.raises(ctrecon.InputError, match=cause):
            ctrecon.find_center(data, angles)


def test_reconstruct_warns_of_counts_and_of_nothing_else():
    tube = ctrecon.Phantom(
        shapes=[ctrecon.Shape(kind="ellipse", u=r, v=r, density=d) for r, d in ((1.1, 1), (1, -1))], width=2, size=64
    )
    for data, is_counts in (
        *((scale * np.exp(-NOISY), True) for scale in (1, 3e4)),
        *((data, False) for data in (NOISY, 900 * EXACT, EXACT[..., 25:50], ctrecon.simulate(tube, BEAM))),
    ):
        beam = ctrecon.ParallelBeam(angles_deg=ANGLES, cells=data.shape[-1])
        assert (
            any("like counts" in text for text in ctrecon.reconstruct(data, beam, method="fbp").warnings) == is_counts
        )


@pytest.mark.parametrize(
    "made", ["--rows 6 --faults zingers=0.002,fade", "--beam cone --source-origin 6 --source-detector 12 --tilt-deg 2"]
)
def test_prepared_projections_give_the_volume_of_their_scan(cli, made):
    cli.json(f"simulate shepp-logan-3d --size 48 --views 60 --photons 1e4 {made} -o scan.h5")
    options, expected = "--bin 2 --hardening 1,0.1", ctrecon.load("scan.h5", bin=2, hardening="1,0.1").read()
    cli.json(f"reconstruct scan.h5 {options} --method fbp -o whole.npy")
    (
        cli.json(f"prepare scan.h5 {options} -o p.h5"),
        cli.json(f"prepare scan.h5 {options} -o p.tif --save-geometry p.toml"),
    )
    assert np.array_equal(ctrecon.load("p.h5", repairs=False).read(), expected, equal_nan=True)
    stack = tifffile.imread("p.tif")
    assert np.isfinite(stack).all() and np.array_equal(stack[np.isfinite(expected)], expected[np.isfinite(expected)])
    for line in ("p.h5", "p.tif --geometry p.toml"):
        cli.json(f"reconstruct {line} --no-repairs --method fbp -o again.npy --overwrite")
        assert distance(np.load("again.npy"), np.load("whole.npy")) < 1e-4
    cli.refuses("prepare scan.h5 -o p.h5", "--overwrite"), cli.refuses("prepare scan.h5 -o p.png", ".h5, .tif or .npy")


def test_a_prepared_scan_of_version_2_keeps_an_unknown_handedness():
    result = ctrecon.reconstruct(ctrecon.load(Path(__file__).parent / "samples/scan-2.h5"), method="fbp")
    assert result.settings["handedness"] == "unknown" and result.settings["center"] == 4.25


@given(corner=st.tuples(*[st.integers(0, 5)] * 3), tilt=st.floats(-20, 20), is_parallel=st.booleans())
def test_a_block_of_voxels_projects_as_the_box_that_it_is(corner, tilt, is_parallel):
    beam = beam_of(
        "cone", 12, 5, pixel=0.5, rows=14, tilt_deg=tilt, center=9.31, out_of_plane_deg=3, angles_deg=[3, 50, 170]
    )
    if is_parallel:
        vectors = beam.vectors * np.repeat([-1, 0, 0.5, 0.5], 3)
        beam = ctrecon.VectorBeam(vectors=vectors, rows=14, cells=20, beam="parallel")
    (k, j, i), volume = corner, np.zeros((8, 10, 12))
    volume[k : k + 2, j : j + 3, i : i + 4] = 1
    box = ctrecon.Shape(kind="rectangle", x=(i - 4) / 2, y=(3.5 - j) / 2, z=(k - 3) / 2, u=1, v=0.75, w=0.5, density=1)
    exact = ctrecon.simulate(ctrecon.Phantom(shapes=[box], width=6, size=12), beam, rays_per_cell=2)
    assert np.abs(ctrecon.simulate(volume, beam, pixel_size=0.5) - exact).max() < 1e-4


def test_the_voxel_projector_its_adjoint_and_its_matrix_agree():
    beam, generator = beam_of("cone", 8, 6, rows=7), np.random.default_rng(0)
    projector = ctrecon.Projector(beam, size=8, depth=5, basis="pixel")
    x, y, matrix = generator.random(320), generator.random(projector.shape[0]), projector.to_sparse()
    assert np.allclose(projector @ x, matrix @ x, atol=1e-5) and np.allclose(projector.T @ y, matrix.T @ y, atol=1e-4)
    assert np.array_equal(projector @ x, ctrecon.simulate(projector.to_image(x), beam).ravel())
    assert np.allclose(projector.centers[[0, -1]], [[-0.875, 0.875, -0.5], [0.875, -0.875, 0.5]])


def test_the_command_scans_a_volume_in_a_cone_beam(cli):
    np.save("truth.npy", truth := BALLS.digitize(24, depth=20))
    cli.json("simulate truth.npy --beam cone --source-origin 100 --source-detector 200 --views 60 -o scan.h5")
    cli.json("reconstruct scan.h5 --method fbp -o out.npy")
    assert distance(np.load("out.npy"), truth) < 0.2


def test_the_mask_zeroes_the_outside_and_changes_nothing_else():
    plain, masked = (ctrecon.reconstruct(NOISY, BEAM, method="fbp", mask=mask) for mask in (None, 0.5))
    is_inside = np.hypot(*np.mgrid[:72, :72] - 35.5) <= 18
    assert np.array_equal(masked.image, plain.image * is_inside) and masked.fit == plain.fit
    part = ctrecon.reconstruct(NOISY, BEAM, method="fbp", mask=0.5, region="10:40,30:70")
    assert np.array_equal(part.image, masked.image[:, 10:40, 30:70])
    with pytest.raises(ctrecon.InputError, match="mask"):
        ctrecon.reconstruct(NOISY, BEAM, mask=0)
