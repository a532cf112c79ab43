"""A system `lower <= A x <= upper` with bounds on x, and what a solver says about it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ctrecon.feasibility.kernels import row_norms, rows_of
from geometry.checks import InputError, require_memory

ALLOWED_VIOLATION = 1e-9
_ROUNDING = 256 * np.finfo(float).eps
_NO_LIMIT = 1e20  # as LP files write infinity
_LARGEST_ENTRY = 1e30  # the powers that the solvers form stay finite


def as_real(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a plain array of numbers.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype} values. Give real numbers.")
    return array


def as_rows(matrix: Any) -> scipy.sparse.csr_array:
    """A checked float64 CSR array. It shares the memory of one that is given in that form."""
    if not scipy.sparse.issparse(matrix):
        matrix = as_real("The matrix A", matrix)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"The matrix A has shape {matrix.shape}. Give one row a constraint and one column an unknown.")
    as_real("The matrix A", np.empty(0, matrix.dtype))
    require_memory(100 * sum(matrix.shape), f"A problem of shape {matrix.shape}", "Check the matrix's shape.")
    if getattr(matrix, "format", "") in ("csr", "csc", "bsr"):
        try:  # compiled loops trust the indices
            type(matrix)((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape).check_format()
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("indptr must not decrease")
        except ValueError as error:
            raise InputError(f"The matrix's indices or indptr are damaged: {error}. Build it again.") from None
    rows = scipy.sparse.csr_array(matrix, dtype=np.float64)
    rows.data, rows.indices = np.ascontiguousarray(rows.data), np.ascontiguousarray(rows.indices)
    if not max(rows.data.max(initial=0), -rows.data.min(initial=0)) <= _LARGEST_ENTRY:
        entry = int(np.argmin(np.abs(rows.data) <= _LARGEST_ENTRY))
        row = np.searchsorted(rows.indptr, entry, side="right") - 1
        raise InputError(
            f"The matrix A holds {rows.data[entry]} in row {row}, column {rows.indices[entry]} (counted from 0). "
            f"Give finite entries within ±{_LARGEST_ENTRY:g}."
        )
    return rows


def as_vector(name: str, values: ArrayLike, length: int, item: str, bound: bool = False) -> np.ndarray:
    """A float64 copy with one value for each row or column. Only a `bound` may be infinite, or one number for all."""
    array = as_real(name, values.toarray() if scipy.sparse.issparse(values) else values)  # type: ignore[union-attr]
    if not (array.size == length == max(array.shape, default=1) or (bound and array.ndim == 0)):
        raise InputError(f"{name} has shape {array.shape}, and the matrix has {length} {item}s. Give one value each.")
    vector = np.array(np.broadcast_to(array.ravel(), length), dtype=np.float64)
    bad = np.isnan(vector) if bound else ~(np.abs(vector) <= _LARGEST_ENTRY)
    if bad.any():
        index = int(bad.argmax())
        fix = "Give a number, or -inf or inf for no limit." if bound else "Give a finite number."
        shown = "NaN" if np.isnan(vector[index]) else vector[index]
        raise InputError(f"{name} is {shown} at {item} {index} (counted from 0). {fix}")
    return vector


def _interval(prefix: str, lower: ArrayLike, upper: ArrayLike, length: int, item: str) -> tuple[np.ndarray, np.ndarray]:
    low = as_vector(f"{prefix}lower", lower, length, item, bound=True)
    high = as_vector(f"{prefix}upper", upper, length, item, bound=True)
    low[low <= -_NO_LIMIT], high[high >= _NO_LIMIT] = -np.inf, np.inf
    for bad, fix in (
        (low > high, "The bounds are crossed; swap or correct them."),
        ((low >= _NO_LIMIT) | (high <= -_NO_LIMIT), "For no limit, give -inf below and inf above."),
    ):
        if bad.any():
            index = int(bad.argmax())
            raise InputError(
                f"At {item} {index} (counted from 0), {prefix}lower is {low[index]} "
                f"and {prefix}upper is {high[index]}. {fix}"
            )
    return low, high


def as_row_numbers(name: str, values: ArrayLike, rows: int) -> np.ndarray:
    """Distinct row numbers, in order."""
    numbers = as_real(name, values)
    if numbers.dtype == bool and numbers.size == rows:
        numbers = np.flatnonzero(numbers)
    if not numbers.size:
        raise InputError(f"{name} names no row. Give at least one.")
    if numbers.dtype == bool or not ((numbers >= 0) & (numbers < rows) & (numbers == np.floor(numbers))).all():
        raise InputError(f"{name} must be whole row numbers from 0 to {rows - 1}, or a mask of {rows} values.")
    return np.unique(numbers).astype(np.int64)


class Problem:
    """Find x with `lower <= matrix @ x <= upper` and `x_lower <= x <= x_upper`.

    Equal bounds make an equation; bounds may be infinite, and one number serves for all. To optimize, give
    `objective`, which minimizes `objective @ x`, or `peak_rows`, which minimizes the largest of those rows of
    `matrix @ x`. A float64 CSR matrix is used in place, and nothing that is given is changed.

    >>> Problem([[1, 1]], 1, 2, x_lower=0).max_violation(np.array([3.0, -0.5]))
    0.5
    """

    def __init__(
        self, matrix: Any, lower: ArrayLike, upper: ArrayLike, *,
        x_lower: ArrayLike | None = None, x_upper: ArrayLike | None = None,
        objective: ArrayLike | None = None, peak_rows: ArrayLike | None = None,
    ) -> None:  # fmt: skip
        self.matrix = as_rows(matrix)
        rows, columns = self.matrix.shape
        self.lower, self.upper = _interval("", lower, upper, rows, "row")
        self.x_lower, self.x_upper = _interval(
            "x_", -np.inf if x_lower is None else x_lower, np.inf if x_upper is None else x_upper, columns, "column"
        )
        if objective is not None and peak_rows is not None:
            raise InputError("Both objective and peak_rows are given. Keep the one that is to be minimized.")
        self.objective = None if objective is None else as_vector("objective", objective, columns, "column")
        self.peak_rows = None if peak_rows is None else as_row_numbers("peak_rows", peak_rows, rows)

    @property
    def has_objective(self) -> bool:
        return self.objective is not None or self.peak_rows is not None

    @cached_property
    def squared_norms(self) -> np.ndarray:
        return row_norms(rows_of(self.matrix), np.ones(self.matrix.shape[1]))

    @cached_property
    def allowance(self) -> np.ndarray:
        """How far each row may miss: 1e-9, less if all bounds are tiny, more where float64 cannot resolve it."""
        sizes = np.abs([self.lower, self.upper])
        largest, own = sizes.max(where=sizes < np.inf, initial=0), sizes.min(axis=0)
        absolute = ALLOWED_VIOLATION * min(largest or 1, 1)
        return np.maximum(absolute, _ROUNDING * np.where(own < np.inf, own, 0))

    def _misses(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        values = self.matrix @ x
        outside = np.maximum(self.x_lower - x, x - self.x_upper).max(initial=0)
        return np.maximum(self.lower - values, values - self.upper), float(outside)

    def max_violation(self, x: np.ndarray) -> float:
        """The most by which x misses any bound."""
        rows, outside = self._misses(x)
        return float(rows.max(initial=outside))

    def accepts(self, x: np.ndarray) -> bool:
        rows, outside = self._misses(x)
        return outside == 0 and bool((rows <= self.allowance).all())

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.x_lower, self.x_upper)

    def value(self, x: np.ndarray) -> float:
        """The objective at x, or 0 if there is none."""
        if self.peak_rows is not None:
            return float((self.matrix @ x)[self.peak_rows].max())
        return 0.0 if self.objective is None else float(self.objective @ x)


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """`status` is "feasible" or "not_found"; with a `certificate` it may be "optimal" or "infeasible".

    The certificate has a multiplier for each row, positive for `lower` and negative for `upper`. It proves
    `lower_bound`, or that there is no solution. Without a solution, `x` is the nearest miss.
    """

    x: np.ndarray
    status: str
    stop_reason: str
    method: str
    max_violation: float
    objective: float | None
    lower_bound: float | None
    certificate: np.ndarray | None
    steps: int
    seconds: float

    @property
    def found(self) -> bool:
        return self.status in ("feasible", "optimal")

    @property
    def conflicting_rows(self) -> list[int]:
        """The rows in the proof that there is no solution, the weightiest first."""
        if self.status != "infeasible" or self.certificate is None:
            return []
        return np.argsort(-np.abs(self.certificate), kind="stable")[: np.count_nonzero(self.certificate)].tolist()
