"""Cone beams and freely oriented views."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scenes import BALLS, LOPSIDED, beam_of, distance, turn
from scipy.spatial.transform import Rotation

import ctrecon
from phantoms.rock import rock

TRUTH = BALLS.digitize()
CONE = beam_of("cone", 24, 40)
FIELD = {"size": 24, "depth": 24, "pixel_size": 2 / 24}


def test_a_ball_casts_its_shadow_where_the_conventions_say():
    ball = ctrecon.Phantom(shapes=[ctrecon.Shape(kind="ellipsoid", x=3, y=-4, z=5, u=1, v=1, w=1, density=1)], width=20)
    beam = ctrecon.ConeBeam(angles_deg=[0, 90], rows=41, cells=41, source_origin=44, source_detector=80)
    peaks = [np.unravel_index(view.argmax(), view.shape) for view in ctrecon.simulate(ball, beam)]
    assert peaks == [(20 + 10, 20 + 6), (20 + 10, 20 - 8)]
    assert np.unravel_index(ball.digitize(21, 1).argmax(), (21,) * 3) == (10 + 5, 10 + 4, 10 + 3)


@pytest.mark.parametrize(("method", "most"), [("art-tv", 0.1), ("art", 0.17), ("sart", 0.17), ("fbp", 0.2)])
@pytest.mark.parametrize("beam", [CONE, replace(CONE, center=13.2, center_row=17.1, tilt_deg=6, row_pitch=0.15)])
def test_all_three_axes_are_right(method, most, beam):
    volume = ctrecon.reconstruct(ctrecon.simulate(BALLS, beam), beam, method=method, **FIELD).image
    assert distance(volume, TRUTH) < most
    assert np.abs(np.argwhere(volume > 2).mean(axis=0) - np.argwhere(TRUTH > 2).mean(axis=0)).max() < 0.2


@pytest.mark.parametrize(("method", "most"), [("fbp", 1e-3), ("art", 0.06), ("art-tv", 0.06)])
def test_a_long_object_agrees_with_the_fan_beam_and_has_clean_ends(method, most):
    beam = beam_of("cone", 32, 60, rows=21)
    volume = ctrecon.reconstruct(ctrecon.simulate(LOPSIDED, beam), beam, method=method, size=32).image
    fan = beam.middle_plane()
    plane = ctrecon.reconstruct(ctrecon.simulate(LOPSIDED, fan, rays_per_cell=2), fan, method=method, size=32).image
    assert distance(volume[10], plane) < most
    # The corners of the outermost slices lie outside the cone. Only TV can fill them in.
    end = 0 if method == "art-tv" else 2
    assert distance(volume[[end, -1 - end]], np.stack([plane] * 2)) < 0.1


def helix():
    vectors = beam_of("cone", 24, angles_deg=turn(90, 1080), rows=14).vectors
    vectors[:, [2, 5]] += np.linspace(-1, 1, 90)[:, None]
    return ctrecon.VectorBeam(vectors=vectors, rows=14, cells=32, beam="cone")


def scattered():
    ray, u, v = Rotation.random(40, 0).as_matrix().transpose(1, 0, 2)
    return ctrecon.VectorBeam(vectors=np.hstack([ray, 0 * ray, u / 12, v / 12]), rows=26, cells=28, beam="parallel")


@pytest.mark.parametrize("beam", [helix(), scattered()])
def test_free_views_from_a_geometry_file(cli, beam):
    np.save("views.npy", ctrecon.simulate(BALLS, beam))
    np.savetxt("vectors.txt", beam.vectors)
    with open("scan.toml", "w") as file:
        file.write(f'beam = "{beam.beam}"\nvectors = "vectors.txt"\nsize = 24\ndepth = 24\n')
    cli.json("reconstruct views.npy --geometry scan.toml -o out.npy --report out.html")
    assert distance(np.load("out.npy"), TRUTH) < 0.1


def test_the_centre_is_found_and_slices_are_cropped(cli):
    beam = beam_of("cone", 32, 60, center=22.3)
    np.save("views.npy", ctrecon.simulate(BALLS, beam))
    line = "reconstruct views.npy --method fbp --beam cone --angles 0:360"
    line += " --pitch 0.125 --source-origin 4 --source-detector 8"
    assert cli.json(line, "-o", "all.npy")["center"] == pytest.approx(22.3, abs=0.25)
    cli.json(line, "-o", "some.npy", "--slices", "11:14")
    assert np.array_equal(np.load("some.npy"), np.load("all.npy")[11:14])
    cli.refuses(f"{line} -o big.npy --size 20000 --pixel-size 0.0001", "Pixels")
    cli.refuses(f"{line} -o big.npy --size 4000 --depth 90 --pixel-size 0.001 --memory 1G", "--bin")


def test_the_nikon_view_shows_the_notched_rod(shared, tmp_path):
    folder = shared / "data/nikon-radiogram"
    view = tifffile.imread(folder / "radiogram.tif").reshape(125, 16, 125, 16).mean(axis=(1, 3)).astype(np.uint16)
    changes = {"Projections": 60, "AngularStep": 6} | {
        f"DetectorPixel{key}": value for key, value in (("sX", 125), ("sY", 125), ("SizeX", 3.2), ("SizeY", 3.2))
    }
    lines = [line.partition("=") for line in (folder / "settings.xtekct").read_text().splitlines()]
    (tmp_path / "rod.xtekct").write_text(
        "\n".join(f"{key}{sign}{changes.get(key, value)}" for key, sign, value in lines)
    )
    tifffile.imwrite(tmp_path / "rod_0001.tif", view)
    for number in range(2, 61):
        shutil.copy(tmp_path / "rod_0001.tif", tmp_path / f"rod_{number:04d}.tif")
    result = ctrecon.reconstruct(ctrecon.load(tmp_path, size=64), cycles=5)
    for row, width in ((700, 10.0), (1000, 5.4)):
        area = (result.image[row // 16] > 0.018).sum() * result.pixel_size**2
        assert 2 * np.sqrt(area / np.pi) == pytest.approx(width, abs=0.35)
    assert result.image[[0, 1, -2, -1], 24:40, 24:40].mean(axis=(1, 2)) == pytest.approx(0.043, rel=0.1)
    assert result.image[700 // 16, 24:40, 24:40].mean() == pytest.approx(0.043, rel=0.1)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_nikon_folder_turns_the_way_that_its_data_show(cli, sense):
    beam = beam_of("cone", 24, angles_deg=turn(90, 360 * sense), center=16.4)
    for number, view in enumerate(ctrecon.simulate(BALLS, beam), 1):
        tifffile.imwrite(f"part_{number:04d}.tif", np.rint(60000 * np.exp(-view)).astype(np.uint16))
    with open("part.xtekct", "w") as file:
        file.write(
            "[XTekCT]\nName=part\nProjections=90\nAngularStep=4\nSrcToObject=4\nSrcToDetector=8\nWhiteLevel=60000\n"
        )
        file.write(f"InitialAngle=0\nDetectorPixelSizeX={beam.pitch}\nDetectorPixelSizeY={beam.pitch}\n")
    scan = ctrecon.load("part.xtekct")
    assert distance(ctrecon.reconstruct(scan, **FIELD).image, TRUTH) < 0.1 and not scan.warnings
    assert "other way" in ctrecon.load("part.xtekct", angles=-beam.angles_deg).warnings[0]


@pytest.mark.parametrize("beam", [CONE, replace(CONE, center=13.2, center_row=17.1, tilt_deg=6, row_pitch=0.15)])
def test_a_circular_scan_starts_from_its_direct_picture(monkeypatch, beam):
    projections = ctrecon.simulate(BALLS, beam)
    projections[3] = projections[7, 10:14, 12] = np.nan

    def errors():
        history = ctrecon.reconstruct(projections, beam, method="art-tv", truth=TRUTH, **FIELD).history
        return [entry["nmad"] for entry in history]

    started = errors()
    monkeypatch.setattr("ctrecon.methods.iterative.solver.direct_start", lambda *_: None)
    from_nothing = errors()
    assert started[0] < 0.8 * from_nothing[0] and len(started) < len(from_nothing)
    assert started[-1] < 1.02 * from_nothing[-1]


def test_a_long_object_stops_when_its_picture_rests():
    beam, field = beam_of("cone", 32, 30, rows=34), {"size": 32, "depth": 32, "pixel_size": 2 / 32}
    projections = ctrecon.simulate(rock(3), beam, photons=1e4)
    stopped, late = (ctrecon.reconstruct(projections, beam, method="art-tv", cycles=n, **field) for n in (None, 40))
    assert len(stopped.history) <= 10 and distance(stopped.image, late.image) < 0.015
