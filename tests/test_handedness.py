"""Every reader against every writer: a chiral set of beads keeps its hand, or the result says that it is unknown."""

from pathlib import Path

import beads
import instruments
import mrcfile
import numpy as np
import pytest
import zarr
from beads import CENTERS, TURN, array_in, found_in, hand_of, placed_in, scanned
from test_volumes import interrupted

import ctrecon
from ctrecon.io.writers import mrc, table

SAMPLES = Path(__file__).parent / "samples"
AS_STATED = {"repairs": False, "center": 13.5}


def says_unknown(result):
    return result.settings["handedness"] == "unknown" and "mirror image" in " ".join(result.assumptions)


@pytest.mark.parametrize("save", beads.KNOWN_FRAMES)
def test_every_reader_with_every_writer(cli, save):
    result = ctrecon.reconstruct(ctrecon.load(save(), **AS_STATED), method="fbp", output="direct.mrc")
    assert result.settings["handedness"] != "unknown" and not says_unknown(result)
    for name in ("a.mrc", "a.nii", "a.dcm", "a.tif", "folder", "a.h5", "a.zarr", "a.npy"):
        result.save(name)
    assert np.array_equal(mrcfile.read("direct.mrc"), mrcfile.read("a.mrc"))
    for name in ("a.mrc", "a.nii", "a.dcm"):
        assert hand_of(placed_in(name)) == pytest.approx(1, abs=0.3), name
        assert ctrecon.evaluate(name, "a.npy").nmad < 1e-3
    for name in ("a.nii", "a.dcm"):  # They also have the sample's top on top, and each bead where it stood.
        places = placed_in(name) - placed_in(name).mean(axis=0)
        assert np.abs(places - CENTERS + CENTERS.mean(axis=0)).max() < 1.1, name
    for name in ("a.tif", "folder", "a.h5", "a.zarr"):
        volume, settings = array_in(name)
        xyz = (found_in(volume) - 13.5)[:, ::-1] * [1, -1, 1]
        assert hand_of(xyz) == pytest.approx({"right": 1, "left": -1}[settings["handedness"]], abs=0.3), name
        assert np.abs(xyz * settings["axis_signs"] - CENTERS).max() < 1.1, name


def bare_array():
    np.save("scan.npy", scanned(-TURN, is_cone=False))
    return "scan.npy", {"angles": "0:360", "unit": "mm"}


def skyscan():
    return instruments.skyscan(scanned(-TURN), beads.header_beam(TURN)), {}


def phoenix():
    return instruments.phoenix(scanned(-TURN), beads.header_beam(TURN)), {}


@pytest.mark.parametrize("save", [bare_array, skyscan, phoenix])
def test_an_unknown_frame_is_said_and_the_writers_still_agree(cli, save):
    path, options = save()
    result = ctrecon.reconstruct(ctrecon.load(path, **options, **AS_STATED), method="fbp")
    assert says_unknown(result)
    for name in ("a.mrc", "a.nii", "a.dcm"):
        result.save(name)
        assert hand_of(placed_in(name)) == pytest.approx(1, abs=0.3)
    assert "handedness unknown" in mrcfile.open("a.mrc").get_labels()[-1]


def test_a_frame_that_is_overruled_leaves_the_hand_unknown(cli):
    def result(path, **options):
        return ctrecon.reconstruct(ctrecon.load(path, **options), method="fbp")

    assert says_unknown(result(instruments.nikon(scanned(-TURN), beads.header_beam(-TURN))))
    assert says_unknown(result(beads.zeiss_parallel(), angles="0:360", **AS_STATED))
    assert says_unknown(result(beads.imod(), axes="view,col,row", **AS_STATED))
    # Typed tilts are IMOD's, as those beside the stack are.
    result("tilts.mrc", angles="-75..75", **AS_STATED).save("typed.mrc")
    assert hand_of(placed_in("typed.mrc")) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("save", [beads.nikon, beads.imod])
def test_a_part_of_a_volume_lies_where_it_does_in_the_whole(cli, save):
    path = save()
    whole = ctrecon.reconstruct(ctrecon.load(path, **AS_STATED), method="fbp")
    part = ctrecon.reconstruct(ctrecon.load(path, slices="3:24", **AS_STATED), method="fbp", region="2:25,1:26")
    for ending in (".mrc", ".nii", ".dcm"):
        whole.save("whole" + ending)
        part.save("part" + ending)
        assert np.allclose(placed_in("part" + ending), placed_in("whole" + ending), atol=1e-3)
    part.save("part.zarr")
    scale, shift = zarr.open("part.zarr").attrs["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert np.allclose(shift["translation"], np.multiply([3, 2, 1], scale["scale"]))


def test_an_mrc_of_an_earlier_release_reads_back_as_it_did():
    assert ctrecon.evaluate(SAMPLES / "result-1.mrc", mrcfile.read(SAMPLES / "result-1.mrc")).nmad == 0
    assert ctrecon.evaluate(SAMPLES / "result-2.mrc", SAMPLES / "result-1.mrc").nmad < 1e-6
    assert np.allclose(mrcfile.read(SAMPLES / "result-2.mrc")[::-1], mrcfile.read(SAMPLES / "result-1.mrc"))


def test_an_unfinished_mrc_of_an_earlier_release_is_no_mixture(cli, monkeypatch):
    """Its first slices are symmetric, so comparing one of them cannot show that the rows are now reversed."""
    beam = ctrecon.ParallelBeam(angles_deg=TURN, cells=28)
    data = np.concatenate([np.zeros((40, 4, 28)), np.tile(scanned(TURN, is_cone=False)[:, 9:10], (1, 20, 1))], axis=1)
    options = {"cycles": 2, "threads": 1, "output": "a.mrc"}
    with monkeypatch.context() as earlier, pytest.raises(KeyboardInterrupt):
        earlier.setattr(mrc, "_reverses_rows", lambda _: False)
        earlier.setattr(table, "WRITERS", (mrc.WRITER._replace(reverses_rows=lambda _: False), *table.WRITERS))
        ctrecon.reconstruct(data, beam, progress=interrupted(0.5), **options)
    resumed = ctrecon.reconstruct(data, beam, resume=True, **options)
    assert "order of the output's rows" in " ".join(resumed.assumptions)
    assert np.array_equal(resumed.image, ctrecon.reconstruct(data, beam, cycles=2).image)
