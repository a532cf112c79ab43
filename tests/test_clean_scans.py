"""The defaults do not silently harm clean scans, on a handful from the sweep in benchmarks/clean_scans.py."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import ctrecon

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def benchmark(name):
    """The names of a benchmark's module, which may import its neighbours."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCHMARKS)
        return runpy.run_path(BENCHMARKS / f"{name}.py")


@pytest.fixture(scope="module")
def sweep():
    return benchmark("clean_scans")


@pytest.mark.parametrize("seed", range(0, 18, 3))  # Every third of the first seeds: six kinds, two of them blurred.
def test_the_default_is_near_the_reference_or_is_not_called_good(sweep, seed):
    record = sweep["measure"](seed)
    assert record["default"]["r"] is not None and record["reference"]["r"] is not None, record
    assert sweep["ratio"](record) <= 1.1 or record["default"]["fit"] != "good", sweep["summary"]([record])


def test_the_counts_include_refusals_and_tell_warned_harm_from_silent_harm(sweep):
    outcomes = [(1.05, "good"), (1.2, "good"), (2, "good"), (2, "poor"), (None, "refused")]
    defaults = [{"r": r, "fit": fit, "warnings": ["Give --refine arc."] * (fit == "poor")} for r, fit in outcomes]
    records = [{"seed": 0, "blur": 0, "default": default, "reference": {"r": 1}} for default in defaults]
    assert sweep["counts"](records).endswith(
        "| all | 5 | 4 (80.0%) | 3 (60.0%) | 1 (20.0%) | 1 (20.0%) | 1 (20.0%) | inf |"
    )


@pytest.mark.parametrize("source", [None, 70])
def test_the_sweeps_integrals_and_truth_agree_with_those_of_a_phantom(source):
    objects, degrees = benchmark("clean_objects"), np.arange(7) * 51.0
    heading, placing = np.exp(1j * np.radians(25)), {"angle_deg": 25, "x": 4, "y": -3}
    solids = [
        objects["cylinder"](1, 11, 7, at=4 - 3j, heading=heading),
        objects["ellipsoid"](2, 6, 3, 2, at=4 - 3j, z=1, heading=heading),
        objects["block"](3, 8, 2, at=4 - 3j, z=-1, half_height=1.5, heading=heading),
    ]
    shapes = [
        ctrecon.Shape(kind="ellipse", density=1, u=11, v=7, **placing),
        ctrecon.Shape(kind="ellipsoid", density=2, u=6, v=3, w=2, z=1, **placing),
        ctrecon.Shape(kind="rectangle", density=3, u=8, v=2, w=1.5, z=-1, **placing),
    ]
    phantom, detector = ctrecon.Phantom(shapes=shapes, width=32, size=32), {"cells": 32, "center": 12.3}
    if source:
        beam = ctrecon.ConeBeam(angles_deg=degrees, rows=8, source_origin=70, source_detector=210, pitch=3, **detector)
    else:
        beam = ctrecon.ParallelBeam(angles_deg=degrees, **detector)
    ours = objects["line_integrals"](solids, degrees, 8, 32, 12.3, source, is_cone=bool(source))
    np.testing.assert_allclose(ours, ctrecon.simulate(phantom, beam, rows=8), atol=1e-3)
    truth = phantom.digitize(depth=8, samples=4)
    assert np.abs(objects["true_slices"](solids, 8, 32) - truth).sum() < 0.01 * truth.sum()
