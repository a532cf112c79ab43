"""Dose cases, matRad's files and the synthetic pencil-beam case."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.optimize import linprog

import ctrecon
from ctrecon.experiments.imrt import uniform_violation
from ctrecon.experiments.pencil_beams import pencil_beam_case


def least_dose(case, limits, measure, name):
    """The plan as a linear program of its own, with one more unknown that bounds the measure."""
    dense, rows, sides = case.matrix.toarray(), [], []
    for structure, (low, high) in limits.items():
        block = dense[case.structures[structure]]
        rows += [block, -block]
        sides += [high] * len(block) + [-low] * len(block)
    organ = dense[case.structures[name]]
    goal = organ if measure == "max" else organ.mean(axis=0, keepdims=True)
    lifted = np.block([[np.vstack(rows), np.zeros((len(sides), 1))], [goal, -np.ones((len(goal), 1))]])
    return linprog(np.eye(lifted.shape[1])[-1], lifted, sides + [0] * len(goal)).fun


@pytest.mark.parametrize("goal", [("mean", "liver"), ("max", "stomach")])
def test_plans_keep_limits_that_bind_and_match_highs(goal):
    case, limits = pencil_beam_case(0.15, seed=1)
    solution = ctrecon.solve(case.problem(limits, goal))
    doses, least = case.doses(solution.x), least_dose(case, limits, *goal)
    room = {name: min(dose.min() - limits[name][0], limits[name][1] - dose.max()) for name, dose in doses.items()}
    assert min(room.values()) >= -1e-9 and solution.x.min() >= 0
    assert solution.status == "optimal"
    assert solution.lower_bound - 1e-7 <= least <= getattr(np, goal[0])(doses[goal[1]]) <= 1.0011 * least
    assert room["target"] < 0.01 and uniform_violation(case, limits) > 1


def test_the_synthetic_case_depends_on_its_seed_alone():
    first, same, other = (pencil_beam_case(0.15, seed)[0].matrix for seed in (0, 0, 1))
    assert first.shape == (round(302_491 * 0.15**3), 306)
    assert (first != same).nnz == 0 < (first != other).nnz


def test_the_histogram_counts_voxels_with_at_least_each_dose():
    case = ctrecon.DoseCase([[1], [2], [2], [4]], {"all": [0, 1, 2, 3], "last": [False, False, False, True]})
    levels, shares = case.dose_volume_histogram([10], levels=9)
    np.testing.assert_allclose(shares["all"], [np.mean(np.array([10, 20, 20, 40]) >= level) for level in levels])
    assert shares["last"].tolist() == [1] * 8 + [0]


@pytest.mark.parametrize(
    "limits, goal, named",
    [
        ({"lung": (0, 1)}, None, "Choose from: tumour, organ"),
        ({"tumour": (60, 66), "organ": (None, 50)}, None, "Voxel 1 of 'tumour' and 'organ'"),
        ({"tumour": 60}, None, "lowest, highest"),
        ({"tumour": (np.nan, 1)}, None, "finite"),
        ({}, ("median", "organ"), "mean, max"),
    ],
)
def test_bad_prescriptions_are_refused(limits, goal, named):
    with pytest.raises(ctrecon.InputError, match=named):
        ctrecon.DoseCase(np.eye(3), {"tumour": [0, 1], "organ": [1, 2]}).problem(limits, goal)


def cell(value):
    wrapped = np.empty((1, 1), object)
    wrapped[0, 0] = value
    return wrapped


def matrad_file(path, structures, rows, **grids):
    cst = np.empty((len(structures), 4), object)
    for number, (name, voxels) in enumerate(structures.items()):
        cst[number] = number, name, "OAR", None
        cst[number, 3] = cell(np.reshape(voxels, (-1, 1)))
    scipy.io.savemat(
        path, {"dij": {"physicalDose": cell(scipy.sparse.csc_array(np.ones((rows, 2)))), **grids}, "cst": cst}
    )
    return path


def test_matrad_structures_move_from_the_ct_grid_to_the_dose_grid(tmp_path):
    ct = {"x": np.arange(6), "y": np.arange(4), "z": np.arange(3)}
    dose = {"x": [0, 2, 4, 9], "y": [0.1, 2.9], "z": [0, 2]}
    mask = np.random.default_rng(0).random((4, 6, 3)) < 0.6  # [y, x, z]
    structures = {"organ": np.flatnonzero(mask.ravel("F")) + 1, "nothing": []}
    case = ctrecon.load_matrad(matrad_file(tmp_path / "c.mat", structures, 16, ctGrid=ct, doseGrid=dose))
    expected = np.pad(mask[::3, ::2, ::2], ((0, 0), (0, 1), (0, 0)))
    assert {name: voxels.tolist() for name, voxels in case.structures.items()} == {
        "organ": np.flatnonzero(expected.ravel("F")).tolist()
    }


def test_matrad_voxels_count_from_1(tmp_path):
    case = ctrecon.load_matrad(matrad_file(tmp_path / "c.mat", {"one": [5]}, 5))
    assert case.structures["one"].tolist() == [4]
    with pytest.raises(ctrecon.InputError, match="from 1 to 5"):
        ctrecon.load_matrad(matrad_file(tmp_path / "c.mat", {"one": [0, 1]}, 5))
    with pytest.raises(ctrecon.InputError, match="load_matrad"):
        ctrecon.load_problem(tmp_path / "c.mat")


@pytest.mark.skipif("CTRECON_TEST_DATA" not in os.environ, reason="CTRECON_TEST_DATA names no folder")
@pytest.mark.parametrize("name, beamlets", [("photons", 10), ("protons", 14)])
def test_matrads_own_files_are_planned(name, beamlets):
    case = ctrecon.load_matrad(Path(os.environ["CTRECON_TEST_DATA"], "data", "matrad-dij", f"{name}_testData.mat"))
    assert case.matrix.shape == (2000, beamlets)
    assert {name: len(voxels) for name, voxels in case.structures.items()} == {"Target": 8, "Body": 1152}
    limits = {"Target": (0.95, 1.07), "Body": (0, 1.1)}
    solution = ctrecon.solve(case.problem(limits, ("mean", "Body")))
    assert solution.objective == pytest.approx(least_dose(case, limits, "mean", "Body"), rel=1.1e-3)
