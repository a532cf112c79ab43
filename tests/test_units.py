"""Lengths with units of their own, and --unit."""

from pathlib import Path

import instruments
import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_instruments import CONE, STACK, VIEWS

import ctrecon
from geometry.units import in_unit

METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "microns": 1e-6, "nm": 1e-9, "Å": 1e-10}


@given(st.floats(1e-6, 1e6), st.sampled_from(list(METRES)), st.sampled_from(list(METRES)), st.sampled_from(["", " "]))
def test_a_length_converts_between_any_units(number, old, new, space):
    assert in_unit("--pitch", f"{number}{space}{old}", new) == pytest.approx(number * METRES[old] / METRES[new])


def test_a_bare_array_takes_its_unit_from_an_option_a_geometry_file_or_settings(cli):
    np.save("scan.npy", STACK)
    Path("g.toml").write_text('pitch = "650 nm"\nunit = "um"')
    line = "reconstruct scan.npy --angles 0:180 --method fbp --no-repairs --overwrite -o a.nii"
    volumes = []
    for more in (
        "--pitch 0.65um --save-settings s.toml",
        "--settings s.toml",
        "--pitch 0.65 --unit micron",
        "--geometry g.toml",
        "--pitch 0.00065mm --row-pitch 0.65 --pixel-size 650nm --unit um",
    ):
        assert cli.json(f"{line} {more}")["settings"]["unit"] == "um"
        image = nibabel.load("a.nii")
        assert image.header.get_zooms() == pytest.approx([0.65] * 3) and image.header.get_xyzt_units()[0] == "micron"
        volumes.append(image.get_fdata().copy())
    assert all(np.array_equal(volume, volumes[0]) for volume in volumes)
    assert cli.json(f"{line} --geometry g.toml --unit mm")["pixel_size"] == pytest.approx(0.00065)
    cli.refuses(f"{line} --pitch 2furlong", "--pitch 2furlong")
    cli.refuses(f"{line} --unit furlong", "--unit", "mm")
    cli.refuses(f"{line} --pixel-size 2um", "pitch has none", "--unit")
    cli.refuses(f"{line} --beam fan --pitch 2um --source-origin 5 --source-detector 9mm", "source origin", "--unit")


def test_a_header_keeps_its_unit_or_is_converted(cli):
    path, options = instruments.nikon(VIEWS, CONE), {"repairs": False, "slices": "24:25"}
    right = ctrecon.reconstruct(ctrecon.load(path, **options), method="fbp")
    typed = ctrecon.load(path, pitch="100um", source_origin="0.4cm", source_detector=8, **options)
    assert typed.unit == "mm" and np.array_equal(ctrecon.reconstruct(typed, method="fbp").image, right.image)
    scan = ctrecon.load(path, unit="cm", **options)
    in_cm = ctrecon.reconstruct(scan, method="fbp", pixel_size="50um")
    assert in_cm.pixel_size == pytest.approx(0.005) and np.allclose(in_cm.image, 10 * right.image, atol=1e-2)


def test_simulate_and_phantom_take_units(cli):
    cli.json(
        "simulate disc --size 12 --views 8 --beam fan --pitch 3mm --source-origin 0.1m --source-detector 20 "
        "--unit cm -o a.h5"
    )
    facts = cli.json("info a.h5")
    assert [facts[key] for key in ("pitch", "source_origin", "source_detector", "unit")] == [0.3, 10, 20, "cm"]
    assert cli.json("phantom disc --size 12 --pixel-size 2mm --unit cm -o a.nii")["pixel_size"] == 0.2
    assert nibabel.load("a.nii").header.get_zooms()[0] == pytest.approx(2)
