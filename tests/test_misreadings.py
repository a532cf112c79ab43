"""Files that invite a wrong reading get the right one, a warning or a refusal."""

import struct
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from instruments import counts_of
from scenes import LOPSIDED, beam_of

import ctrecon
from ctrecon.io.names import numbering_of

BEAM = beam_of("parallel", 24, 24)
ANGLES = BEAM.angles_deg
STACK = ctrecon.simulate(LOPSIDED, BEAM)[:, None] * np.float32([[0.5], [0.8], [1], [1.2], [0.3]])


def assert_read(scan, views=slice(None), angles=ANGLES):
    assert np.allclose(scan.projections, STACK[views], atol=1e-3) and np.allclose(
        scan.geometry.angles_deg, angles[views]
    )


def save_as(names, views=STACK):
    for name, view in zip(names, views, strict=True):
        tifffile.imwrite(f"{name}.tif", view)


@given(
    st.sets(st.integers(-9000, 9000), min_size=3, max_size=30).filter(lambda v: min(v) < -100 and max(v) > 100),
    st.sampled_from(["t_{:g}", "t{:+.2f}deg", "run7_{:07.2f}_x"]),
)
def test_files_are_ordered_by_their_signed_and_decimal_numbers(hundredths, form):
    paths = [Path(form.format(value / 100) + ".tif") for value in sorted(hundredths)]
    assert numbering_of(sorted(paths), []).paths == paths


@pytest.mark.parametrize("form", ["p-{}", "run1.{}", "2024-01-02_{}", "p_{0}_{0:03d}"])
def test_dashes_and_dots_that_only_part_words(form):
    paths = [Path(form.format(number) + ".tif") for number in range(12)]
    found = numbering_of(sorted(paths), [])
    assert found.paths == paths and not found.warnings and found.angles is None


@pytest.mark.parametrize("listed", ["in time", "sorted", "range", None])
def test_each_file_gets_the_angle_in_its_name(cli, listed):
    order = np.random.default_rng(0).permutation(24)
    save_as((f"tomo_{ANGLES[view]}_{k:03d}" for k, view in enumerate(order)), STACK[order])
    angles = {"in time": ANGLES[order], "sorted": ANGLES, "range": "0:180", None: None}[listed]
    assert_read(ctrecon.load(".", angles=angles), order)


@pytest.mark.parametrize("angles", ["0:180", ANGLES, np.delete(ANGLES, [5, 6, 7])])
def test_a_gap_is_named_and_keeps_its_angles(cli, angles):
    kept = np.delete(np.arange(24), [5, 6, 7])
    save_as((f"p_{k:03d}" for k in kept), STACK[kept])
    scan = ctrecon.load(".", angles=angles, repairs=False)
    assert_read(scan, kept)
    assert "p_005 to p_007" in scan.warnings[0]


def test_numbers_that_flats_took_are_no_gap(cli):
    save_as((f"p_{k + 2 * (k > 11):03d}" for k in range(24)), counts_of(STACK))
    save_as(["flat_012", "flat_013"], counts_of(0 * STACK[:2]))
    assert_read(scan := ctrecon.load(".", angles="0:180"))
    assert not scan.warnings


def test_two_scans_in_one_folder_are_noticed(cli):
    save_as(f"s{k // 12}_{k % 12:02d}" for k in range(24))
    assert "2 scans" in ctrecon.load(".", angles="0:180").warnings[0]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_tiff_orientation_is_what_pillow_shows(cli, orientation):
    from PIL import Image

    for number, view in enumerate(STACK):
        tifffile.imwrite(f"{number}.tif", view, extratags=[(274, 3, 1, orientation, False)], compression="zlib")
    scan = ctrecon.load(".", angles="0:180", axes="view,row,col", signal="integrals", repairs=False, air=0)
    assert np.array_equal(scan.projections[3], Image.open("3.tif"))
    assert np.array_equal(scan.read(slice(1, 3)), scan.projections[:, 1:3])


@pytest.mark.parametrize("place", [0, 24])
def test_thumbnails_are_skipped_and_hyperstacks_refused(cli, place):
    with tifffile.TiffWriter("pages.tif") as file:
        for number, page in enumerate([*STACK[:place], STACK[0, ::2, ::2], *STACK[place:]]):
            file.write(page, subfiletype=int(number == place), metadata=None, photometric="minisblack")
    assert_read(ctrecon.load("pages.tif", angles="0:180"))
    tifffile.imwrite("hyper.tif", np.stack([STACK, STACK]), imagej=True, metadata={"axes": "TZYX"})
    cli.refuses("info hyper.tif --angles 0:180", "TZYX")


@pytest.mark.parametrize(("dtype", "open_beam", "zero"), [("i2", 20000, -32768), ("i1", 250, -128), ("u1", 250, 0)])
def test_mrc_counts_that_are_stored_with_an_offset_or_unsigned(cli, dtype, open_beam, zero):
    counts = counts_of(STACK, open_beam)
    mrcfile.write("tilts.mrc", (counts.astype(int) + zero).astype(dtype).view(dtype.replace("u", "i")))
    with open("tilts.mrc", "r+b") as file:
        file.seek(76)
        file.write(struct.pack("<2f", int(counts.min()) + zero, int(counts.max()) + zero))
    scan = ctrecon.load("tilts.mrc", angles="0:180", repairs=False)
    assert np.allclose(scan.projections, -np.log(counts / open_beam), atol=1e-4)


def test_the_pixel_of_a_binned_mrc_is_that_of_its_main_header(cli):
    records = np.zeros(24, mrcfile.dtypes.get_ext_header_dtype(b"FEI1"))
    records["Metadata size"], records["Alpha tilt"], records["Pixel size X"] = records.itemsize, ANGLES, 2e-10
    with mrcfile.new("tilts.mrc", STACK) as file:
        file.set_extended_header(records)
        file.header.exttyp, file.voxel_size = b"FEI1", 8
    assert cli.json("info tilts.mrc")["pitch"] == pytest.approx(0.8)


def nxtomo(entry="entry", frames=STACK, angles=ANGLES, **detector):
    with h5py.File("scan.nx", "a") as file:
        file[f"{entry}/definition"], file[f"{entry}/sample/rotation_angle"] = "NXtomo", [np.nan, *angles]
        stored = {"data": counts_of(np.concatenate([0 * frames[:1], frames])), "image_key": [1] + [0] * len(frames)}
        file.update({f"{entry}/instrument/detector/{key}": value for key, value in (stored | detector).items()})


@pytest.mark.parametrize(
    ("stated", "axes"),
    [({"x_flipped": True}, 2), ({"y_flipped": True}, 1), ({"transformations/ry": 180, "transformations/rx": 0}, 2)],
)
def test_nxtomo_flips(cli, stated, axes):
    nxtomo(frames=np.flip(STACK, axes), **stated)
    assert_read(ctrecon.load("scan.nx"))


@pytest.mark.parametrize("stored", [2.0, 17.5])
def test_a_stored_centre_counts_where_none_can_be_found(cli, stored):
    nxtomo(frames=STACK[:12], angles=ANGLES[:12], x_rotation_axis_pixel_position=stored)
    assert ctrecon.load("scan.nx").center == 17.5


def test_each_entry_has_its_own_pixels_and_oblong_ones_space_the_slices(cli):
    nxtomo("first", x_pixel_size=2.0)
    nxtomo("second", x_pixel_size=0.5, y_pixel_size=1.5)
    assert "also holds second" in " ".join(cli.json("info scan.nx")["guesses"])
    cli.json("reconstruct scan.nx --dataset second --method fbp -o out.mrc")
    assert mrcfile.open("out.mrc").voxel_size.item() == (0.5, 0.5, 1.5)


@pytest.mark.parametrize(
    ("stated", "pitch"),
    [
        ({"detector/x_pixel_size": 6.5, "detector/actual_pixel_size_x": 0.65}, 0.65),
        ({"detector/pixel_size_x": 3.45, "detection_system/objective/resolution": 0.69}, 0.69),
        ({"detector/pixel_size_x": 6.5, "objective/magnification": 5}, 1.3),
    ],
)
def test_data_exchange_has_the_samples_pixel_and_a_half_turn(cli, stated, pitch):
    with h5py.File("scan.h5", "w") as file:
        file.update({"exchange/data": STACK} | {f"measurement/instrument/{key}": v for key, v in stated.items()})
    facts = cli.json("info scan.h5")
    assert (facts["pitch"], facts["last_angle_deg"]) == pytest.approx((pitch, 180))


def test_a_virtual_source_that_is_too_short_is_named(cli):
    layout = h5py.VirtualLayout(STACK.shape, "f4")
    layout[:] = h5py.VirtualSource("part.h5", "d", STACK.shape)[:24]
    with h5py.File("part.h5", "w") as part, h5py.File("scan.h5", "w") as file:
        part["d"] = STACK[:20]
        file.create_virtual_dataset("exchange/data", layout)
    cli.refuses("info scan.h5", "part.h5 is too short")


def test_a_row_of_units_is_read_and_a_blank_angle_is_named(cli):
    np.save("scan.npy", STACK)
    rows = [f"p{k}.tif,{angle},1.5" for k, angle in enumerate(np.deg2rad(ANGLES))]
    Path("units.csv").write_text("\n".join(["file,angle,exposure", ",[rad],[s]", *rows]))
    Path("blank.csv").write_text("\n".join(["file,angle,exposure", "p0.tif,,1.5", *rows[1:]]))
    assert_read(ctrecon.load("scan.npy", angles="units.csv"))
    cli.refuses("info scan.npy --angles blank.csv", "Line 2")


def test_options_have_their_effect_or_are_refused(cli):
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"] = counts_of(STACK, 20000, 5000), 0 * STACK[:1]
    assert_read(ctrecon.load("scan.h5", angles="0:180", dark=np.full((5, 32), 5000)))
    save_as(range(24))
    cli.refuses("info *.tif --dataset data", "--dataset")
    cli.refuses("info *.tif --angles 0:180 --shifts", "--shifts")
    cli.refuses("simulate disc --angle-unit rad -o out.h5", "--angle-unit")
    cli.refuses("simulate disc --row-pitch 2 -o out.h5", "row_pitch")
    assert "--seed" in cli.json("simulate disc --size 8 --seed 3 -o out.h5")["warnings"][0]
