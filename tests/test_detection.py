"""Detection limits: the test objects' projections, and the limits beside those of real pores."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import beam_of

import ctrecon
from geometry.shadows import Solid, shadow_of

SIZE, ROWS, LEVEL, RADII = 80, 14, 0.02, (0.6, 1.0, 1.6, 2.4)


@given(
    kind=st.sampled_from(["parallel", "flat", "arc", "cone", "tilted"]),
    is_box=st.booleans(),
    place=st.tuples(st.floats(-14, 14), st.floats(-14, 14), st.floats(-1, 1)),
)
def test_a_shadow_is_the_simulated_projection_of_the_same_shape(kind, is_box, place):
    (x, y, z), is_cone = place, kind in ("cone", "tilted")
    more = {"rows": 21, "tilt_deg": 3 * (kind == "tilted")} if is_cone else {}
    beam = beam_of("cone" if is_cone else kind, 48, 7, pixel=1, center=26.3, **more)
    halves = (6, 0.5, 30 - 26 * is_cone) if is_box else (2.2,) * 3
    shape = ctrecon.Shape(
        kind="rectangle" if is_box else "ellipsoid", x=x, y=y, z=z, density=1, **dict(zip("uvw", halves, strict=True))
    )
    exact = ctrecon.simulate(ctrecon.Phantom(shapes=[shape], width=48, size=48), beam, rows=21, rays_per_cell=12)
    middle = np.array([x, y, z + 10 * (not is_cone)])
    shadow, ours = shadow_of(Solid(middle, np.array(halves, float), is_box), beam, 1, 0, lambda _: 0), 0 * exact
    for row in range(21):
        shadow.add_to(ours[:, row], row)
    assert np.abs(ours - exact).sum() < (0.12 if is_box and is_cone else 0.05) * exact.sum()
    assert ours.sum() == pytest.approx(exact.sum(), rel=0.08 if is_box and is_cone else 0.02)


def porous_scan(kind, photons):
    """A rod with pores of known radii in its top and bottom slices, and those pores as (x, y, z, radius)."""
    generator = np.random.default_rng(1)
    grid = [(x, y, z) for x in range(-27, 28, 9) for y in range(-27, 28, 9) for z in (-4, 4) if np.hypot(x, y) < 30]
    pores = np.c_[
        grid + generator.uniform(-0.5, 0.5, (len(grid), 3)), generator.permutation(np.resize(RADII, len(grid)))
    ]
    shapes = [ctrecon.Shape(kind="ellipse", u=37, v=36, w=30, density=LEVEL)]
    shapes += [ctrecon.Shape(kind="ellipsoid", x=x, y=y, z=z, u=r, v=r, w=r, density=-LEVEL) for x, y, z, r in pores]
    beam = beam_of(kind, SIZE, 100, cells=SIZE, pixel=1, **({"rows": ROWS + 4} if kind == "cone" else {}))
    phantom = ctrecon.Phantom(shapes=shapes, width=SIZE, size=SIZE)
    return ctrecon.simulate(phantom, beam, rows=getattr(beam, "rows", ROWS), photons=photons), beam, pores


@pytest.mark.parametrize(
    ("kind", "photons", "options"),
    [
        ("parallel", 300, {"method": "fbp-tv"}),
        ("parallel", 20000, {"method": "fbp-tv"}),
        ("parallel", 400, {"method": "art-tv", "slice_coupling": "on"}),
        ("cone", 400, {"method": "fbp-tv"}),
    ],
)
def test_the_stated_radius_is_that_at_which_real_pores_keep_half_their_contrast(kind, photons, options):
    data, beam, pores = porous_scan(kind, photons)
    result, (x, y, z, radii) = ctrecon.reconstruct(data, beam, detection=True, **options), pores.T
    voxels = np.rint([z + (len(result.image) - 1) / 2, (SIZE - 1) / 2 - y, x + (SIZE - 1) / 2]).astype(int)
    kept = [np.mean(1 - result.image[tuple(voxels)][radii == radius] / LEVEL) for radius in RADII]
    found = result.detection
    assert found["pore_radius"] == pytest.approx(np.interp(0.5, kept, RADII), rel=0.25)
    assert found["level"] == pytest.approx(LEVEL, rel=0.05) and found["fbp"]["pore_radius"] == pytest.approx(
        0.9, abs=0.1
    )
    assert found["fbp"]["pores"]["volume"] == pytest.approx([1] * len(found["pores"]["radius"]), abs=0.12)


def test_the_output_holds_no_test_object_and_a_part_has_limits_too():
    data, beam, _ = porous_scan("parallel", 2000)
    for options in ({"method": "fbp-tv"}, {"method": "fbp", "region": "10:70,5:60"}):
        tried, plain = (ctrecon.reconstruct(data, beam, detection=wanted, **options) for wanted in (True, False))
        assert np.array_equal(tried.image, plain.image) and plain.detection is None
        assert 0.7 < tried.detection["pore_radius"] < 1.5


def test_a_lone_slice_states_its_crack_and_its_noise():
    beam = beam_of("parallel", 128, 160, cells=128, pixel=1)
    disc = ctrecon.Phantom(shapes=[ctrecon.Shape(kind="ellipse", u=58, v=58, density=0.01)], width=128, size=128)
    result = ctrecon.reconstruct(ctrecon.simulate(disc, beam, photons=3000), beam, method="fbp", detection=True)
    found = result.detection
    assert found["noise"] == pytest.approx(result.image[30:98, 30:98].std() / 0.01, rel=0.15)
    assert found["crack_opening"] == pytest.approx(1, abs=0.03) and 1.2 < found["crack_width"] < 1.7
    assert found["noise"] / 3 < found["inclusion_contrast"] < found["noise"] and 1 < found["resolution"] < 2


@pytest.mark.parametrize("value", [0, -1])
def test_without_a_material_the_limits_are_unknown_and_the_volume_is_kept(value):
    beam = beam_of("parallel", 24, 30)
    result = ctrecon.reconstruct(np.full((30, 32), float(value)), beam, method="fbp", detection=True)
    assert result.detection["pore_radius"] is None and "room" in result.detection["reason"]


def test_the_command_states_the_limits(cli):
    cli.json("simulate disc --size 64 --views 80 --photons 1e4 -o scan.h5")
    assert "A pore keeps half its contrast from a radius of" in cli("reconstruct scan.h5 -o a.npy --detection").stdout
    assert cli.json("reconstruct scan.h5 -o b.npy")["detection"] is None
    assert "To find the detection limits" in cli("describe a.npy").stdout
