"""ART3+O: lower a ceiling on the objective by bisection, and let ART3 look for a solution beneath it."""

import numpy as np

from ctrecon.feasibility.art3 import Art3
from ctrecon.feasibility.budget import Budget
from ctrecon.feasibility.certificates import NO_BOUND, Prover
from ctrecon.feasibility.kernels import pass_work
from ctrecon.feasibility.multipliers import MultiplierSearch
from ctrecon.feasibility.problem import ALLOWED_VIOLATION

_GROWTH = 1.25  # of the work of a round
_GUIDE_UNTIL = 0.88  # of the time limit; the rest turns its last point into a solution
_PATIENCE = 10  # rounds, in which the work grows ninefold
_PATIENT_FROM = 3e8  # the work of a round below which waiting costs next to nothing


class Bisection:
    """`x` is the best solution so far and `value` its objective. No solution goes below `bound`.

    A search that runs out of work proves nothing. So it raises the lower end for one round only, and the next
    round begins again with more work, a better start and a better bound.
    """

    def __init__(self, search: Art3, solution: np.ndarray, tolerance: float) -> None:
        self._search, self._problem, self._tolerance = search, search.problem, tolerance
        self.x, self.value, self.bound = solution, self._problem.value(solution), NO_BOUND
        self._first_size = abs(self.value)

    @property
    def _wanted_gap(self) -> float:
        """Relative, except that an optimum of zero has to be reachable."""
        return max(self._tolerance * abs(self.value), ALLOWED_VIOLATION * min(self._first_size or 1, 1))

    @property
    def proved(self) -> bool:
        return self.value - self.bound.value <= self._wanted_gap

    def run(self, budget: Budget) -> str:
        """Returns the reason for stopping."""
        problem, prover = self._problem, Prover(self._problem)
        guide = MultiplierSearch(problem, self.x, optimize=True)
        work, ends = max(60.0 * pass_work(problem.matrix), 1e6), []
        while budget.remains():
            guide.advance(work, budget.part(_GUIDE_UNTIL))
            self.bound = max(self.bound, prover.objective_bound(guide.multipliers), key=lambda bound: bound.value)
            estimate = guide.estimate()
            self._bisect(guide.x, max(self.bound.value, estimate), 0.7 * work, budget)
            budget.state = f"objective {self.value:.6g}, lower bound {self.bound.value:.6g}"
            if self.proved:
                return "within tolerance of the lower bound"
            if self.bound is NO_BOUND and prover.is_endless_descent(guide.drift):
                return "the objective seems to fall without end"
            ends.append((self.value, self.bound.value))
            if work > _PATIENT_FROM and abs(self.value - estimate) <= self._wanted_gap and self._stalled(ends):
                return "no further progress"
            work = min(work * _GROWTH, 1e15)
        return "time limit"

    def _bisect(self, guess: np.ndarray, low: float, work: float, budget: Budget) -> None:
        """`guess` is nearly optimal and nearly a solution. It borrows room from the best solution, if it needs to."""
        goal, guessed, borrows = self._search.work + work, self._problem.value(guess), False
        while self._search.work < goal and budget.remains():
            if self.proved or not self._wanted_gap / 8 < self.value - low < np.inf:
                return
            ceiling = (low + self.value) / 2
            share = 0.8 * (ceiling - guessed) / (self.value - guessed) if borrows and guessed < ceiling else 0.0
            self._search.restart(guess + share * (self.x - guess), ceiling)
            found = self._search.advance(work / 2, budget)
            if found and (value := self._problem.value(self._search.x)) < self.value:
                self.x, self.value = self._search.x, value
            elif borrows:
                low = ceiling
            borrows = True

    def _stalled(self, ends: list[tuple[float, float]]) -> bool:
        if len(ends) <= _PATIENCE:
            return False
        value, bound = ends[-1 - _PATIENCE]
        return value - self.value <= self._wanted_gap / 10 and self.bound.value <= bound + self._wanted_gap / 10
