"""Each method's iterates against a dense transcription of its formula."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import ctrecon
from ctrecon.experiments.two_set import random_problem
from ctrecon.feasibility.art3 import CONTROLS, Art3
from ctrecon.feasibility.budget import Budget
from ctrecon.feasibility.representation import fit_blobs
from ctrecon.feasibility.two_sets import TWO_SET_METHODS, TwoSets
from geometry.blobs import Blob
from geometry.lattice import hexagonal_lattice

seeded = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)


def printed_step(method, step, x, matrix, sides):
    def p1(z):
        return z - matrix.T @ np.linalg.solve(matrix @ matrix.T, matrix @ z - sides)

    def p2(z):
        return np.clip(z, 0, 1)

    def squared(z):
        return z @ z

    if method == "pocs":
        return p1(p2(x))
    if method == "ppm":
        return (p1(x) + p2(x)) / 2
    if method == "eapm":
        k = squared(p2(x) - x) / squared(p1(p2(x)) - x) if (p2(x) != x).any() else 1
        return x + 1.9 * k * (p1(p2(x)) - x)
    length = 2 * (squared(p1(x) - x) + squared(p2(x) - x)) / squared(p1(x) + p2(x) - 2 * x)
    length /= 2 if method == "eppm-centered" and step % 3 == 0 else 1
    return x + 1.9 * length * ((p1(x) + p2(x)) / 2 - x)


@pytest.mark.parametrize("method", TWO_SET_METHODS)
def test_two_set_iterates_are_those_of_the_paper(method):
    problem = random_problem((40, 50), None, 1)
    sets, matrix = TwoSets(problem), problem.matrix.toarray()
    expected = np.linalg.pinv(matrix) @ problem.lower
    for step, x in enumerate(itertools.islice(sets.iterates(method, sets.onto_plane(np.zeros(50))), 7), 1):
        expected = printed_step(method, step, expected, matrix, problem.lower)
        np.testing.assert_allclose(x, expected, atol=1e-9)


def test_proximity_in_decibels_is_that_of_the_paper():
    problem = random_problem((40, 50), None, 2)
    matrix, inverse = problem.matrix.toarray(), np.linalg.pinv(problem.matrix.toarray())
    points = [inverse @ problem.lower]
    for step in range(5):
        points.append(printed_step("ppm", step, points[-1], matrix, problem.lower))
    sums = [np.sum((inverse @ (matrix @ x - problem.lower)) ** 2) + np.sum((x.clip(0, 1) - x) ** 2) for x in points]
    np.testing.assert_allclose(TwoSets(problem).decibels("ppm", -200, 5), 10 * np.log10(sums / sums[0]), atol=1e-8)


@pytest.mark.parametrize("method", [*TWO_SET_METHODS, *CONTROLS])
@pytest.mark.parametrize("shape, rank", [((12, 30), 12), ((12, 30), 7), ((40, 10), 10), ((40, 10), 4)])
def test_consistent_equations_of_any_rank_are_solved(method, shape, rank):
    draw = np.random.default_rng(rank)
    matrix = draw.normal(size=(shape[0], rank)) @ draw.normal(size=(rank, shape[1]))
    matrix[3] = 0
    sides = matrix @ draw.random(shape[1])
    solution = ctrecon.solve(ctrecon.Problem(matrix, sides, sides, x_lower=0, x_upper=1), method=method)
    assert (solution.status, solution.method) == ("feasible", method)
    assert np.abs(matrix @ solution.x - sides).max() <= 1e-9
    assert 0 <= solution.x.min() <= solution.x.max() <= 1


@pytest.mark.parametrize("method", TWO_SET_METHODS)
def test_contradictory_equations_are_named(method):
    matrix = np.random.default_rng(0).normal(size=(6, 9))
    matrix[4] = matrix[1] - 2 * matrix[2]
    solution = ctrecon.solve(ctrecon.Problem(matrix, np.ones(6), np.ones(6)), method=method)
    assert solution.status == "infeasible"
    assert sorted(solution.conflicting_rows[:3]) == [1, 2, 4]


@pytest.mark.parametrize("method", TWO_SET_METHODS)
def test_a_plane_that_misses_the_box_is_infeasible(method):
    problem = ctrecon.Problem([[1, 1, 1], [1, -1, 0]], [4, 0], [4, 0], x_lower=0, x_upper=1)
    assert ctrecon.solve(problem, method=method).status == "infeasible"


def transcribed_art3(matrix, lower, upper, control):
    x, steps = np.zeros(matrix.shape[1]), 0

    def corrects(row):
        nonlocal x, steps
        a, low, high = matrix[row], lower[row], upper[row]
        if low <= a @ x <= high:
            return False
        if np.isfinite(high - low) and abs(a @ x - (low + high) / 2) > high - low:
            target = (low + high) / 2
        else:
            target = 2 * (low if a @ x < low else high) - a @ x
        x, steps = x + (target - a @ x) / (a @ a) * a, steps + 1
        return True

    everything = [
        row for row in range(len(matrix)) if matrix[row].any() and np.isfinite([lower[row], upper[row]]).any()
    ]
    while listed := [row for row in everything if corrects(row)]:
        checks = len(everything)
        while listed and checks < {"art3": 0, "art3+": np.inf, "art3++": 2 * len(everything)}[control]:
            checks += len(listed)
            listed = [row for row in listed if corrects(row)]
    return x, steps


@seeded
@given(seeds, st.sampled_from(list(CONTROLS)))
def test_art3_takes_the_steps_of_a_dense_transcription_even_when_interrupted(seed, control):
    draw = np.random.default_rng(seed)
    matrix = draw.normal(size=(25, 8)) * (draw.random((25, 8)) < 0.35)
    point = draw.normal(size=8)
    values = np.append(matrix @ point, point)
    lower, upper = values - draw.uniform(0.05, 0.4, 33), values + draw.uniform(0.05, 0.4, 33)
    lower[draw.random(33) < 0.25], upper[draw.random(33) < 0.25] = -np.inf, np.inf
    problem = ctrecon.Problem(matrix, lower[:25], upper[:25], x_lower=lower[25:], x_upper=upper[25:])
    search = Art3(problem, control, np.zeros(8))
    assert any(search.advance(50, Budget(np.inf)) for _ in range(100_000))
    expected, steps = transcribed_art3(np.vstack([matrix, np.eye(8)]), lower, upper, control)
    assert search.steps == steps
    np.testing.assert_allclose(search.x, expected, atol=1e-9)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_the_matrix_is_neither_copied_nor_changed_and_repeated_entries_add_up(index_type):
    places = np.array([1, 0, 1, 0], index_type), np.array([0, 3, 4], index_type)
    matrix = scipy.sparse.csr_array((np.array([1.0, 1, 2, 1]), *places), shape=(2, 2))
    problem = ctrecon.Problem(matrix, [7, 1], [7, 1])
    np.testing.assert_allclose(ctrecon.solve(problem, method="art3").x, [1, 2], atol=1e-8)
    assert np.shares_memory(problem.matrix.data, matrix.data)
    assert np.shares_memory(problem.matrix.indices, matrix.indices)
    assert matrix.data.tolist() == [1, 1, 2, 1]


@pytest.mark.parametrize("shape, fineness", [((1, 1), 1), ((14, 14), 1), ((9, 15), 1.5)])
def test_blobs_summed_from_their_formula_match_the_picture(shape, fineness):
    row, col = np.indices(shape)
    image = np.sin(row / 3 + 1) + col / 9
    tolerance = np.where(col < shape[1] / 2, 0.01, 0.05)
    fit = ctrecon.pixels_to_blobs(image, tolerance, fineness=fineness)
    x, y = (col - (shape[1] - 1) / 2)[..., None], ((shape[0] - 1) / 2 - row)[..., None]
    shown = 2 / np.sqrt(3) * Blob().value(fineness * np.hypot(x - fit.centers[:, 0], y - fit.centers[:, 1])) @ fit.x
    assert fit.status == "feasible"
    assert (np.abs(shown - image) <= tolerance + 1e-7).all()
    np.testing.assert_allclose(fit.image, shown, atol=1e-7)


def test_a_constant_picture_gives_that_coefficient():
    lattice = hexagonal_lattice(30, 1.0)
    fit = fit_blobs(np.full((40, 40), 3.0), lattice, Blob(), 0.5, 1e-3)
    assert fit.status == "feasible"
    np.testing.assert_allclose(fit.x[np.abs(lattice.centers()).max(axis=1) < 10], 3, rtol=1e-3)


def test_a_picture_that_blobs_cannot_show_is_given_up():
    checkers = np.indices((16, 16)).sum(axis=0) % 2
    fit = fit_blobs(checkers, hexagonal_lattice(8, 1.0), Blob(), 0.5, 0.01)
    assert (fit.status, fit.stop_reason) == ("not_found", "work limit")


@pytest.mark.parametrize(
    "image, tolerance, named",
    [([1, 2], 0.1, "shape"), ([[1, np.nan]], 0.1, "column 1"), ([[1, 2]], -1, "0 or more"), ([[1, 2]], [1], "a pixel")],
)
def test_bad_pictures_and_tolerances_are_refused(image, tolerance, named):
    with pytest.raises(ctrecon.InputError, match=named):
        ctrecon.pixels_to_blobs(image, tolerance)
