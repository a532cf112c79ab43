"""What one evaluation of a criterion tells about the corrections, and the tests that decide which of them to make."""

from typing import NamedTuple

import numpy as np

# Aliasing at sharp edges moves a criterion's minimum by about this many pixels of its level, however low the noise.
BIAS = 0.012
_NEVER_FLAT = 1e-9  # It keeps matrices invertible where the data say nothing about some mixture of terms.


class Equations(NamedTuple):
    """The derivatives of a score by the terms. Lower scores are better.

    `slopes` and `curvature` are the first and second, and `variance` is the covariance of the slopes' errors.
    `stiffness` is the Gauss-Newton estimate of the curvature, which is never negative but which noise inflates.
    `blur` turns corrections into the mean square, in pixels of the level, by which they move shadows in ways that no
    shift of the object explains. `harm` does so in detector columns, where there is detail.
    """

    slopes: np.ndarray
    variance: np.ndarray
    curvature: np.ndarray
    stiffness: np.ndarray
    blur: np.ndarray
    harm: np.ndarray


class Evidence(NamedTuple):
    """A Gaussian likelihood of the corrections: its `precision` matrix, and that matrix times its mean."""

    precision: np.ndarray
    pull: np.ndarray

    def plus(self, other: "Evidence", weight: float = 1.0) -> "Evidence":
        return Evidence(self.precision + weight * other.precision, self.pull + weight * other.pull)

    def best(self, free: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the best values of the `free` terms and their standard errors. The other terms stay at zero."""
        covariance = inverse(self.precision[np.ix_(free, free)])
        return covariance @ self.pull[free], np.sqrt(np.diag(covariance))

    def _deviations(self, free: list[int]) -> np.ndarray:
        values, errors = self.best(free)
        return np.abs(values) / errors

    def significant(self, bars: np.ndarray, least: float) -> np.ndarray:
        """Return the corrections, with zero for each term that is fewer standard errors from it than its bar.

        This is stepwise regression. The term that clears its bar by most enters first, and one that later terms make
        needless leaves again. So of two terms that could stand in for each other, the one with the lower bar wins.
        A term whose bar is zero is fitted along with the others. If it is left alone, it must clear `least`.
        """
        free, fit = np.flatnonzero(bars == 0).tolist(), np.zeros(len(bars))
        waiting = np.flatnonzero((bars > 0) & np.isfinite(bars)).tolist()
        while waiting:
            margins = [self._deviations([term, *free])[0] / bars[term] for term in waiting]
            if max(margins) < 1:
                break
            free.append(waiting.pop(int(np.argmax(margins))))
            if (shortfalls := bars[free] - self._deviations(free)).max() > 0:
                free.pop(int(np.argmax(shortfalls)))
        if free and (bars[free].any() or self._deviations(free).max() >= least):
            fit[free] = self.best(free)[0]
        return fit


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of a symmetric matrix that is never negative, and whose terms have unlike units."""
    sizes = np.sqrt(np.maximum(np.diag(matrix), 1e-60))
    scales = np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(matrix / scales)
    return vectors / np.maximum(values, _NEVER_FLAT) @ vectors.T / scales


def evidence_of(equations: Equations, fit: np.ndarray, least: float) -> Evidence:
    """Return what these equations, taken at the corrections `fit`, say about the true ones.

    The curvature is held to at least the share `least` of the stiffness, since it flattens out far from the minimum.
    """
    slopes, variance, curvature, stiffness, blur, _ = equations
    sizes = np.sqrt(np.maximum(np.diag(stiffness), 1e-60))
    values, vectors = np.linalg.eigh(stiffness / np.outer(sizes, sizes))
    roots = np.sqrt(np.maximum(values, _NEVER_FLAT))
    whitening, colouring = (vectors / roots / sizes[:, None]).T, vectors * roots * sizes[:, None]
    shares, directions = np.linalg.eigh(whitening @ curvature @ whitening.T)
    curvature = colouring @ (directions * np.clip(shares, least, 2)) @ directions.T @ colouring.T
    variance = variance + BIAS**2 * curvature @ inverse(blur) @ curvature
    gain = curvature @ inverse(variance)
    return Evidence(gain @ curvature, gain @ (curvature @ fit - slopes))
