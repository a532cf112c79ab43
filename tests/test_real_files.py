"""Files as instruments really write them, and as a broken copy leaves them."""

import struct
from pathlib import Path

import h5py
import instruments
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from fabio.edfimage import EdfImage
from instruments import counts_of
from test_instruments import CONE, FLAT_BEAM, STACK, VIEWS, assert_same, displaced

import ctrecon
from ctrecon.io.readers.table import open_recording


def shift_table(name, rows):
    lines = [f"{', '.join(map(str, row))}" for row in rows]
    Path("scan", name).write_text("\n".join(["Format,  CSV", "Property of the curves, 7 9 1.0 1.0", *lines, ""]))


@pytest.mark.parametrize("is_applied", [False, True])
def test_skyscans_table_of_a_few_views_is_interpolated(cli, is_applied):
    drift = np.linspace(-1, 1, CONE.views)[:, None] * [2, 1.5]
    more = ["TS modified according to=D:\\tooth1__2DTransform.csv"] * is_applied
    instruments.skyscan(VIEWS if is_applied else displaced(VIEWS, drift), CONE, more)
    rows = [(k, view, -drift[view, 1], drift[view, 0], 0.3, -0.1, 0, 100) for k, view in enumerate(range(0, 60, 7))]
    shift_table("tooth1__2DTransform.csv", rows)
    scan = ctrecon.load("scan", repairs=False)
    assert np.abs(scan.projections - VIEWS).sum() < 0.03 * VIEWS.sum() and not scan.warnings


def test_the_last_file_of_a_skyscan_1172_is_no_view(cli):
    longer = CONE[np.r_[:60, 30]]
    instruments.skyscan(VIEWS[np.r_[:60, 30]], longer, ["TS modified according to=tooth1__TS.csv"])
    shift_table("tooth1__TS.csv", [(k, k / 30, 0) for k in range(60)])
    assert_same(ctrecon.load("scan"), CONE, VIEWS)
    Path("scan/tooth1__TS.csv").unlink()
    log = Path("scan/tooth1_.log")
    assert ctrecon.load("scan", repairs=False).geometry.views == 61
    log.write_text(log.read_text().replace("SkyScan1272", "Skyscan1172"))
    assert_same(ctrecon.load("scan"), CONE, VIEWS)


def test_a_shift_table_that_stops_early_is_named_and_not_used(cli):
    instruments.skyscan(VIEWS, CONE)
    shift_table("tooth1__TS.csv", [(k, k / 10, 0) for k in range(30)])
    scan = ctrecon.load("scan")
    assert_same(scan, CONE, VIEWS)
    assert "tooth1__TS.csv lacks" in scan.warnings[0]


@pytest.mark.parametrize("line", ['Voxel size = "0.050000"', 'Binned pixelsize (mm) = "0.1"', "Pixel size = 0.1"])
def test_tescans_xre_files_are_in_millimetres(cli, line):
    Path(instruments.flexray(VIEWS, CONE), "scan settings.txt").unlink()
    lines = ["[Settings]", 'total projections = "60"', "CT start angle = 0", "CT stop angle = -354", "SOD = 4", "SDD=8"]
    Path("scan/Acquisition settings XRE.txt").write_text("\n".join([*lines, line, ""]))
    assert_same(ctrecon.load("scan"), CONE, VIEWS)


@pytest.mark.parametrize(
    ("save", "name"),
    [
        (instruments.nikon, "part.xtekct"),
        (instruments.phoenix, "Nut 2.pca"),
        (instruments.flexray, "scan settings.txt"),
    ],
)
def test_a_header_that_is_cut_anywhere_is_refused_or_doubted_or_still_whole(cli, save, name):
    def read():
        recording = open_recording(header)
        return recording.warnings, (recording.geometry.given(), recording.angles.values.tolist(), recording.open_beam)

    lengths = {"pitch": 0.125, "source_origin": 4.25, "source_detector": 8.5}
    beam = ctrecon.ConeBeam(angles_deg=np.arange(8) * 22.75, rows=4, cells=56, **lengths)
    header = Path(save(VIEWS[:8, :4], beam), name)
    whole, (warnings, right) = header.read_bytes(), read()
    assert not warnings
    for length in range(len(whole) - 90, len(whole)):
        header.write_bytes(whole[:length])
        try:
            warnings, found = read()
        except ctrecon.InputError as error:
            assert name in str(error)
        else:
            assert found == right or "cut off" in " ".join(warnings), whole[:length]


@pytest.mark.parametrize("path", ["nikon-headers/scan903.xtekct", "phoenix-pca/Nano Di Side.pca"])
def test_a_real_header_needs_no_last_line_break(cli, shared, path):
    Path(name := Path(path).name).write_bytes((shared / "data" / path).read_bytes().rstrip())
    assert not open_recording(name).warnings


def dicom_run(values, relation, sign, bits=12, table=None):
    data = pydicom.Dataset()
    data.SOPClassUID = pydicom.uid.XRayAngiographicImageStorage
    data.PixelIntensityRelationship, data.PixelIntensityRelationshipSign = relation, sign
    if table is not None:
        item = pydicom.Dataset()
        item.add_new("LUTDescriptor", "US", [len(table), 100, 16])
        item.add_new("LUTData", "OW", np.rint(table).astype("<u2").tobytes())
        data.ModalityLUTSequence = [item]
    data.set_pixel_data(np.rint(values).astype("u2"), "MONOCHROME2", bits)
    data.save_as("run.dcm", enforce_file_format=True)
    return ctrecon.load("run.dcm", angles="0:180", repairs=False)


def test_dicoms_values_are_turned_back_into_counts(cli):
    counts, table = 4000 * np.exp(-STACK), np.exp(np.arange(100, 4000) / 450)
    for arguments in ((counts, "LIN", 1), (450 * np.log(counts), "LOG", 1, 12, table)):
        scan = dicom_run(*arguments)
        assert np.allclose(scan.projections, STACK, atol=0.01) and not scan.warnings
    for bits in (12, 16):
        scan = dicom_run(4095 - counts, "LIN", -1, bits)
        assert np.allclose(scan.projections, STACK, atol=0.01) and "4095" in scan.warnings[0]
    for sign in (1, -1):
        scan = dicom_run(2000 - sign * 400 * STACK, "LOG", sign)
        assert np.allclose(scan.projections - scan.projections.min(), 400 * STACK, atol=1)
        assert "not true attenuations" in scan.warnings[0]
    assert "display" in dicom_run(counts, "DISP", 1).warnings[0]


@pytest.mark.parametrize("name", ["ref_bone_", "dark_rock", "dc12_"])
@pytest.mark.parametrize("turning", [None, 1, 0.5])
def test_esrfs_info_goes_before_names_and_motors(cli, name, turning):
    images = {f"{name}{k:04d}": view for k, view in enumerate(counts_of(STACK, 50000, 300))}
    images |= {"refHST0000": np.full((5, 32), 50300, "u2"), "darkend0000": np.full((5, 32), 4 * 300, "u2")}
    for k, (stem, image) in enumerate(images.items()):
        motors = {"motor_mne": "srot somega", "motor_pos": f"{12.3 + k % 3 / 1e4} {7 + 15 * k * (turning or 0)}"}
        EdfImage(image, motors).write(f"{stem}.edf")
    Path(f"{name}.info").write_text("ScanRange= 180\nTOMO_N= 12\nDARK_N= 4\n")
    scan = ctrecon.load(".", repairs=False)
    assert np.allclose(scan.geometry.angles_deg, FLAT_BEAM.angles_deg + 7 * (turning == 1))
    assert np.allclose(scan.projections, STACK, atol=1e-3)


@pytest.mark.parametrize("sample", ["white_oak", "dark-chocolate_2"])
def test_a_sample_may_be_named_like_a_flat_or_a_dark(cli, sample):
    for number, view in enumerate(counts_of(STACK, 50000, 300)):
        tifffile.imwrite(f"{sample}_{number:03d}.tif", view)
    for role, level in (("flat", 50300), ("dark", 300)):
        tifffile.imwrite(f"{sample}_{role}_000.tif", np.full((5, 32), level, "u2"))
    assert np.allclose(ctrecon.load(".", angles="0:180", repairs=False).projections, STACK, atol=1e-3)


@pytest.mark.parametrize(
    ("heading", "line"),
    [("index,angle", "{},"), ("View;Theta (deg);ms", "{};;20"), ("index angle", "{}"), ("n,tilt", "{},NA")],
)
def test_an_empty_column_of_angles_is_refused(cli, heading, line):
    np.save("scan.npy", STACK)
    Path("angles.csv").write_text("\n".join([heading, *map(line.format, range(12))]))
    cli.refuses("info scan.npy --angles angles.csv", "angles.csv", "holds no angles")
    Path("angles.csv").write_text("\n".join(["projection angle", *map(str, range(12))]))
    assert cli.json("info scan.npy --angles angles.csv --angle-unit deg")["last_angle_deg"] == 11


def test_no_damage_to_a_nifti_header_ends_in_a_traceback(cli):
    nibabel.save(nibabel.Nifti1Image(np.ones((6, 5, 4), "f4"), np.eye(4)), "whole.nii")
    whole = Path("whole.nii").read_bytes()
    for place in range(40, 120, 2):
        for value in (-252, 0, 30000):
            damaged = bytearray(whole)
            struct.pack_into("<h", damaged, place, value)
            Path("scan.nii").write_bytes(damaged)
            assert cli("evaluate scan.nii whole.nii").returncode in (0, 2)


@pytest.mark.parametrize("angles", ["dataset", "attribute", "names", "list"])
def test_one_group_for_each_view(cli, angles):
    with h5py.File("scan.h5", "w") as file:
        for number, view in enumerate(counts_of(STACK, 50000, 300)):
            angle = FLAT_BEAM.angles_deg[number]
            group = file.create_group(f"scan/at_{angle + 0.5}" if angles == "names" else f"scan/view_{number}")
            group["data"] = view
            if angles == "dataset":
                group["angle"] = np.radians(angle)
                group["angle"].attrs["units"] = "rad"
            elif angles == "attribute":
                group.attrs["theta"] = angle
        if angles == "list":
            file["angles"] = FLAT_BEAM.angles_deg
        file["flat_1/data"], file["flat_2/data"] = np.full((5, 32), 50200), np.full((5, 32), 50400)
        file["dark"] = np.full((3, 5, 32), 300)
    for options in ({}, {"dataset": "scan/*/data"}):
        scan = ctrecon.load("scan.h5", repairs=False, **options)
        assert np.allclose(scan.geometry.angles_deg, FLAT_BEAM.angles_deg + 0.5 * (angles == "names"))
        assert np.allclose(scan.projections, STACK, atol=1e-3)
        assert np.array_equal(scan.read(slice(3, 5)), scan.projections[:, 3:])
