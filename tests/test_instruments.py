"""Each instrument's own files give the scan that was saved in them, with no option."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import instruments
import mrcfile
import numpy as np
import pytest
import tifffile
from instruments import VENDORS, counts_of
from scenes import BALLS, LOPSIDED, beam_of, distance, turn
from scipy import ndimage

import ctrecon

CONE = ctrecon.ConeBeam(angles_deg=turn(60, 360), rows=48, cells=56, pitch=0.1, source_origin=4, source_detector=8)
VIEWS = ctrecon.simulate(BALLS, CONE, rays_per_cell=1)
FLAT_BEAM = beam_of("parallel", 24, 12)
STACK = ctrecon.simulate(LOPSIDED, FLAT_BEAM)[:, None] * np.float32([[0.5], [0.8], [1], [1.2], [0.3]])
RTK = Path(__file__).parent / "samples/rtk"


def assert_same(scan, beam, views, tolerance=1e-3):
    assert np.allclose(scan.geometry.vectors, beam.vectors, rtol=0, atol=1e-5 * beam.source_detector)
    errors = np.abs(scan.projections - views)  # the repairs may mask a few rays that graze a ball
    assert np.nanmax(errors) < tolerance and np.isnan(errors).mean() < 0.002


@pytest.mark.parametrize("save", VENDORS)
@pytest.mark.parametrize("sense", [1, -1])
def test_the_folder_alone_gives_the_scan(cli, save, sense):
    beam = replace(CONE, angles_deg=sense * CONE.angles_deg)
    views = ctrecon.simulate(BALLS, beam, rays_per_cell=1)
    scan = ctrecon.load(save(views, beam))
    assert_same(scan, beam, views)
    assert scan.unit == "mm" and not scan.warnings and not any("other way" in guess for guess in scan.guesses)
    assert np.array_equal(scan.read(slice(30, 33)), scan.projections[:, 30:33], equal_nan=True)


@pytest.mark.parametrize("save", VENDORS)
def test_the_data_overrule_the_sense_that_a_header_suggests(cli, save):
    assert_same(ctrecon.load(save(VIEWS, replace(CONE, angles_deg=-CONE.angles_deg))), CONE, VIEWS)


@pytest.mark.parametrize("save", [instruments.skyscan, instruments.phoenix, instruments.flexray])
def test_the_plane_of_the_source_is_read(cli, save):
    assert ctrecon.load(save(VIEWS, replace(CONE, center_row=20.5))).geometry.center_row == 20.5


@pytest.mark.parametrize("save", VENDORS)
def test_the_walnut_under_each_header_gives_the_picture_of_the_typed_geometry(cli, shared, save):
    typed = ctrecon.load(shared / "data/walnut-cone/walnut_cone.npz", bin=4, repairs=False)
    views, beam = typed.projections, replace(typed.geometry, angles_deg=np.arange(241) * 1.5, center=31.5)
    np.save("typed.npy", views)
    line = "--beam cone --source-origin 210.66 --source-detector 553.74 --pitch 1.6 --angles 0..360"
    cli.json(f"reconstruct typed.npy {line} -o typed-out.npy --method fbp")
    assert cli.json(f"reconstruct {save(views + 0.1, beam)} -o out.npy --method fbp")["fit"] == "good"
    assert distance(np.load("out.npy"), np.load("typed-out.npy")) < 0.02


def displaced(views, cells):
    return np.stack(
        [ndimage.shift(view, shift, order=3, mode="nearest") for view, shift in zip(views, cells, strict=True)]
    )


@pytest.mark.parametrize("factor", [1, 0, -1])
def test_a_sliding_detector_is_undone_only_as_far_as_the_views_show_it(cli, factor):
    slides = np.random.default_rng(0).integers(-3, 4, CONE.views)
    scan = ctrecon.load(instruments.phoenix(displaced(VIEWS, np.c_[0 * slides, -factor * slides]), CONE, slides))
    assert_same(scan, CONE, VIEWS)
    assert any("--no-shifts" in guess for guess in scan.guesses) == bool(factor)
    assert (np.abs(ctrecon.load("scan", shifts=False, repairs=False).projections - VIEWS).max() > 0.1) == bool(factor)


@pytest.mark.parametrize("signs", [(1, 1), (-1, 1), (0, 0)])
@pytest.mark.parametrize("vendor", ["zeiss", "skyscan"])
def test_tables_of_jitter_and_of_drift(cli, vendor, signs):
    if vendor == "zeiss":
        cells = np.random.default_rng(0).uniform(-2, 2, (CONE.views, 2))
        table = {"Alignment/X-Shifts": -cells[:, 1].astype("f4"), "Alignment/Y-Shifts": -cells[:, 0].astype("f4")}
        path = instruments.zeiss(displaced(VIEWS, cells * signs), CONE, table)
    else:
        cells = np.linspace(-1, 1, CONE.views)[:, None] * [2, 1.5]
        path = instruments.skyscan(displaced(VIEWS, cells * signs), CONE)
        lines = [f"{k:.6f}, {-across:.6f}, {along:.6f}" for k, (along, across) in enumerate(cells)]
        Path("scan/tooth1__TS.csv").write_text("\n".join(["Format,  CSV", "CURVE, Y1, Y2", *lines]))
    scan = ctrecon.load(path, repairs=False)
    assert distance(scan.projections, VIEWS) < 0.03
    assert np.allclose(scan.read(slice(20, 22)), scan.projections[:, 20:22], atol=1e-6)


def test_connected_scans_are_read_one_at_a_time(cli):
    for part in range(2):
        more = ["Number of connected scans=2", f"Current scan number={part + 1}"]
        instruments.skyscan(VIEWS / (part + 1), CONE, more, f"fish~0{part}")
    shutil.copy("scan/fish~00.log", "scan/fish.log")
    cli.refuses("info scan", "2 scans", "fish~00.log, fish~01.log")
    scan = ctrecon.load("scan/fish~01.log")
    assert_same(scan, CONE, VIEWS / 2)
    assert "part 2 of 2" in scan.warnings[0]


def test_missing_views_are_named_and_the_others_keep_their_angles(cli):
    instruments.nikon(VIEWS, CONE)
    for number in (1, 21, 22):
        Path(f"scan/part_{number:04d}.tif").unlink()
    scan, kept = ctrecon.load("scan"), np.setdiff1d(range(60), (0, 20, 21))
    assert_same(scan, CONE[kept], VIEWS[kept])
    assert "part_0021 to part_0022" in scan.warnings[0]


def test_a_header_that_cannot_be_used_is_an_error_or_with_angles_a_warning(cli):
    instruments.phoenix(VIEWS, CONE)
    header = Path("scan/Nut 2.pca")
    header.write_text(header.read_text().replace("FOD", "XYZ"))
    cli.refuses("info scan", "Nut 2.pca", "FOD")
    assert "FOD" in cli.json("info scan --angles 0..360")["warnings"][0]
    header.rename("scan/geometry.nsipro")
    assert "geometry.nsipro" in cli.json("info scan --angles 0..360")["warnings"][0]


@pytest.mark.parametrize("log", ["part.ang", "part_ctdata.txt"])
def test_nikons_logs_run_against_each_other(cli, log):
    short = replace(CONE, angles_deg=-turn(20, 120) - 0.01 * np.arange(20) ** 1.5)
    views = ctrecon.simulate(BALLS, replace(short, center=30.5), rays_per_cell=1)
    instruments.nikon(views, short, ["CentreOfRotationTop=0.3", "CentreOfRotationBottom=0.3", "ObjectTilt=30"])
    angles = short.angles_deg * (1 if log == "part.ang" else -1)
    Path("scan", log).write_text("Proj\tAngle(deg)\n" + "".join(f"{k}:\t{a:08.4f}\n" for k, a in enumerate(angles, 1)))
    scan = ctrecon.load("scan", repairs=False)
    assert_same(scan, replace(short, center=30.5), views)
    assert "ObjectTilt = 30" in scan.warnings[0] and Path("scan", log) in scan.inputs


@pytest.mark.parametrize("name", ["circle.xml", "circle.mha", "wobble.xml", "parallel.mhd"])
def test_what_rtk_wrote_is_what_we_would_measure(name):
    balls = [((0, 0, 0), 6, 0.02), ((3, 2, 1.5), 2, 0.05)]
    shapes = [ctrecon.Shape(kind="ellipsoid", x=x, y=y, z=z, u=r, v=r, w=r, density=d) for (x, y, z), r, d in balls]
    scan = ctrecon.load(RTK / name, repairs=False, air=0)
    beam = scan.geometry
    assert type(beam).__name__ == {"c": "ConeBeam", "w": "VectorBeam", "p": "ParallelBeam"}[name[0]]
    if name[0] == "p":  # the rows of the sample lie at z = -10 + 2 row
        sides = np.deg2rad(beam.angles_deg)
        across, zero = np.c_[np.cos(sides), np.sin(sides), 0 * sides], np.zeros((12, 3))
        middle, up = across * beam.pitch * (7.5 - beam.center) + [0, 0, 1], zero + np.array([0, 0, 2])
        vectors = np.hstack([np.cross(up, across), middle, across * beam.pitch, up])
        beam = ctrecon.VectorBeam(vectors=vectors, rows=12, cells=16, beam="parallel")
    ours = ctrecon.simulate(ctrecon.Phantom(shapes=shapes, width=20), beam, rays_per_cell=1)
    assert np.abs(scan.projections - ours).max() < 1e-3 * ours.max()


def test_rtks_geometry_may_lie_elsewhere(cli):
    shutil.copy(RTK / "circle.mha", "views.mha")
    assert cli.json("info views.mha --geometry", RTK / "circle.xml")["source_origin"] == pytest.approx(40)


def tilt_series(axis_deg, is_sorted=False):
    """A dose-symmetric series whose axis lies at that angle, as IMOD counts it. Returns its upright views."""
    tilts = np.array([0, *[sign * angle for angle in range(6, 61, 6) for sign in (1, -1)]], float)
    beam = ctrecon.ParallelBeam(angles_deg=tilts, cells=64, pitch=0.05)
    upright = ctrecon.simulate(BALLS, beam, rows=64, rays_per_cell=1)
    # With y up, as in MRC, this turns the images anticlockwise.
    views = (
        ndimage.rotate(upright, -axis_deg, axes=(1, 2), reshape=False) + np.float32(np.abs(tilts) / 1e4)[:, None, None]
    )
    mrcfile.write("tilts.st", views[np.argsort(tilts)] if is_sorted else views)
    lines = ["PixelSpacing = 5.4", "ImageFile = tilts.st", f"[T = Tilt axis angle = {axis_deg}, binning = 4]"]
    for number, tilt in enumerate(tilts):
        lines += [f"[ZValue = {number}]", f"TiltAngle = {tilt}", f"MinMaxMean = 0 9 {views[number, 24:40].mean()}"]
    Path("tilts.st.mdoc").write_text("\n".join(lines))
    return upright, tilts


@pytest.mark.parametrize(("axis_deg", "given"), [(85.3, "tilts.st"), (-12, "tilts.st.mdoc"), (-140, ".")])
def test_a_tilt_series_is_set_upright(cli, axis_deg, given):
    upright, tilts = tilt_series(axis_deg)
    assert upright[0, 40].argmax() != upright[0, 23].argmax()
    scan = ctrecon.load(given, center=31.5, repairs=False, air=0)
    assert np.array_equal(scan.geometry.angles_deg, tilts) and (scan.geometry.pitch, scan.unit) == (0.54, "nm")
    assert distance(scan.projections, upright) < 0.05


def test_imods_axis_angle_runs_anticlockwise_from_y(cli):
    """By its manual: the axis of +10 degrees leans toward lower x at higher y."""
    line = np.zeros((64, 64), "f4")
    line[np.arange(64), np.rint(31.5 - (np.arange(64) - 31.5) * np.tan(np.deg2rad(10))).astype(int)] = 1
    tilt_series(10)
    mrcfile.write("tilts.st", np.tile(line, (21, 1, 1)), overwrite=True)
    assert set(ctrecon.load("tilts.st", center=31.5, repairs=False).projections[0, 4:-4].argmax(axis=1)) <= {31, 32}


def test_a_stack_that_was_sorted_or_aligned_after_its_mdoc(cli):
    _, tilts = tilt_series(0, is_sorted=True)
    assert np.array_equal(ctrecon.load("tilts.st").geometry.angles_deg, np.sort(tilts))
    Path("tilts.st").rename("tilts.ali")
    Path("tilts.st.mdoc").write_text(Path("tilts.st.mdoc").read_text().replace("angle = 0,", "angle = 85,"))
    facts = cli.json("info tilts.ali")
    assert (facts["first_angle_deg"], facts["pitch"]) == (-60, 0.54) and "tilt_deg" not in facts


def fits_folder():
    from astropy.io import fits

    named = {f"proj_{k:04d}": view for k, view in enumerate(counts_of(STACK))} | {"ob_1": counts_of(0 * STACK[0])}
    for name, image in named.items():
        fits.writeto(f"{name}.fits", image)
    return ".", {"angles": "0:180"}


def compressed_fits():
    from astropy.io import fits

    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(counts_of(STACK))]).writeto("cube.fits")
    return "cube.fits", {"angles": "0:180"}


def esrf_folder():
    from fabio.edfimage import EdfImage

    views = counts_of(np.concatenate([STACK, STACK[:2]]), 50000, 300)
    named = {f"rock_{k:04d}": view for k, view in enumerate(views)}
    named |= {"refHST0000": 0 * views[0] + 50300, "darkend0000": 0 * views[0] + 20 * 300}
    for name, image in named.items():
        EdfImage(data=image).write(f"{name}.edf")
    Path("rock_.info").write_text("Energy= 19\nScanRange= 180\nTOMO_N= 12\nDARK_N= 20\nPixelSize= 0.7\n")
    return ".", {}


def edf_with_motors():
    from fabio.edfimage import EdfImage

    for view, angle in zip(STACK, FLAT_BEAM.angles_deg, strict=True):
        EdfImage(data=view, header={"motor_mne": "sx srot", "motor_pos": f"1 {angle}"}).write(f"v{angle:03.0f}.edf")
    return ".", {}


def raw_file():
    Path("scan.raw").write_bytes(bytes(7) + counts_of(STACK).astype(">u2").tobytes())
    Path("flat.raw").write_bytes(bytes(7) + counts_of(0 * STACK[0]).astype(">u2").tobytes())
    return "scan.raw", {
        "angles": "0:180",
        "raw_shape": "12x5x32",
        "raw_dtype": ">u2",
        "raw_offset": 7,
        "flat": "flat.raw",
    }


def raw_folder():
    for number, view in enumerate(STACK):
        view.tofile(f"p{number}.bin")
    return ".", {"angles": "0:180", "raw_shape": (5, 32), "raw_dtype": "float32"}


def strips():
    for number, view in enumerate(STACK):
        tifffile.imwrite(f"p{number}.tif", view, compression="zlib", predictor=True, rowsperstrip=2)
    return ".", {"angles": "0:180"}


@pytest.mark.parametrize(
    "save", [fits_folder, compressed_fits, esrf_folder, edf_with_motors, raw_file, raw_folder, strips]
)
def test_image_formats(cli, save):
    path, options = save()
    scan = ctrecon.load(path, **options)
    assert np.allclose(scan.projections, STACK, atol=1e-3) and np.allclose(
        scan.geometry.angles_deg, FLAT_BEAM.angles_deg
    )
    assert np.array_equal(scan.read(slice(3, 5)), scan.projections[:, 3:]) and not scan.warnings


def test_raw_files_and_extras_say_what_they_need(cli, monkeypatch):
    raw_file()
    compressed_fits()
    cli.refuses("info scan.raw", "--raw-shape")
    cli.refuses("info scan.raw --raw-shape 12,5,32 --raw-dtype uint16", "not a whole number")
    cli.refuses("info scan.raw --raw-shape 12,5,32 --raw-dtype uint8 --raw-offset 7", "24 images")
    cli.refuses("info cube.fits --raw-shape 12,5,32 --raw-dtype uint8", "Drop --raw-shape")
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    cli.refuses("info cube.fits", "'.[formats]'")


@pytest.mark.parametrize(
    ("path", "right"),
    [
        ("zeiss-txrm", {"shape": [7, 256, 256], "pitch": 0.15579, "first_angle_deg": 45.018}),
        ("serialem-mdoc", {"shape": [41, 958, 924], "pitch": 0.54, "tilt_deg": -85.3, "arc_deg": 123}),
        ("phoenix-pca", {"shape": [1200, 1900, 1100], "pitch": 0.2, "source_origin": 105.873, "arc_deg": 360}),
        ("skyscan-logs/Tooth001.log", {"views": 319, "pixel_size": 0.008559493, "pitch": 0.0222, "arc_deg": 191.4}),
        ("skyscan-logs/104016~01.log", {"views": 1104, "source_detector": 313.563, "pitch": 0.1496}),
        ("nikon-headers", {"views": 2000, "pixel_size": 0.0120623, "last_angle_deg": -359.82}),
    ],
)
def test_real_headers(cli, shared, path, right):
    facts = cli.json("info", shared / "data" / path)
    assert [key for key in right if facts[key] != pytest.approx(right[key], rel=1e-4)] == []


def test_nikons_hardening_coefficients_are_applied(cli):
    beam = ctrecon.ConeBeam(angles_deg=np.arange(12) * 30, rows=4, cells=24, source_origin=60, source_detector=120)
    integrals = np.tile(np.hanning(24), (12, 4, 1))
    instruments.nikon(integrals, beam, ["CoefX2=0.25", "CoefX1=0.75", "CoefX0=0", "Scale=1.32"])
    plain, corrected = (ctrecon.load("scan", hardening=option, repairs=False).projections for option in ("none", None))
    assert np.allclose(corrected, 1.32 * (0.75 * plain + 0.25 * plain**2), atol=1e-3) and plain.max() > 0.9
