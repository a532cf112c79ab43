"""Every way of saving a scan gives the same projections, and every output opens in its own library."""

import json
from pathlib import Path

import h5py
import imageio.v3 as imageio
import mrcfile
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scenes import LOPSIDED, beam_of
from scipy.io import savemat

import ctrecon
from ctrecon.io.hdf5_arrays import Hdf5Array
from ctrecon.io.writers.table import write_image

BEAM = beam_of("parallel", 24, 12)
ANGLES = BEAM.angles_deg
COUNTS = np.rint(
    100 + 20000 * np.exp(-ctrecon.simulate(LOPSIDED, BEAM)[:, None] * [[0.5], [0.8], [1], [1.2], [0.3]])
).astype("u2")
FLAT, DARK = np.full((2, 5, 32), 20100, "u2"), np.full((2, 5, 32), 100, "u2")
INTEGRALS = -np.log((COUNTS - 100) / 20000)


def data_exchange():
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("exchange/data", data=COUNTS.astype(">u2"), chunks=(1, 5, 32), compression="gzip")
        file["exchange/data_white"], file["exchange/data_dark"], file["exchange/theta"] = FLAT, DARK, np.deg2rad(ANGLES)
    return "scan.h5", {}


def nxtomo():
    with h5py.File("frames.h5", "w") as file:
        file["frames"] = np.concatenate([DARK, FLAT[:1], COUNTS, FLAT[1:]])
    with h5py.File("scan.nxs", "w") as file:
        file["entry/definition"] = "NXtomo"
        file["entry/instrument/detector/data"] = h5py.ExternalLink("frames.h5", "frames")
        file["entry/instrument/detector/image_key"] = [2, 2, 1, *[0] * 12, 1]
        file["entry/sample/rotation_angle"] = [0, 0, 0, *ANGLES, 0]
    return "scan.nxs", {}


def virtual_nxtomo(source="raw/frames.h5", **storage):
    """As ESRF's converter writes it: a virtual dataset, an invalid frame, and a last frame that checks for drift."""
    frames = np.concatenate([DARK, FLAT, COUNTS, COUNTS[:2] // 2])
    Path("raw").mkdir()
    with h5py.File("raw/frames.h5", "w") as file:
        if storage:
            stored = file.create_dataset("frames", frames.shape, "u2", chunks=frames.shape, **storage)
            stored.id.write_direct_chunk((0, 0, 0), frames.tobytes())
        else:
            file["frames"] = frames
    layout = h5py.VirtualLayout(frames.shape, "u2")
    layout[:] = h5py.VirtualSource(source, "frames", frames.shape)
    with h5py.File("scan.nx", "w") as file:
        file["entry0000/definition"] = "NXtomo"
        detector, sample = file.create_group("entry0000/instrument/detector"), file.create_group("entry0000/sample")
        detector.create_virtual_dataset("data", layout)
        detector["image_key"], detector["image_key_control"] = ([2, 2, 1, 1, *[0] * 12, 3, last] for last in (0, -1))
        sample["rotation_angle"] = [0, 0, 0, 0, *ANGLES, 90, 0]
        for group, size in ((detector, 6.5), (sample, 0.65)):
            group["x_pixel_size"] = size
            group["x_pixel_size"].attrs["units"] = "µm"
    return "scan.nx", {}


def zarr_array():
    import zarr

    zarr.save_group("scan.zarr", counts=INTEGRALS)
    return "scan.zarr/counts", {"angles": "0:180"}


def image_folder(ending=".TIF"):
    Path("scan").mkdir()
    named = {f"view{number}": view for number, view in enumerate(COUNTS)} | {"flat_1": FLAT[0], "dark_1": DARK[0]}
    for name, image in named.items():
        imageio.imwrite(f"scan/{name}{ending}", image, extension=ending.lower())
    for stray in ("Thumbs.db", f"._view1{ending}"):
        Path("scan", stray).write_bytes(b"\0\5\26\7")
    np.savetxt("scan/angles.txt", ANGLES)
    return "scan", {}


def png_pattern():
    image_folder(".png")
    return "scan/view*.png", {"flat": "scan/flat_1.png", "dark": "scan/dark_1.png", "angles": "0:180"}


def tiff_pages():
    tifffile.imwrite("scan.tiff", INTEGRALS.astype("f4"), byteorder=">", photometric="minisblack", compression="lzw")
    np.save("angles.npy", ANGLES)
    return "scan.tiff", {"angles": "angles.npy"}


def tilt_series():
    mrcfile.write("scan.mrc", INTEGRALS.astype("f4"))
    np.savetxt("scan.tlt", ANGLES)
    return "scan.mrc", {}


def compressed_npz():
    np.savez_compressed("scan.npz", first=np.asfortranarray(INTEGRALS.transpose(1, 0, 2)), other=FLAT, angles=ANGLES)
    return "scan.npz", {"dataset": "first"}


def matlab_5():
    savemat("scan.mat", {"sino": INTEGRALS.T, "theta": ANGLES})
    return "scan.mat", {"axes": "col,row,view"}


def matlab_73():
    with h5py.File("scan.mat", "w", userblock_size=512) as file:
        file["sino"], file["theta"] = INTEGRALS, ANGLES[None]
    with open("scan.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return "scan.mat", {"dataset": "sino"}


@pytest.mark.parametrize(
    "save",
    [
        data_exchange,
        nxtomo,
        virtual_nxtomo,
        zarr_array,
        image_folder,
        png_pattern,
        tiff_pages,
        tilt_series,
        compressed_npz,
        matlab_5,
        matlab_73,
    ],
)
def test_every_format_gives_the_same_scan(cli, save):
    path, options = save()
    scan = ctrecon.load(path, **options)
    assert np.allclose(scan.projections, INTEGRALS, atol=1e-5) and np.allclose(scan.geometry.angles_deg, ANGLES)
    assert np.allclose(ctrecon.load(path, slices="1:3", **options).projections, INTEGRALS[:, 1:3], atol=1e-5)


def test_the_pixel_at_the_sample_is_the_pitch(cli):
    scan = ctrecon.load(virtual_nxtomo()[0])
    assert (scan.geometry.pitch, scan.unit) == (0.65, "um")


@pytest.mark.parametrize(
    ("source", "wrong", "right"),
    [("old/frames.h5", "frames.h5", "old/frames.h5"), ("/gone/frames.h5", "old/frames.h5", "frames.h5")],
)
def test_a_virtual_source_that_hdf5_would_miss_is_refused_with_a_fix_that_works(cli, source, wrong, right):
    virtual_nxtomo(source)
    Path("old").mkdir()
    Path("raw/frames.h5").rename(wrong)
    cli.refuses("info scan.nx", f"Put that file at {right}.")
    Path(wrong).rename(right)
    assert np.allclose(ctrecon.load("scan.nx").projections, INTEGRALS, atol=1e-5)


@pytest.mark.parametrize(("link", "word"), [(h5py.ExternalLink("lost.h5", "x"), "lost.h5"), (None, "lacks it")])
def test_a_virtual_source_without_its_frames_is_refused(cli, link, word):
    virtual_nxtomo()
    with h5py.File("raw/frames.h5", "w") as file:
        file.update({"frames": link} if link else {})
    cli.refuses("info scan.nx", word)


def test_a_plugin_that_a_virtual_source_needs_is_named(cli):
    virtual_nxtomo(compression=32999, allow_unknown_filter=True)
    cli.refuses("info scan.nx", "filter 32999")


def test_a_file_that_the_caller_holds_open_is_read(cli):
    with h5py.File(virtual_nxtomo()[0]), h5py.File("raw/frames.h5"):
        assert np.allclose(ctrecon.load("scan.nx").projections, INTEGRALS, atol=1e-5)


def test_a_zarr_input_is_never_replaced(cli, result):
    result.save("volume.zarr")
    with pytest.raises(ctrecon.InputError, match="replace the input"):
        ctrecon.reconstruct(INTEGRALS, BEAM, start="volume.zarr", output="volume.zarr", overwrite=True)


def test_coarse_zarr_levels_lie_on_the_fine_one(cli):
    import zarr

    places = np.arange(1100) * 0.5
    write_image(Path("ramp.zarr"), (1100, 1100), [np.tile(places, (1100, 1))], {"pixel_size": 0.5})
    group = zarr.open("ramp.zarr")
    levels = group.attrs["multiscales"][0]["datasets"]
    assert len(levels) == 3
    for level in levels:
        (scale, shift), row = level["coordinateTransformations"], group[level["path"]][0]
        assert np.allclose(row, np.arange(len(row)) * scale["scale"][1] + shift["translation"][1])


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["\n", "\r\n", "\r\n\r\n"]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
def test_text_as_people_save_it(tmp_path_factory, encoding, separator, newline, title, header, index):
    def saved(name, table, names):
        rows = [[f"{value:.6f}".replace(".", "," if separator == ";" else ".") for value in row] for row in table]
        rows = [[str(number), *row] if index else row for number, row in enumerate(rows, 1)]
        rows = [["Messung für Zahn"]] * title + [["Nr"] * index + names] * header + rows
        path = tmp_path_factory.mktemp("text") / name
        path.write_bytes(newline.join(separator.join(row) for row in rows).encode(encoding))
        return path

    sinogram = saved("SINO.CSV", INTEGRALS[:, 2], [f"c{k}" for k in range(32)])
    scan = ctrecon.load(sinogram, angles=saved("angles.txt", ANGLES[:, None], ["angle°"]))
    assert np.allclose(scan.projections, INTEGRALS[:, 2], atol=1e-5) and np.array_equal(
        scan.geometry.angles_deg, ANGLES
    )


@pytest.fixture(scope="module")
def result():
    return ctrecon.reconstruct(INTEGRALS, BEAM, cycles=2)


@pytest.mark.parametrize("name", ["out.npy", "out.TIF", "out.h5", "out.mrc", "out.zarr", "out"])
def test_outputs_read_back_and_are_kept(tmp_path, result, name):
    result.save(tmp_path / name)
    assert ctrecon.evaluate(tmp_path / name, result.image).nmad == 0
    with pytest.raises(ctrecon.InputError, match="overwrite=True"):
        result.save(tmp_path / name)
    result.save(tmp_path / name, overwrite=True)
    record = [f"{name}.json"] * name.endswith((".npy", ".mrc"))
    assert sorted(path.name for path in tmp_path.iterdir()) == [name, *record]


def test_other_libraries_see_the_values_and_the_pixel_size(cli, result):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader

    for name in ("out.tif", "out.mrc", "out.h5", "out.zarr"):
        result.save(name)
    with tifffile.TiffFile("out.tif") as file:
        assert file.is_imagej and file.imagej_metadata["unit"] and np.array_equal(file.asarray(), result.image)
        assert 1 / file.pages[0].resolution[0] == pytest.approx(BEAM.pitch) == file.imagej_metadata["spacing"]
    assert mrcfile.validate("out.mrc")
    with mrcfile.open("out.mrc") as file:
        assert np.array_equal(file.data[:, ::-1], result.image)  # MRC's rows run upward.
        assert file.voxel_size.x == pytest.approx(BEAM.pitch)
    with h5py.File("out.h5") as file:
        assert (
            json.loads(file.attrs["settings"]) == result.settings and json.loads(file["history"][()]) == result.history
        )
    node = next(Reader(parse_url("out.zarr"))())
    assert np.array_equal(node.data[0], result.image)
    assert node.metadata["coordinateTransformations"][0][0]["scale"] == [BEAM.pitch] * 3


def test_measured_nexus_files(cli, shared):
    assert cli.json("info", shared / "data/diad-nexus/k11-18014.nxs")["rows"] == 22
    for path in (shared / "data/nxtomo-no-frames").glob("*.nxs"):
        done = cli("reconstruct -o out.tif", path)
        assert done.returncode == 2 and (".hdf" in done.stderr or ".h5" in done.stderr)


GOOD = "reconstruct good.npy --angles 0:180 -o out.tif"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("reconstruct cut.npy --angles 0:180 -o out.tif", ["cut off"]),
        ("reconstruct cut.h5 -o out.tif", ["cut off"]),
        ("reconstruct empty.tif --angles 0:180 -o out.tif", ["empty"]),
        ("reconstruct nan.npy --angles 0:180 -o out.tif", ["NaN"]),
        ("reconstruct pickled.npy --angles 0:180 -o out.tif", ["pickled"]),
        ("reconstruct missing.h5 -o out.tif", ["no file"]),
        ("reconstruct scan -o out.tif", ["view3"]),
        ("reconstruct good.npy -o out.tif", ["--angles"]),
        ("reconstruct good.npy --angles seven.txt -o out.tif", ["7", "12"]),
        (f"{GOOD} --beam fan", ["--source-origin"]),
        (f"{GOOD} --beam fan --source-origin 5 --source-detector 5", ["inside"]),
        (f"{GOOD} --pitch nan", ["pitch", "finite"]),
        (f"{GOOD} --relaxation 2", ["--relaxation"]),
        (f"{GOOD} --cycles 0", ["--cycles"]),
        (f"{GOOD} --bounds 3:1", ["--bounds"]),
        (f"{GOOD} --size 99999", ["--size"]),
        (f"{GOOD} --size 32000 --memory 2G", ["memory", "--size"]),
        (f"{GOOD} --memory lots", ["--memory"]),
        (f"{GOOD} --threads 0", ["--threads"]),
        (f"{GOOD} --method atr", ["'art'"]),
        (f"{GOOD} --method fbp --cycles 3", ["fbp has no --cycles"]),
        (f"{GOOD} --method art --tv 2", ["art has no --tv"]),
        (f"{GOOD} --tv 2 --tv-weight 1", ["one of the two"]),
        (f"{GOOD} --depth 4", ["--depth"]),
        (f"{GOOD} --truth good.npy", ["12 x 32", "32 x 32"]),
        (f"{GOOD} --geometry typo.toml", ["'pitch'"]),
        (f"{GOOD} --report out.pdf", [".html"]),
        ("reconstruct good.npy --angles 0:180 -o nowhere/out.tif", ["nowhere"]),
        ("reconstruct good.npy --angles 0:180 -o out.jpg", [".tif"]),
        ("reconstruct good.npy --angles 0:180 -o good.npy --overwrite", ["replace the input"]),
        ("reconstruct scan.h5 -o out.png", ["--slices"]),
        ("evaluate good.npy nan.npy", ["NaN"]),
        ("phantom herman -o out.tif", ["herman-head"]),
        ("phantom --list --size 8", ["--size"]),
        ("demo -o good.npy", ["Cannot make the folder"]),
        ("simulate disc -o out.npy", [".h5"]),
        ("simulate disc --beam fan --source-origin 0.5 --source-detector 2 -o out.h5", ["inside"]),
        ("simulate disc --views 1000000 --cells 30000 --rows 30000 -o out.h5", ["memory"]),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, line, words):
    data_exchange()
    image_folder()
    tifffile.imwrite("scan/view3.TIF", COUNTS[0, :, :20])
    np.save("good.npy", INTEGRALS[:, 0])
    np.save("nan.npy", INTEGRALS[:, 0] * np.nan)
    np.save("pickled.npy", np.array([{}]))
    np.savetxt("seven.txt", ANGLES[:7])
    Path("cut.npy").write_bytes(Path("good.npy").read_bytes()[:-9])
    Path("cut.h5").write_bytes(Path("scan.h5").read_bytes()[:3000])
    Path("empty.tif").touch()
    Path("typo.toml").write_text("pich = 2")
    cli.refuses(line, *words)


@pytest.mark.parametrize("dtype", ["<u2", ">i4", "<f2", ">f8"])
@pytest.mark.parametrize("way", ["plain", "user block", "matlab", "linked", "unwritten"])
def test_a_large_contiguous_dataset_reads_as_the_library_reads_it(tmp_path, dtype, way):
    values = np.random.default_rng(0).integers(0, 999, (70, 90, 100)).astype(dtype)
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512 * (way == "user block")) as file:
        dataset = file.create_dataset("data", values.shape, dtype, None if way == "unwritten" else values, fillvalue=7)
        if way == "matlab":
            dataset.attrs["MATLAB_class"] = "double"
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["data"] = h5py.ExternalLink("a.h5", "data")
    with h5py.File(tmp_path / ("b.h5" if way == "linked" else "a.h5")) as file:
        array, expected = Hdf5Array.of(file["data"]), file["data"][()].T if way == "matlab" else file["data"][()]
    for index in (np.s_[:, :, :], np.s_[3:60:7, 5:6, 10:]):
        assert np.array_equal(array[index], expected[index])
