"""Newton's method for the corrections, which takes up only the terms that the evidence calls for."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ctrecon.calibrate.refine.equations import Equations, Evidence, evidence_of
from ctrecon.calibrate.refine.parameters import TERMS, Course, corrected, implausible_terms
from geometry.pose import Pose

DEVIATIONS = 4.0  # A correction is made if it is so many standard errors. The stated uncertainty is as many.
_KEPT = 0.7  # A chosen term stays while it has this share of the significance that it needed.
_LEAST_ANSWER = 0.3  # A deliberate error must change a term's slope by this share of what its curvature predicts.
_LONGEST_STEP, _SETTLED = 0.6, 0.1  # In pixels of a level.
_MOST_STEPS = 8
_LEAST_CURVATURE = 0.6  # As a share of the stiffness. Newton's first step is then at most a little too long.
_EARLIER_LEVELS = 0.3  # The weight of coarser levels' evidence. They show the same data, with more bias.


class Criterion(Protocol):
    def equations(self, pose: Pose, terms: list[int]) -> Equations | None: ...


class Fitted(NamedTuple):
    """The `corrections` of all terms, which are zero where they are not significant, and their standard `errors`.

    A term that was not fitted has an infinite error. `harm` is the matrix of `Equations`, for all terms.
    """

    corrections: np.ndarray
    errors: np.ndarray
    harm: np.ndarray
    is_settled: bool

    def blur_of(self, values: np.ndarray) -> float:
        """Return the detector columns, as a root mean square, by which these corrections would smear the detail."""
        return math.sqrt(max(values @ self.harm @ values, 0))


class Descent:
    """The state of a fit. A term's correction must be `bars[term]` times as significant as a level asks."""

    def __init__(self, start: Pose, course: Course, bars: dict[str, float]) -> None:
        self._start, self._course, self._terms = start, course, [TERMS.index(term) for term in bars]
        self._bars, count = np.array(list(bars.values())), len(bars)
        self._fit, self._harm = np.zeros(count), np.zeros((count, count))
        self._evidence = Evidence(np.zeros((count, count)), np.zeros(count))
        self.is_settled = False

    def _spread(self, values: np.ndarray, others: float = 0.0) -> np.ndarray:
        whole = np.full(len(TERMS), others)
        whole[self._terms] = values
        return whole

    @property
    def pose(self) -> Pose:
        return corrected(self._start, self._course, self._spread(self._fit))

    def _move(self, some: np.ndarray, goal: np.ndarray, blur: np.ndarray) -> float:
        """Move these terms toward a goal, by no more than a level can foresee. Return how far away the goal was."""
        step = goal - self._fit[some]
        length = math.sqrt(max(step @ blur @ step, 0))
        self._fit[some] += step * min(1, _LONGEST_STEP / (length or 1))
        return length

    def _follow(self, criterion: Criterion, tolerance: float) -> bool:
        """Take Newton's steps in the terms that have a correction, and return whether they come to rest.

        The steps lengthen while they keep their way.
        """
        some, least, step, way = np.flatnonzero(self._fit), _LEAST_CURVATURE, None, []
        earlier = Evidence(self._evidence.precision[np.ix_(some, some)], self._evidence.pull[some])
        for _ in range(_MOST_STEPS):
            if not len(some) or (equations := criterion.equations(self.pose, [self._terms[k] for k in some])) is None:
                return not len(some)
            if step is not None:
                least = max(least / 2, _LEAST_CURVATURE / 4) if equations.slopes @ step < 0 else min(2 * least, 1)
            evidence = evidence_of(equations, self._fit[some], least).plus(earlier, _EARLIER_LEVELS)
            goal, blur = evidence.best(list(range(len(some))))[0], equations.blur
            way.append(step := goal - self._fit[some])
            if self._move(some, goal, blur) < tolerance:
                return True
        lately = np.sum(way[_MOST_STEPS // 2 :], axis=0)
        return bool(lately @ blur @ lately < _SETTLED**2)

    def settle(self, criterion: Criterion, deviations: float, rounds: int, tolerance: float) -> None:
        """Choose the significant terms and fit them, until that changes little.

        A term that is significant when it is chosen, and no longer when it is fitted, is not chosen again.
        """
        bars = deviations * self._bars
        for _ in range(rounds):
            if (equations := criterion.equations(self.pose, self._terms)) is None:
                return
            taken_at, self._harm = self._fit.copy(), equations.harm
            so_far = evidence_of(equations, taken_at, 0).plus(self._evidence, _EARLIER_LEVELS)
            evidence = evidence_of(equations, taken_at, _LEAST_CURVATURE).plus(self._evidence, _EARLIER_LEVELS)
            goal = evidence.significant(bars, deviations)
            length = self._move(np.arange(len(goal)), goal, equations.blur)
            self.is_settled = length < _SETTLED
            self._fit[goal == 0] = 0
            if length < 2 * tolerance or rounds == 1 or implausible_terms(self._start, self._spread(self._fit)):
                break
            self.is_settled, some = self._follow(criterion, tolerance), np.flatnonzero(self._fit)
            errors = evidence.best(some.tolist())[1] if len(some) else 0.0
            lost = some[abs(self._fit[some]) < _KEPT * bars[some] * errors]
            if len(lost):
                self._fit[lost], bars[lost] = 0, math.inf
                self.is_settled = self._follow(criterion, tolerance)
        self._evidence = so_far

    def unanswered(self, criterion: Criterion) -> list[int]:
        """Return the terms without a correction whose slope does not grow as foreseen when they are given a false one.

        Noise and the tiles' approximations give some curvature even to a term that the object cannot show.
        """
        if (here := criterion.equations(self.pose, self._terms)) is None:
            return []
        errors, silent = self.result().errors, []
        for k, term in enumerate(self._terms):
            if not self._fit[k] and self._bars[k] <= 1:
                false = self._spread(self._fit)
                false[term] = min(2 * DEVIATIONS * errors[term], _LONGEST_STEP / math.sqrt(here.blur[k, k] + 1e-30))
                there = criterion.equations(corrected(self._start, self._course, false), [term])
                answer = 0.0 if there is None else (there.slopes[0] - here.slopes[k]) / false[term]
                silent += [term] * (not answer > _LEAST_ANSWER * here.curvature[k, k] > 0)
        return silent

    def result(self) -> Fitted:
        """Return the fit, with each term's error for the case that it and the significant terms are free."""
        made = np.flatnonzero(self._fit).tolist()
        errors = [self._evidence.best([k, *(one for one in made if one != k)])[1][0] for k in range(len(self._terms))]
        harm = np.zeros((len(TERMS),) * 2)
        harm[np.ix_(self._terms, self._terms)] = self._harm
        return Fitted(self._spread(self._fit), self._spread(np.array(errors), math.inf), harm, self.is_settled)
