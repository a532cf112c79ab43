"""Circular cone scans by the direct methods, and volumes in slabs, regions and sections."""

import functools
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import BALLS, LOPSIDED, beam_of, distance, turn
from scipy.ndimage import map_coordinates

import ctrecon
from ctrecon.methods import auto
from ctrecon.methods.direct import window_layout
from ctrecon.methods.direct.fdk import Fdk
from ctrecon.methods.iterative import volume_layout
from geometry.kernels.columns import ROW_BORDER, Cone, Slab, allocate_scratch, backproject_columns
from geometry.kernels.vectors import LANES, WIDE
from geometry.kernels.wide_columns import allocate_wide_scratch, backproject_wide_columns
from geometry.orbits import orbit_of

SIZE = 40
CONE = beam_of("cone", SIZE, 120)
FIELD = {"size": SIZE, "depth": SIZE, "pixel_size": 2 / SIZE}
TRUTH = BALLS.digitize(SIZE, samples=3)


@pytest.mark.parametrize("lanes", sorted({8, LANES}))
@given(
    nearness=st.floats(0, 0.05),
    row_step=st.floats(0.88, 1.12),
    first=st.sampled_from([-16, 0, 8]),
    views=st.integers(1, 19),
    climb=st.floats(-0.2, 0.2),
    seed=st.integers(0, 9),
)
def test_the_kernel_is_plain_bilinear_backprojection(lanes, nearness, row_step, first, views, climb, seed):
    nearness = min(nearness, 0.04) if lanes == WIDE else nearness  # The wide kernel takes two rows a slice at most.
    generator, side, depth, reach = np.random.default_rng(seed), 16, 16, 64 + ROW_BORDER
    images, angles = generator.random((views, 60, 2 * reach), np.float32), generator.uniform(0, 7, 32)
    cone = Cone(nearness, 30.3, 1.1, 0.4, 3.2, row_step, (0.1, 10.0), 99.0, climb)
    slab, turns = (
        Slab(np.zeros((side, side, depth), np.float32), -7.5, 7.5, first),
        np.float32([np.cos(angles), np.sin(angles)]),
    )
    if lanes == WIDE:
        backproject_wide_columns(images, -reach, turns, cone, slab, 0, allocate_wide_scratch())
    else:
        backproject_columns(images, -reach, turns, cone, slab, 0, allocate_scratch(2 * reach))
    y, x, z = np.meshgrid(7.5 - np.arange(side), np.arange(side) - 7.5, first + np.arange(depth) - 3.2, indexing="ij")
    plain = 0
    for image, cos, sin in zip(images, *turns, strict=False):
        zoom = 1 / (1 + nearness * (y * cos - x * sin))
        places = [
            30.3 + 1.1 * zoom * (x * cos + y * sin),
            reach + 0.4 + row_step * zoom * z - climb * (y * cos - x * sin),
        ]
        plain = plain + zoom**2 * map_coordinates(image, places, order=1)
    assert np.abs(slab.sums - plain).max() < 1e-3 * plain.max()


def test_no_vector_of_the_direct_methods_leaves_its_array(tmp_path):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", __file__]
    done = subprocess.run([*command, "-k", "every_kind and not tv"], env=checked, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def sliding(beam, rows=1.5, cols=4.0, height=0.0):
    """As vectors, with a detector that is shifted anew for each view."""
    vectors, shifts = beam.vectors, np.random.default_rng(0).uniform(-1, 1, (2, beam.views, 1))
    vectors[:, 3:6] += rows * shifts[0] * vectors[:, 9:] + cols * shifts[1] * vectors[:, 6:9]
    vectors[:, [2, 5]] += height
    return ctrecon.VectorBeam(vectors=vectors, rows=beam.rows, cells=beam.cells, beam="cone")


SCANS = {
    "plain": CONE,
    "short": replace(CONE, angles_deg=turn(80, 225, 40)),
    "backward": replace(CONE, angles_deg=-turn(120, 360)),
    "offset": replace(CONE, cells=32, center=7.3, angles_deg=turn(180, 360)),
    "rolled": replace(CONE, tilt_deg=-7, center=22.6),
    "off-centre plane": replace(CONE, center_row=20.3),
    "fine rows": replace(CONE, rows=110, row_pitch=0.04, center_row=54.5),
    "coarse rows": replace(CONE, rows=36, row_pitch=0.13, center_row=17.5),
    "sliding": sliding(CONE),
    "sliding, rolled and raised": sliding(replace(CONE, tilt_deg=3, rows=60, center_row=34), height=0.2),
}


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize(("method", "most"), [("fbp", 0.135), ("fbp-tv", 0.085)])
def test_every_kind_of_circular_scan(name, method, most):
    result = ctrecon.reconstruct(ctrecon.simulate(BALLS, SCANS[name]), SCANS[name], method=method, **FIELD)
    most *= 1.5 if name == "short" else 1  # it measures fewer of the planes that pass the source's by
    assert distance(result.image, TRUTH) < most and result.fit != "poor"
    assert np.abs(np.argwhere(result.image > 2).mean(axis=0) - np.argwhere(TRUTH > 2).mean(axis=0)).max() < 0.15


def test_vectors_on_no_circle_are_refused():
    vectors = CONE.vectors
    vectors[:, [2, 5]] += np.linspace(0, 0.05, CONE.views)[:, None]
    beam = replace(sliding(CONE), vectors=vectors)
    assert orbit_of(beam) is None
    with pytest.raises(ctrecon.InputError, match="circular"):
        ctrecon.reconstruct(ctrecon.simulate(BALLS, beam), beam, method="fbp")


def test_density_holds_away_from_the_middle_plane(monkeypatch):
    ball = ctrecon.Phantom(shapes=[ctrecon.Shape(kind="ellipsoid", u=0.9, v=0.9, w=0.9, density=1)], width=2)
    beam = ctrecon.ConeBeam(
        angles_deg=turn(90, 360), rows=64, cells=64, pitch=0.07, source_origin=2.5, source_detector=5
    )

    def loss():
        image = ctrecon.reconstruct(ctrecon.simulate(ball, beam), beam, method="fbp").image
        return np.abs(1 - image[[14, 32, 49], 28:36, 28:36].mean(axis=(1, 2)))

    corrected = loss()
    monkeypatch.setattr(Fdk, "_lost_density", lambda _, weighted, rows: np.zeros(len(rows), np.float32))
    assert corrected.max() < 0.015 and loss()[[0, 2]].min() > 0.07


def test_restoration_beats_art_tv_on_a_dense_noisy_scan(monkeypatch):
    head, beam = (
        ctrecon.load_phantom("shepp-logan-3d"),
        beam_of("cone", 56, 100, rows=16, source_origin=6, source_detector=12),
    )
    run = functools.partial(ctrecon.reconstruct, ctrecon.simulate(head, beam, photons=2e3), beam, size=56, depth=10)
    swept = run()
    monkeypatch.setattr(auto, "_SMALL_VOLUME", 0)
    direct, truth = run(), head.digitize(56, depth=10, samples=3)
    assert [one.settings["method"] for one in (swept, direct)] == ["art-tv", "fbp-tv"]
    assert distance(direct.image, truth) < distance(swept.image, truth)


@pytest.fixture
def tall(tmp_path):
    beam = beam_of("cone", 24, 48, rows=72, tilt_deg=1.5, source_origin=8, source_detector=16)
    data = ctrecon.simulate(LOPSIDED, beam, photons=1e4) * np.linspace(0.5, 1, 72)[:, None]
    data[5, 30:33, 7] = np.nan
    np.save(tmp_path / "tall.npy", data)
    stated = {key: getattr(beam, key) for key in ("pitch", "center", "source_origin", "source_detector", "tilt_deg")}
    return functools.partial(
        ctrecon.load, tmp_path / "tall.npy", beam="cone", angles="0:360", axes="view,row,col", **stated
    )


def interrupted(after):
    def progress(fraction, note):
        if fraction >= after:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("method", ["fbp", "fbp-tv"])
def test_slabs_slices_and_regions_give_the_same_voxels(tall, tmp_path, monkeypatch, method):
    run = functools.partial(ctrecon.reconstruct, method=method)
    whole = run(tall(), threads=1)
    assert np.allclose(run(tall(slices="61:64")).image, whole.image[61:64], atol=1e-5)
    assert np.allclose(run(tall(), region="3:20,17:").image, whole.image[:, 3:20, 17:], atol=1e-5)
    monkeypatch.setattr(window_layout, "_CONE_SLAB", 16)
    monkeypatch.setattr(window_layout, "_THIN_CONE_SLAB", 8)
    with pytest.raises(KeyboardInterrupt):
        run(tall(), output=tmp_path / "out.tif", progress=interrupted(0.4))
    notes = []
    resumed = run(
        tall(), output=tmp_path / "out.tif", resume=True, threads=3, progress=lambda _, note: notes.append(note)
    )
    assert np.allclose(resumed.image, whole.image, atol=1e-5) and "Resuming: 32 of 72 slices are finished." in notes
    assert resumed.corrections == whole.corrections and "3 of" in whole.corrections[-1]


def test_a_few_slices_read_only_their_rows(tall, monkeypatch):
    scan, rows = tall(slices="60:64", repairs=False, refine="none"), set()
    read = type(scan.pipeline.frames.array).__getitem__
    monkeypatch.setattr(
        type(scan.pipeline.frames.array),
        "__getitem__",
        lambda self, index: rows.update(range(72)[index[1]]) or read(self, index),
    )
    ctrecon.reconstruct(scan, method="fbp")
    assert min(rows) > 26 and set(range(56, 68)) < rows


@pytest.mark.parametrize("kind", ["parallel", "flat"])
@pytest.mark.parametrize("method", ["fbp", "fbp-tv", "art-tv"])
def test_a_region_is_that_part_of_the_picture(cli, kind, method):
    beam = beam_of(kind, 140, 60)
    data, truth = ctrecon.simulate(LOPSIDED, beam, photons=1e4), np.ones((30, 8))
    whole, part = (
        ctrecon.reconstruct(data, beam, method=method, **more)
        for more in ({}, {"region": np.s_[100:130, 90:98], "truth": truth})
    )
    assert np.array_equal(part.image, whole.image[100:130, 90:98]) and part.settings["region"] == [[100, 130], [90, 98]]
    np.save("scan.npy", data)
    cli.refuses("reconstruct scan.npy --angles 0:180 -o out.npy --region 0:500,0:9", "148 x 148")


def helix():
    vectors = beam_of("cone", 24, angles_deg=turn(120, 4 * 360), rows=14).vectors
    vectors[:, [2, 5]] += np.linspace(-2, 2, 120)[:, None]
    return ctrecon.VectorBeam(vectors=vectors, rows=14, cells=32, beam="cone")


@pytest.mark.parametrize("beam", [beam_of("cone", 24, 16, rows=56, source_origin=8, source_detector=16), helix()])
def test_art_tv_runs_in_sections_where_the_volume_does_not_fit(tmp_path, monkeypatch, beam):
    tall = replace(BALLS, shapes=[replace(shape, w=2.5 * shape.w, z=2.5 * shape.z) for shape in BALLS.shapes])
    truth, notes = tall.digitize(24, 2 / 24, depth=48, samples=3), []
    run = functools.partial(ctrecon.reconstruct, ctrecon.simulate(tall, beam, photons=1e4), beam, size=24, depth=48)
    whole = run().image
    monkeypatch.setattr(volume_layout, "_needed_bytes", lambda plan, *_: 1e7 * plan.task.grid.depth)
    with pytest.raises(KeyboardInterrupt):
        run(memory="460M", output=tmp_path / "out.npy", progress=interrupted(0.7))
    resumed = run(memory="460M", output=tmp_path / "out.npy", resume=True, progress=lambda _, note: notes.append(note))
    assert any("slices at a time" in note for note in notes) and any("Resuming" in note for note in notes)
    assert np.array_equal(resumed.image, run(memory="460M").image)
    assert distance(resumed.image, truth) < 1.1 * distance(whole, truth)


@pytest.mark.parametrize("kind", ["cone", "parallel"])
def test_a_wide_plate_in_laminography(cli, kind):
    shapes = [ctrecon.Shape(kind="ellipsoid", u=140, v=140, w=4, density=0.04)]
    shapes += [ctrecon.Shape(kind="ellipsoid", x=x, y=2, z=1.5, u=2, v=2, w=2, density=0.04) for x in (5, -7)]
    plate, angles, climb = ctrecon.Phantom(shapes=shapes, width=32), np.deg2rad(turn(60, 360)), np.deg2rad(40)
    across = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    forward = np.cross((0, 0, 1), across)
    ray, up = np.cos(climb) * forward + (0, 0, np.sin(climb)), (0, 0, np.cos(climb)) - np.sin(climb) * forward
    vectors = np.c_[-150 * ray, 150 * ray, 2 * across, 2 * up] if kind == "cone" else np.c_[ray, 0 * ray, across, up]
    beam = ctrecon.VectorBeam(vectors=vectors, rows=32, cells=32, beam=kind)
    np.save("scan.npy", ctrecon.simulate(plate, beam, photons=1e5))
    line = "reconstruct scan.npy --axes view,row,col --angles 0:360 --laminography-deg 40 --depth 8 --center 15.5"
    line += " --beam cone --source-origin 150 --source-detector 300 --pitch 2" if kind == "cone" else ""
    facts = cli.json(line, "-o", "out.npy")
    assert distance(np.load("out.npy")[:, 6:26, 6:26], plate.digitize(20, 1, depth=8)) < 0.1
    assert "--depth" in facts["warnings"][0] and facts["fit"] != "poor"
    cli.refuses(line.replace("deg 40", "deg 95") + " -o other.npy", "90")


@pytest.mark.parametrize(
    "names", [("sid", "sdd", "du"), ("SOD", "SID", "pixel_pitch"), ("DSO", "DSD", "det_spacing_x")]
)
def test_distances_beside_an_array_are_read(tmp_path, names):
    arrays = {"sinogram": np.ones((CONE.views, 6, 8)), "angles": CONE.angles_deg}
    np.savez(
        path := tmp_path / "scan.npz", **arrays, **dict(zip(names, np.float32([210.66, 553.74, 0.4]), strict=True))
    )
    beam = ctrecon.load(path).geometry
    assert (beam.name, beam.source_origin, beam.source_detector, beam.row_pitch) == ("cone", 210.66, 553.74, 0.4)
    assert ctrecon.load(path, source_origin=100).geometry.source_origin == 100
    np.savez(path, **arrays, sdd=500)
    assert ctrecon.load(path).geometry.name == "parallel" and "sdd" in ctrecon.load(path).guesses[0]


def test_laminography_is_simulated_too(cli):
    assert "8 views" in cli("simulate shepp-logan-3d --size 12 --views 8 --laminography-deg 30 -o scan.h5").stdout
    assert ctrecon.load("scan.h5").geometry.vectors[:, 2] == pytest.approx(0.5)


def test_the_walnut_needs_no_options(shared):
    result = ctrecon.reconstruct(ctrecon.load(shared / "data/walnut-cone/walnut_cone.npz", slices="120:128"))
    assert (result.settings["method"], result.fit) == ("fbp-tv", "good")
    assert np.median(result.image[result.image > 0.03]) == pytest.approx(0.046, rel=0.15)
