"""A wrong geometry is named unasked and undone by --refine, and a right one is left alone."""

import re
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import PHOTONS, distance, error_of, turn
from scipy.spatial.transform import Rotation

import ctrecon
from ctrecon.calibrate.refine.parameters import TERMS, Course, corrected, displacements
from geometry.pose import Pose

COLUMNS, ROWS, SOURCE = 64, 28, 150.0


def _grains(is_flat):
    """A cylinder with grains and pores, in a field of 64 pixels of 1."""
    draw, shapes = np.random.default_rng(3), [ctrecon.Shape(kind="ellipse", u=27, v=24, density=0.012)]
    for _ in range(25 if is_flat else 45):
        place, (u, v, w) = 21 * np.sqrt(draw.random()) * np.exp(7j * draw.random()), draw.uniform(1.8, 4, 3)
        solid = {"kind": "ellipse"} if is_flat else {"kind": "ellipsoid", "z": draw.uniform(-10, 10), "w": w}
        shapes.append(ctrecon.Shape(x=place.real, y=place.imag, u=u, v=v, density=draw.choice([-0.01, 0.03]), **solid))
    return ctrecon.Phantom(shapes=shapes, width=COLUMNS, size=COLUMNS)


DISC, BLOCK = _grains(is_flat=True), _grains(is_flat=False)


def vectors(angles, beam="cone", distance=SOURCE, tilt_deg=0, out_of_plane_deg=0, slant_deg=0, rise=0, columns=COLUMNS):
    """The scanner of the manual's conventions, built from rotations."""
    u, _, v = Rotation.from_euler("yz", [-tilt_deg, slant_deg], degrees=True).apply(np.eye(3))
    rigs = []
    for angle, lift in zip(angles, np.linspace(-rise / 2, rise / 2, len(angles)), strict=True):
        first = [0, -distance, 0] if beam == "cone" else [0, 1, 0]
        rigs.append(Rotation.from_euler("xz", [out_of_plane_deg, angle], degrees=True).apply([first, -lift * v, u, v]))
    return ctrecon.VectorBeam(vectors=np.reshape(rigs, (-1, 12)), rows=ROWS, cells=columns, beam=beam)


def saved(path, integrals, angles):
    counts = (
        np.random.default_rng(0).poisson(PHOTONS * np.exp(-integrals)).reshape(len(angles), -1, integrals.shape[-1])
    )
    np.savez(path, projections=counts, theta=angles, flat=np.full(counts.shape[1:], PHOTONS))
    return path


def volume_scan(folder, beam, arc=360, true_arc=None, **truth):
    """The file of a misaligned scan, and the options that state an aligned one."""
    angles = turn(arc // 3, arc)
    real = angles.mean() + (angles - angles.mean()) * (true_arc or arc) / arc
    path = saved(folder / "scan.npz", ctrecon.simulate(BLOCK, vectors(real, beam, **truth), rays_per_cell=2), angles)
    distances = {"source_origin": SOURCE, "source_detector": SOURCE} if beam == "cone" else {}
    return path, {"beam": beam, "size": COLUMNS, **distances}


def middle_error(result):
    return distance(result.image[6:-6], BLOCK.digitize(COLUMNS, 1, depth=ROWS, samples=3)[6:-6])


def changed(scan):
    return {name: one for name, one in scan.refined.items() if one["changed"] and name not in ("center", "tilt")}


@pytest.mark.parametrize(
    ("beam", "name", "option", "value"),
    [
        ("cone", "arc", "arc", 368),
        ("cone", "distance", "distance", 115),
        ("cone", "out-of-plane", "out_of_plane_deg", 4),
        ("cone", "slant", "slant_deg", -7),
        ("cone", "drift", "drift", 3),
        ("parallel", "out-of-plane", "out_of_plane_deg", -4),
    ],
)
def test_a_fault_is_named_and_refined(tmp_path, beam, name, option, value):
    truth = {{"arc": "true_arc", "drift": "rise"}.get(option, option): value}
    path, stated = volume_scan(tmp_path, beam, **truth)
    as_stated, true = (
        ctrecon.reconstruct(ctrecon.load(path, **stated, **more), method="fbp-tv") for more in ({}, {option: value})
    )
    assert as_stated.fit == "poor" and re.search(rf"--refine \S*{name}", " ".join(as_stated.warnings))
    assert middle_error(true) < middle_error(as_stated)
    scan = ctrecon.load(path, **stated, refine="all")
    assert list(changed(scan)) == [name]
    assert scan.refined[name]["value"] == pytest.approx(value, abs=scan.refined[name]["uncertainty"])
    refined = ctrecon.reconstruct(scan, method="fbp-tv")
    assert refined.fit != "poor" and middle_error(refined) < 1.05 * middle_error(true)
    assert refined.settings["refined"] == scan.refined and refined.pixel_size == pytest.approx(1)


def test_three_faults_together_and_the_saved_geometry(cli):
    truth = {"distance": 190, "tilt_deg": 1.5, "slant_deg": 5}
    path, _ = volume_scan(Path(), "cone", true_arc=354, **truth)
    stated = f"--beam cone --source-origin {SOURCE} --source-detector {SOURCE}"
    first = cli.json(
        f"reconstruct {path} {stated} --refine all --method fbp -o first.npy --save-geometry rig.toml",
        "--save-settings",
        "run.toml",
    )
    assert "# slant_deg = " in Path("run.toml").read_text("utf-8")
    found = tomllib.loads(Path("rig.toml").read_text("utf-8"))
    for one in first["refined"].values():
        if one["key"] in truth | {"arc": 354}:
            assert (
                found[one["key"]]
                == one["value"]
                == pytest.approx((truth | {"arc": 354})[one["key"]], abs=one["uncertainty"])
            )
    again = cli.json(f"reconstruct {path} --geometry rig.toml --method fbp -o again.npy")
    assert again["fit"] == "good" and np.allclose(np.load("again.npy"), np.load("first.npy"), atol=1e-6)
    cli.refuses(f"info {path} {stated} --save-geometry rig.toml", "--overwrite")
    cli.refuses(f"info {path} {stated} --save-geometry rig.txt", ".toml")


@pytest.mark.parametrize(("beam", "arc"), [("cone", 360), ("parallel", 180)])
def test_a_right_geometry_is_left_alone(tmp_path, beam, arc):
    path, stated = volume_scan(tmp_path, beam, arc)
    plain, refined = (ctrecon.load(path, **stated, **more) for more in ({}, {"refine": "all"}))
    assert not changed(refined) and refined.geometry == plain.geometry
    assert ctrecon.reconstruct(plain, method="fbp").fit == "good"


def test_a_ball_in_a_wide_cone_does_not_pull_the_source_away(tmp_path):
    shapes = [ctrecon.Shape(kind="ellipsoid", u=0.9, v=0.9, w=0.85, density=1)]
    shapes += [ctrecon.Shape(kind="ellipsoid", x=x, y=0.2, u=0.06, v=0.06, w=0.06, density=-1) for x in (-0.5, 0.6)]
    cone = {"pitch": 4.4 / 96, "source_origin": 4, "source_detector": 8}
    beam = ctrecon.ConeBeam(angles_deg=turn(120, 360), rows=96, cells=96, **cone)
    integrals = ctrecon.simulate(ctrecon.Phantom(shapes=shapes, width=2), beam, rays_per_cell=1)
    assert not changed(
        ctrecon.load(saved(tmp_path / "scan.npz", integrals, beam.angles_deg), beam="cone", **cone, refine="all")
    )


def test_a_few_slices_get_the_geometry_of_the_whole(tmp_path):
    path, stated = volume_scan(tmp_path, "parallel", true_arc=366, rise=2)
    whole, part = (ctrecon.load(path, **stated, refine="all", slices=slices) for slices in (None, "12:14"))
    assert whole.refined == part.refined and list(changed(part)) == ["arc", "drift"]
    assert np.allclose(part.projections, whole.projections[:, 12:14], atol=1e-6)


def test_the_angle_and_the_centre_of_a_laminography_are_refined(tmp_path):
    parts = np.random.default_rng(0).uniform([-38, -38, -4, 1, 1, 1], [38, 38, 4, 3, 4, 2], (150, 6))
    shapes = [ctrecon.Shape(kind="ellipsoid", density=0.05, **dict(zip("xyzuvw", one, strict=True))) for one in parts]
    angles = turn(180, 360)
    beam = ctrecon.VectorBeam(
        vectors=vectors(angles, "parallel", out_of_plane_deg=30).vectors, rows=72, cells=96, beam="parallel"
    )
    path = saved(
        tmp_path / "scan.npz", ctrecon.simulate(ctrecon.Phantom(shapes=shapes, width=96), beam, rays_per_cell=1), angles
    )
    found = ctrecon.load(path, laminography_deg=27, center=48.5, depth=16, refine="centre,laminography").refined
    assert found["out-of-plane"]["key"] == "laminography_deg"
    for name, true in {"out-of-plane": 30, "center": 47.5}.items():
        assert found[name]["value"] == pytest.approx(true, abs=min(found[name]["uncertainty"], 0.5))


def slice_scan(folder, true_angles, angles, **fan):
    kind = ctrecon.FanBeam if fan else ctrecon.ParallelBeam
    return saved(
        folder / "scan.npz", ctrecon.simulate(DISC, kind(angles_deg=true_angles, cells=COLUMNS, **fan)), angles
    )


@pytest.mark.parametrize("true_arc", [160, 176, 186, 195])
def test_the_arc_of_a_half_turn(tmp_path, true_arc):
    path = slice_scan(tmp_path, turn(90, true_arc, (180 - true_arc) / 2), turn(90))
    as_stated, refined = (ctrecon.reconstruct(ctrecon.load(path, **more)) for more in ({}, {"refine": "arc"}))
    assert as_stated.fit == "poor" and "--refine arc" in " ".join(as_stated.warnings)
    found = refined.settings["refined"]["arc"]
    # The half turn of a nearly round object is found too short, by more than its uncertainty.
    assert found["stated"] == 180 and found["value"] == pytest.approx(true_arc, abs=2)
    assert error_of(refined, DISC) < 0.8 * error_of(as_stated, DISC)


def test_only_what_is_asked_for_is_changed(tmp_path):
    path = slice_scan(tmp_path, turn(100, 366, -3), turn(100, 360), source_origin=110, source_detector=110)
    stated = {"beam": "fan", "source_origin": 150, "source_detector": 150}
    assert ctrecon.load(path, **stated).geometry.source_origin == 150
    beam = ctrecon.load(path, **stated, refine=["arc"]).geometry
    assert beam.source_origin == 150 and np.ptp(beam.angles_deg) > 360
    assert "--refine" not in " ".join(ctrecon.reconstruct(ctrecon.load(path, **stated, refine="none")).warnings)


@pytest.mark.parametrize("arc", [180, 360])
def test_a_centred_pipe_determines_no_arc(tmp_path, arc):
    pipe = ctrecon.Phantom(
        shapes=[ctrecon.Shape(kind="ellipse", u=r, v=r, density=d) for r, d in ((25, 0.03), (18, -0.03))], width=COLUMNS
    )
    beam = ctrecon.ParallelBeam(angles_deg=turn(120, arc), cells=COLUMNS)
    scan = ctrecon.load(saved(tmp_path / "scan.npz", ctrecon.simulate(pipe, beam), beam.angles_deg), refine="arc")
    assert scan.refined["arc"] == {
        "key": "arc",
        "stated": arc,
        "value": arc,
        "uncertainty": None,
        "determined": False,
        "changed": False,
    }
    assert "left as stated: arc" in " ".join(scan.assumptions)


def test_radians_that_are_called_degrees(cli):
    cli.json("simulate random --size 64 --views 80 --photons 1e4 --faults radians -o scan.h5")
    assert "--angle-unit rad" in " ".join(cli.json("reconstruct scan.h5 -o wrong.npy")["warnings"])
    assert np.allclose(ctrecon.load("scan.h5", refine="arc").geometry.angles_deg, turn(80))


def test_a_coil_that_seems_to_climb_is_not_taken_for_a_sideways_axis(tmp_path):
    places = [(25 * np.cos(k / 8), 25 * np.sin(k / 8), k / 6) for k in range(-100, 100)]
    coil = [ctrecon.Shape(kind="ellipsoid", x=x, y=y, z=z, u=3, v=3, w=2, density=0.02) for x, y, z in places]
    beam = vectors(turn(120, 360), "parallel", out_of_plane_deg=4)
    integrals = ctrecon.simulate(ctrecon.Phantom(shapes=coil, width=COLUMNS), beam, rays_per_cell=1)[:, 2:-2]
    assert ctrecon.load(saved(tmp_path / "scan.npz", integrals, turn(120, 360)), refine="tilt").rows == ROWS - 4


def test_an_axis_across_the_images(tmp_path):
    integrals = ctrecon.simulate(BLOCK, vectors(turn(60), "parallel", columns=COLUMNS), rays_per_cell=2)
    upright = ctrecon.load(saved(tmp_path / "upright.npz", integrals, turn(60)))
    path = saved(
        tmp_path / "sideways.npz", np.pad(integrals, ((0, 0), (4, 4), (0, 0)), "edge").swapaxes(1, 2), turn(60)
    )
    result = ctrecon.reconstruct(ctrecon.load(path), method="fbp")
    assert result.fit == "poor" and "across the images" in " ".join(result.warnings)
    turned = ctrecon.load(path, refine="tilt")
    assert distance(turned.projections[:, 4:-4], upright.projections) < 0.05


@pytest.mark.parametrize(
    "truth", [{"slant_deg": 8}, {"out_of_plane_deg": -5}, {"tilt_deg": 3, "slant_deg": -6, "out_of_plane_deg": 4}]
)
def test_a_cone_beam_has_the_rays_of_its_angles_and_fdk_follows_them(truth):
    stated = {
        "angles_deg": turn(90, 360),
        "rows": ROWS,
        "cells": COLUMNS,
        "source_origin": SOURCE,
        "source_detector": SOURCE,
    }
    beams = ctrecon.ConeBeam(**stated), ctrecon.ConeBeam(**stated, **truth)
    assert np.allclose(beams[1].vectors, vectors(turn(90, 360), **truth).vectors)
    aligned, askew = (ctrecon.reconstruct(ctrecon.simulate(BLOCK, beam), beam, method="fbp") for beam in beams)
    assert middle_error(askew) < 1.25 * middle_error(aligned)


@pytest.mark.parametrize(
    ("fault", "truth"),
    [
        ("distance=-0.2", {"distance": 120}),
        ("out-of-plane=3", {"out_of_plane_deg": 3}),
        ("slant=5", {"slant_deg": 5}),
        ("rise=2", {"rise": 2}),
    ],
)
def test_simulated_faults_are_the_manuals(fault, truth):
    beam = ctrecon.ConeBeam(
        angles_deg=turn(5, 360), rows=ROWS, cells=COLUMNS, source_origin=SOURCE, source_detector=SOURCE
    )
    expected = ctrecon.simulate(BLOCK, vectors(beam.angles_deg, **truth))
    assert distance(ctrecon.simulate(BLOCK, beam, faults=fault), expected) < 0.2 * distance(
        ctrecon.simulate(BLOCK, beam), expected
    )


@given(st.sampled_from(TERMS), st.floats(-5, 5), st.floats(-1.5, 1.5), st.floats(-3, 3))
def test_each_terms_displacement_is_the_derivative_of_the_projection(term, tilt_deg, slant_deg, out_of_plane_deg):
    askew = {"tilt_deg": tilt_deg, "slant_deg": slant_deg, "out_of_plane_deg": out_of_plane_deg}
    pose = Pose.of(
        ctrecon.ConeBeam(
            angles_deg=turn(12, 360), rows=ROWS, cells=COLUMNS, source_origin=SOURCE, source_detector=SOURCE, **askew
        )
    )
    course, points = Course.of(pose.angles_deg), np.array([[20, -9, 6], [-4, 17, -10]], np.float32)
    step = (np.array(TERMS) == term) * {"arc": 1e-3, "distance": 1e-4}.get(term, 0.1)
    more, less = (
        np.array(one.places(one.project(points))) for one in (corrected(pose, course, s * step) for s in (1, -1))
    )
    foreseen = np.array(displacements(pose, course, points, pose.project(points)))[:, :, TERMS.index(term)] * step.sum()
    assert distance(foreseen, (more - less) / 2) < 0.25  # Products of two small angles are neglected.


@pytest.mark.parametrize("vary", ["arc=356,364", "distance=120,180", "out-of-plane=0,3", "slant=-5,5", "drift=0,3"])
def test_each_parameter_can_be_swept(cli, vary):
    cli.json(
        "simulate shepp-logan-3d --size 24 --views 30 --beam cone --source-origin 4 --source-detector 8 -o scan.h5"
    )
    facts = cli.json(f"preview scan.h5 --method fbp --vary {vary.replace('120,180', '3,5')} -o look.png")
    assert len(set(facts["commands"])) == len(facts["values"]) == 2


def test_options_that_do_not_suit_the_scan_are_refused(cli):
    cli.json("simulate disc --size 40 --views 40 -o scan.h5")
    for options, words in {
        "--refine focus": "focus",
        "--refine none,arc": "none",
        "--refine distance": "no distance",
        "--distance 40": "parallel",
        "--slant-deg 2": "parallel",
        "--out-of-plane-deg 30": "--laminography-deg",
        "--arc 0": "--arc",
        "--drift 1,2,3": "ROWS,COLUMNS",
        "--drift 5": "off their 1 rows",
    }.items():
        cli.refuses(f"reconstruct scan.h5 -o out.npy {options}", words)
    cli.refuses("preview scan.h5 --refine all --vary arc=178,182 -o look.png", "--refine", "--arc")
    with h5py.File("scan.h5") as file:
        np.save("views.npy", file["exchange/data"][:10])
    assert "too few views" in " ".join(ctrecon.load("views.npy", angles="0:180", refine="all").warnings)


def test_spoiled_values_of_the_walnut_come_back(shared):
    path = shared / "data/walnut-cone/walnut_cone.npz"
    own = ctrecon.load(path, refine="all").refined
    spoiled = ctrecon.load(
        path, refine="all", distance=1.2 * own["distance"]["stated"], arc=0.99 * own["arc"]["stated"]
    )
    for name in ("distance", "arc"):
        assert spoiled.refined[name]["changed"]
        assert spoiled.refined[name]["value"] == pytest.approx(
            own[name]["value"], abs=spoiled.refined[name]["uncertainty"]
        )
