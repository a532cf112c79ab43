"""Problem files, and `ctrecon solve` as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import ctrecon

SAMPLES = Path(__file__).parent / "samples"
MATRIX = np.array([[1.0, 2], [3, 1], [0, 0]])
PROBLEM = {"A": MATRIX, "lower": [4, 7, -np.inf], "upper": [9, np.inf, 0], "x_lower": [0, 0], "objective": [1, 1]}
CSR = {
    "A": None,
    "format": "csr",
    "shape": [3, 2],
    "data": [1, 2, 3, 1],
    "indices": [0, 1, 0, 1],
    "indptr": [0, 2, 4, 4],
}


def saved(folder, **changes):
    np.savez(folder / "p.npz", **{key: value for key, value in (PROBLEM | changes).items() if value is not None})
    return folder / "p.npz"


def run_solve(path, *options):
    command = [sys.executable, "-m", "ctrecon", "solve", str(path), "-o", str(path.with_name("x.npy")), *options]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("name", ["problem-v1.npz", "problem-v1.mat"])
def test_files_of_version_1_still_load(name):
    problem = ctrecon.load_problem(SAMPLES / name)
    np.testing.assert_array_equal(problem.matrix.toarray(), MATRIX)
    for key in ("lower", "upper", "x_lower", "objective"):
        np.testing.assert_array_equal(getattr(problem, key), PROBLEM[key])


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_every_layout_of_save_npz_loads(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "a.npz", scipy.sparse.csr_array(MATRIX.astype(np.float32)).asformat(layout))
    with np.load(tmp_path / "a.npz") as keys:
        path = saved(tmp_path, A=None, **keys)
    np.testing.assert_array_equal(ctrecon.load_problem(path).matrix.toarray(), MATRIX)


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1)])
def test_thin_matlab_matrices_keep_their_shape(tmp_path, shape):
    scipy.io.savemat(tmp_path / "p.mat", {"A": np.ones(shape), "lower": np.ones((shape[0], 1)), "upper": 2})
    assert ctrecon.load_problem(tmp_path / "p.mat").matrix.shape == shape


@pytest.mark.parametrize(
    "changes, named",
    [
        ({"upper": [9, 6, 0]}, "row 1.*crossed"),
        ({"x_upper": [1, -1]}, "column 1.*x_lower.*crossed"),
        ({"lower": [4, 7, np.nan]}, "lower is NaN at row 2"),
        ({"lower": [4, np.inf, 0]}, "row 1"),
        ({"objective": [1, np.inf]}, "objective is inf at column 1"),
        ({"A": MATRIX * [[1], [np.nan], [1]]}, "row 1, column 0"),
        ({"A": MATRIX * 1j}, "real numbers"),
        ({"A": np.array([{}])}, "pickled"),
        ({"upper": [9, 9]}, "upper has shape.*3 rows"),
        ({"upper": None}, "lacks the key upper"),
        ({"A": None}, "lacks the key A"),
        ({"xupper": [1, 1]}, "Did you mean 'x_upper'"),
        ({"version": 2}, "Upgrade"),
        (CSR | {"indices": [0, 1, 0, 5]}, "indices"),
        (CSR | {"indptr": [0, 4, 2, 4]}, "indptr"),
        (CSR | {"indptr": [0, 4]}, "do not fit"),
        (CSR | {"indptr": None}, "lacks the key indptr"),
        (CSR | {"indices": [0.5, 1, 0, 1]}, "integers"),
        (CSR | {"format": "lil"}, "csr"),
        (CSR | {"A": MATRIX}, "Keep one"),
    ],
)
def test_bad_files_are_refused_by_row_or_key(tmp_path, changes, named):
    with pytest.raises(ctrecon.InputError, match=named):
        ctrecon.load_problem(saved(tmp_path, **changes))


@pytest.mark.parametrize("name", ["problem-v1.npz", "problem-v1.mat"])
def test_cut_off_files_are_refused(tmp_path, name):
    (tmp_path / name).write_bytes((SAMPLES / name).read_bytes()[:200])
    with pytest.raises(ctrecon.InputError, match="cut off"):
        ctrecon.load_problem(tmp_path / name)


def test_other_keys_give_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="notes"):
        ctrecon.load_problem(saved(tmp_path, notes="a diet"))


def test_the_command_writes_the_solution_and_replaces_nothing(tmp_path):
    done = run_solve(saved(tmp_path), "--json", "--tolerance", "1e-6")
    facts = json.loads(done.stdout)
    assert (done.returncode, facts["status"], facts["max_violation"]) == (0, "optimal", 0)
    assert facts["objective"] == pytest.approx(3, rel=1e-6)
    again = run_solve(saved(tmp_path, objective=[1, 9]))
    assert again.returncode == 2 and "--overwrite" in again.stderr
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), [2, 1], atol=1e-4)


@pytest.mark.parametrize(
    "changes, options, status", [({"x_upper": [1, 1]}, [], "infeasible"), ({}, ["--time-limit", "1e-12"], "not_found")]
)
def test_without_a_solution_the_command_exits_3_and_writes_nothing(tmp_path, changes, options, status):
    done = run_solve(saved(tmp_path, **changes), "--json", *options)
    assert (done.returncode, json.loads(done.stdout)["status"]) == (3, status)
    assert [path.name for path in tmp_path.iterdir()] == ["p.npz"]


def test_bad_input_exits_2_with_one_line(tmp_path):
    done = run_solve(saved(tmp_path, upper=[9, 6, 0]))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "row 1" in done.stderr
