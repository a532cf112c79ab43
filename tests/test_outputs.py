"""Integers, Hounsfield units, NIfTI and DICOM, each read back by its own library. And linear programs in."""

import json
import shutil
import subprocess
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from scenes import turn
from test_volumes import interrupted

import ctrecon

BEAD = (0.3, -0.5, 0.2)
BEAM = ctrecon.ConeBeam(angles_deg=turn(60, 360), rows=20, cells=32, pitch=0.125, source_origin=6, source_detector=12)
SHAPES = [
    ctrecon.Shape(kind="ellipsoid", u=0.9, v=0.9, w=0.5, density=0.2),
    ctrecon.Shape(kind="ellipsoid", x=BEAD[0], y=BEAD[1], z=BEAD[2], u=0.15, v=0.15, w=0.15, density=1),
]


@pytest.fixture
def scan(cli):
    np.save("scan.npy", ctrecon.simulate(ctrecon.Phantom(shapes=SHAPES, width=2), BEAM))
    Path("g.toml").write_text(
        'beam="cone"\nangles="0:360"\npitch=0.125\nsource_origin=6\nsource_detector=12\nunit="cm"'
    )
    return ctrecon.load("scan.npy", geometry="g.toml")


def dicom_slices(path):
    return [pydicom.dcmread(file) for file in sorted(Path(path).iterdir())]


def stored_with_scale(path):
    if path.endswith(".tif"):
        with tifffile.TiffFile(path) as file:
            return file.asarray(), file.imagej_metadata["c1"], file.imagej_metadata["c0"]
    if path.endswith(".h5"):
        with h5py.File(path) as file:
            return file["image"][:], file["image"].attrs["value_scale"], file["image"].attrs["value_offset"]
    if path.endswith(".mrc"):
        assert mrcfile.validate(path)
        words = mrcfile.open(path).get_labels()[1].split()
        return mrcfile.read(path)[:, ::-1], float(words[3]), float(words[7])
    if path.endswith(".zarr"):
        import zarr

        group = zarr.open(path)
        return group["0"][:], group.attrs["ctrecon"]["value_scale"], group.attrs["ctrecon"]["value_offset"]
    if path.endswith(".dcm"):
        slices = dicom_slices(path)
        assert len({(one.RescaleSlope, one.RescaleIntercept, one.SeriesInstanceUID) for one in slices}) == 1
        assert len({one.SOPInstanceUID for one in slices}) == len(slices)
        return np.stack([one.pixel_array for one in slices]), slices[0].RescaleSlope, slices[0].RescaleIntercept
    values = nibabel.load(path).dataobj
    return values.get_unscaled().T, values.slope, values.inter


@pytest.mark.parametrize(
    ("name", "dtype"),
    [(name, "uint16") for name in ("a.tif", "a.h5", "a.mrc", "a.zarr", "a.nii", "a.nii.gz", "a.dcm")]
    + [("a.tif", "uint8"), ("a.nii.gz", "uint8"), ("a.dcm", "int16")],
)
def test_integers_have_one_recorded_scale(scan, name, dtype):
    right = ctrecon.reconstruct(scan, method="fbp").image
    result = ctrecon.reconstruct(scan, method="fbp", output=name, dtype=dtype)
    stored, scale, offset = stored_with_scale(name)
    kind = np.iinfo(dtype)
    assert stored.dtype == dtype and stored.min() <= kind.min + 1 and stored.max() >= kind.max - 1
    assert scale == pytest.approx(result.settings["value_scale"])
    assert np.abs(stored * float(scale) + float(offset) - right).max() < 0.52 * scale
    assert np.abs(result.image - right).max() < 0.52 * scale
    record = [f"{name}.json"] * name.endswith((".mrc", ".dcm"))
    assert sorted(path.name for path in Path().iterdir()) == [name, *record, "g.toml", "scan.npy"]


def test_hounsfield_units_and_a_window(cli, scan):
    result = ctrecon.reconstruct(scan, method="fbp")
    units = 1000 * (result.image / 0.2 - 1)
    result.save("floats.npy", water=0.2)
    result.save("whole.dcm", water=0.2, dtype="int16")
    assert np.allclose(np.load("floats.npy"), units, atol=0.01) and abs(units[10, 16, 12]) < 50
    assert stored_with_scale("whole.dcm")[1:] == (1, 0) and dicom_slices("whole.dcm")[0].RescaleType == "HU"
    assert np.abs(stored_with_scale("whole.dcm")[0] - units).max() <= 0.501
    line = "reconstruct scan.npy --geometry g.toml --method fbp"
    facts = cli.json(f"{line} --water 0.2 --dtype uint8 --window -1000:1550 -o bytes.npy")
    assert np.abs(np.load("bytes.npy") - (units / 10 + 100).clip(0, 255)).max() <= 0.501
    assert "cannot record its scale" in facts["warnings"][-1]
    again = ctrecon.reconstruct(scan, method="fbp", output="again.npy", water=0.2, dtype="int16")
    assert np.allclose(again.image, result.image, atol=2e-4)
    again.save("plain.h5")
    assert ctrecon.evaluate("plain.h5", again.image).nmad == 0
    cli.refuses(f"{line} --window 0:1 -o a.tif", "--dtype")
    cli.refuses(f"{line} --dtype uint8 -o a.dcm", "uint16")
    cli.refuses(f"{line} --dtype uint8 --window 2:1 -o a.tif", "LO:HI")


@pytest.mark.parametrize("part", ["", "--slices 8:18 --region 14:30,10:28"])
def test_a_bead_lies_at_its_place_in_millimetres(cli, scan, part):
    for name in ("a.nii.gz", "a.dcm"):
        cli.json(f"reconstruct scan.npy --geometry g.toml --method fbp -o {name} {part}")
    image, slices = nibabel.load("a.nii.gz"), dicom_slices("a.dcm")
    voxels = np.argwhere(image.get_fdata() > 0.7)
    assert nibabel.affines.apply_affine(image.affine, voxels).mean(axis=0) == pytest.approx(
        np.multiply(BEAD, 10), abs=0.15
    )
    assert np.allclose(image.get_qform(), image.affine) and image.header.get_xyzt_units()[0] == "mm"
    assert json.loads(image.header.extensions[0].get_content())["method"] == "fbp"
    places = []
    for one in slices:
        along_row, along_col = np.reshape(one.ImageOrientationPatient, (2, 3)) * float(one.PixelSpacing[0])
        bright = np.argwhere(pydicom.pixels.apply_modality_lut(one.pixel_array, one) > 0.7)
        places += [np.array(one.ImagePositionPatient) + col * along_row + row * along_col for row, col in bright]
    assert np.mean(places, axis=0) == pytest.approx(np.multiply(BEAD, [-10, -10, 10]), abs=0.15)
    cli.refuses("reconstruct a.dcm -o b.tif", "holds a reconstruction")
    assert cli.json("evaluate a.dcm a.nii.gz")["nmad"] < 1e-3


def test_clipped_hounsfield_units_are_counted(scan, caplog):
    plain = ctrecon.reconstruct(scan, method="fbp")
    units = np.rint(1000 * (plain.image.astype(float) / 0.01 - 1))
    result = ctrecon.reconstruct(scan, method="fbp", output="a.dcm", water=0.01)
    counts = [(units < -1024).sum(), (units > 64511).sum()]
    assert min(counts) > 0 and result.settings["clipped_voxels"] == counts
    assert f"{counts[1]} voxels above 64511 HU" in result.warnings[-1]
    plain.save("a.tif", water=0.01, dtype="int16")
    assert f"{(units > 32767).sum()} voxels above 32767 HU" in caplog.records[-1].message
    assert not ctrecon.reconstruct(scan, method="fbp", output="a.h5", water=0.2, dtype="int16").warnings


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")
@pytest.mark.parametrize("values", [{}, {"water": 0.2, "dtype": "int16"}])
def test_dicom_passes_the_validator(scan, values):
    ctrecon.reconstruct(scan, method="fbp", output="a.dcm", **values)
    done = subprocess.run(["dciodvfy", "a.dcm/slice_00003.dcm"], capture_output=True, text=True)
    assert "CTImage" in done.stderr and "Error" not in done.stderr


def test_a_batch_makes_its_folders_and_expands_a_pattern_of_scans(cli, scan):
    shutil.copy("scan.npy", "scan2.npy")
    facts = cli.json("reconstruct scan*.npy --geometry g.toml --method fbp -o out/{name}/volume.npy")
    assert not facts["failed"] and np.array_equal(np.load("out/scan/volume.npy"), np.load("out/scan2/volume.npy"))


def test_a_run_to_integers_resumes(cli):
    beam = ctrecon.ParallelBeam(angles_deg=turn(20, 180), cells=16)
    data = np.random.default_rng(0).random((20, 24, 16))
    options = {"cycles": 2, "dtype": "uint16", "threads": 1}
    with pytest.raises(KeyboardInterrupt):
        ctrecon.reconstruct(data, beam, output="a.nii.gz", progress=interrupted(0.4), **options)
    resumed = ctrecon.reconstruct(data, beam, output="a.nii.gz", resume=True, **options)
    assert np.array_equal(resumed.image, ctrecon.reconstruct(data, beam, output="b.nii.gz", **options).image)


PROGRAM = """NAME toy
OBJSENSE
 MAX
ROWS
 N gain
 L wood
 G least
COLUMNS
 x gain 3 wood 1
 x least 1
 y gain 2 wood 1
RHS
 rhs wood 4 least 1
 rhs gain -10
BOUNDS
 UP bound x 3
ENDATA
"""


def test_an_mps_file_is_solved_in_its_own_terms(cli):
    Path("toy.mps").write_text(PROGRAM, "utf-16")
    facts = cli.json("solve toy.mps -o x.npy")
    assert facts["objective"] == pytest.approx(21, rel=2e-3) and facts["upper_bound"] >= 21 - 1e-6
    assert np.load("x.npy") == pytest.approx([3, 1], abs=0.05)
    for old, new, word in (
        ("UP bound x 3", "BV bound x", "integer"),
        ("ENDATA", "", "ENDATA"),
        ("x least", "x lest", "lest"),
    ):
        Path("toy.mps").write_text(PROGRAM.replace(old, new))
        cli.refuses("solve toy.mps -o y.npy", word)
    cli.refuses("solve toy.mps -o y.npy --dose Body=:3", "--dose")


def test_a_matrad_case_is_solved_from_the_command_line(cli, shared):
    path = shared / "data/matrad-dij/photons_testData.mat"
    case = ctrecon.load_matrad(path)
    assert "Target=1.425:1.605" in cli.json("solve -o usual.npy", path)["guesses"][0]
    facts = cli.json("solve -o x.npy --dose Target=57:64 --dose Body=:70 --minimize mean:Body", path)
    doses = case.doses(np.load("x.npy"))
    assert 57 - 1e-6 < doses["Target"].min() <= doses["Target"].max() < 64 + 1e-6
    assert facts["objective"] == pytest.approx(doses["Body"].mean())
    assert "Target, Body" in cli("solve -o y.npy --dose Tumour=1:2", path).stderr
