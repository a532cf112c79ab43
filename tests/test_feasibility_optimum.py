"""Statuses and optima against HiGHS, and certificates checked by plain arithmetic."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import milp

import ctrecon
from ctrecon.feasibility.certificates import Prover

seeded = settings(max_examples=30, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)
boxes = st.sampled_from([(0, 1), (0, np.inf), (-np.inf, np.inf)])


def random_system(seed, shift=0.0):
    draw = np.random.default_rng(seed)
    rows, columns = draw.integers(1, 30), draw.integers(1, 12)
    matrix = draw.normal(size=(rows, columns)) * (draw.random((rows, columns)) < 0.6)
    values = matrix @ draw.random(columns) + shift * draw.normal(size=rows)
    kinds = draw.choice(["slab", "below", "above", "equation"], rows, p=[0.5, 0.2, 0.2, 0.1])
    widths = draw.random((2, rows)) * (kinds != "equation")
    lower = np.where(kinds == "below", -np.inf, values - widths[0])
    return matrix, lower, np.where(kinds == "above", np.inf, values + widths[1]), draw.normal(size=columns)


def highs(matrix, lower, upper, costs, box):
    return milp(costs, constraints=(matrix, lower, upper), bounds=box, options={"presolve": False})


def proved_bound(matrix, lower, upper, costs, box, y):
    """Weak duality, in a finite box."""
    reduced = costs - y @ matrix
    return y[y > 0] @ lower[y > 0] + y[y < 0] @ upper[y < 0] + np.minimum(reduced * box[0], reduced * box[1]).sum()


@seeded
@given(seeds, boxes)
def test_the_optimum_is_that_of_highs(seed, box):
    matrix, lower, upper, costs = random_system(seed)
    solution = ctrecon.solve(ctrecon.Problem(matrix, lower, upper, x_lower=box[0], x_upper=box[1], objective=costs))
    values, theirs = matrix @ solution.x, highs(matrix, lower, upper, costs, box)
    assert max((lower - values).max(), (values - upper).max()) <= 1e-9
    assert box[0] <= solution.x.min() <= solution.x.max() <= box[1]
    if theirs.success:
        assert (solution.status, solution.method) == ("optimal", "art3+o")
        assert solution.objective == pytest.approx(costs @ solution.x) == pytest.approx(theirs.fun, 1.01e-3, 1e-8)
        assert solution.lower_bound <= theirs.fun + 1e-7
    else:
        assert (solution.status, solution.lower_bound) == ("feasible", None)
        assert "without end" in solution.stop_reason


@seeded
@given(seeds, boxes)
def test_a_problem_is_infeasible_exactly_when_highs_says_so(seed, box):
    matrix, lower, upper, costs = random_system(seed, shift=0.5)
    solution = ctrecon.solve(ctrecon.Problem(matrix, lower, upper, x_lower=box[0], x_upper=box[1]))
    assert solution.status == ("feasible" if highs(matrix, lower, upper, 0 * costs, box).success else "infeasible")


@seeded
@given(seeds, boxes)
def test_no_multipliers_prove_anything_false(seed, box):
    matrix, lower, upper, costs = random_system(seed)
    prover = Prover(ctrecon.Problem(matrix, lower, upper, x_lower=box[0], x_upper=box[1], objective=costs))
    theirs = highs(matrix, lower, upper, costs, box)
    for y in np.random.default_rng(seed).normal(size=(3, len(matrix))):
        assert prover.refutes(y) is None
        assert prover.objective_bound(y).value <= (theirs.fun + 1e-7 if theirs.success else -np.inf)


def test_certificates_prove_what_the_status_says():
    matrix, costs, box = np.array([[1.0, 1, 0], [0, 1, 1], [1, 0, 1]]), np.array([1.0, 2, 2]), (0, 1)
    upper = np.full(3, np.inf)
    best = ctrecon.solve(ctrecon.Problem(matrix, 1, upper, x_lower=0, x_upper=1, objective=costs), tolerance=1e-6)
    assert proved_bound(matrix, np.ones(3), upper, costs, box, best.certificate) == pytest.approx(2.5, 1e-6)
    matrix, lower, upper = np.vstack([matrix, np.ones(3)]), np.array([1, 1, 1, -np.inf]), np.append(upper, 1.4)
    none = ctrecon.solve(ctrecon.Problem(matrix, lower, upper, x_lower=0, x_upper=1))
    assert proved_bound(matrix, lower, upper, 0, box, none.certificate) > 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_the_least_peak_is_that_of_highs(seed):
    draw = np.random.default_rng(seed)
    matrix, lower = draw.random((20, 8)) ** 3, np.where(np.arange(20) < 8, 1, -np.inf)
    solution = ctrecon.solve(ctrecon.Problem(matrix, lower, np.inf, x_lower=0, peak_rows=np.arange(6, 20)))
    lifted = np.block([[matrix[:8], np.zeros((8, 1))], [-matrix[6:], np.ones((14, 1))]])
    theirs = highs(lifted, np.append(np.ones(8), np.zeros(14)), np.inf, np.eye(9)[8], (0, np.inf))
    assert solution.status == "optimal"
    assert solution.lower_bound - 1e-9 <= theirs.fun <= (matrix[6:] @ solution.x).max() <= 1.0011 * theirs.fun


@pytest.mark.parametrize("costs, least", [([1, 1], 0), ([0, 0], 0), ([-1e9, 0], -3e9), ([-1e-12, 0], -3e-12)])
def test_optima_of_any_size_are_reached(costs, least):
    solution = ctrecon.solve(ctrecon.Problem([[1, 1]], -np.inf, 3, x_lower=0, objective=costs), start=[1, 1])
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(least, rel=1e-3, abs=0 if least else 1e-9)


def test_an_empty_row_that_excludes_zero_is_named():
    solution = ctrecon.solve(ctrecon.Problem([[1, 1], [0, 0]], [0, 1], [1, 2]))
    assert (solution.status, solution.conflicting_rows) == ("infeasible", [1])


def test_two_rows_that_conflict_are_found_among_many():
    draw = np.random.default_rng(0)
    matrix = scipy.sparse.random_array((4000, 1200), density=0.005, format="csr", random_state=draw)[[*range(4000), 7]]
    middle = matrix @ draw.random(1200) + (np.arange(4001) == 4000)
    solution = ctrecon.solve(ctrecon.Problem(matrix, middle - 0.2, middle + 0.2))
    assert (solution.status, sorted(solution.conflicting_rows[:2])) == ("infeasible", [7, 4000])


def test_running_out_of_time_proves_nothing():
    matrix, lower, upper, costs = random_system(5)
    solution = ctrecon.solve(ctrecon.Problem(matrix, lower, upper, objective=costs), time_limit=1e-12)
    assert (solution.status, solution.objective, solution.certificate) == ("not_found", None, None)
    assert solution.max_violation > 0


def test_a_run_is_repeatable():
    matrix, lower, upper, costs = random_system(3)
    problem = ctrecon.Problem(matrix, lower, upper, x_lower=0, x_upper=1, objective=costs)
    np.testing.assert_array_equal(ctrecon.solve(problem).x, ctrecon.solve(problem).x)


@pytest.mark.parametrize(
    "objective, options, named",
    [
        (None, {"method": "eapm"}, "row 1"),
        ([1, 1], {"method": "pocs"}, "cannot minimize"),
        (None, {"method": "art4"}, "Did you mean"),
        (None, {"tolerance": 2}, "below 1"),
        (None, {"time_limit": 0}, "time_limit"),
        (None, {"start": [1]}, "start has shape"),
    ],
)
def test_bad_settings_are_refused(objective, options, named):
    with pytest.raises(ctrecon.InputError, match=named):
        ctrecon.solve(ctrecon.Problem(np.eye(2), [1, 1], [1, 2], objective=objective), **options)
