"""The ways in which the flats vary, and how much of each way every view shows.

This is dynamic flat-field correction. The flats' principal components are known as eigenflats.
"""

from typing import NamedTuple

import numpy as np

from geometry.masked import fill_masked

_MOST_COMPONENTS = 6
_ABOVE_NOISE = 2.0  # A component counts if it has so many times the variance that noise alone gives the largest.
_ROUNDS = 4  # Of reweighting, which takes the object's own edges out of the fit.


class Eigenflats(NamedTuple):
    """Component k is `mixing[k] @ deviations`, where a deviation is a flat's logarithm less the mean of all.

    The components are scaled so that the flats' weights of each have a variance of 1.
    """

    mixing: np.ndarray
    components: np.ndarray  # `[component, row, col]`, in the rows that they were found in


def log_deviations(flats: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the logarithm of each of `flats[frame, row, col]` over their `mean`, without its own overall level."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.log(flats / mean), nan=0, posinf=0, neginf=0).clip(-1, 1)


def find_eigenflats(deviations: np.ndarray) -> Eigenflats | None:
    """Return the components in which `deviations[frame, row, col]` vary clearly beyond their noise, or None.

    Neighbouring pixels share a pattern of the beam but hardly their noise, so the products of two pixels a few columns
    apart give a covariance that noise does not inflate.
    """
    count = len(deviations)
    centred = deviations - deviations.mean(axis=0)
    centred = centred - centred.mean(axis=(1, 2), keepdims=True)
    left, right = (part.reshape(count, -1).astype(float) for part in (centred[..., :-4], centred[..., 4:]))
    shared, own = left @ right.T / left.shape[1], float(np.mean(left**2))
    variances, vectors = np.linalg.eigh((shared + shared.T) / 2)
    # A blurred detector has about a tenth as many independent pixels.
    chance = max(-variances[0], 2 * (own - np.trace(shared) / count) * np.sqrt(10 * count / left.shape[1]))
    kept = np.flatnonzero(variances > _ABOVE_NOISE * chance)[::-1][:_MOST_COMPONENTS]
    if not len(kept):
        return None
    mixing = vectors[:, kept].T / np.sqrt(count)
    return Eigenflats(mixing, np.tensordot(mixing, centred, 1).astype(np.float32))


def _edges(images: np.ndarray, is_neighbour: np.ndarray) -> np.ndarray:
    """Return the steps `[image, step]` along the rows, and between those rows that are neighbours."""
    steps = (np.diff(images, axis=2), np.diff(images, axis=1)[:, is_neighbour])
    return np.concatenate([part.reshape(len(images), -1) for part in steps], axis=1)


def view_weights(integrals: np.ndarray, rows: np.ndarray, components: np.ndarray) -> np.ndarray:
    """Return `[view, component]`: how much of each component to add to `integrals[view, row, col]` to undo the beam.

    Two things tell the beam from the object. With the right flat a view has the fewest edges. And the object changes
    smoothly from view to view, where the beam shakes.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    views, count, width = len(integrals), len(components), max(integrals.shape[2] // 64, 1)

    def binned(images: np.ndarray) -> np.ndarray:
        return images[..., : images.shape[2] // width * width].reshape(*images.shape[:2], -1, width).mean(axis=3)

    is_seen = np.isfinite(integrals).any(axis=(1, 2))
    images, patterns = binned(fill_masked(integrals)).astype(float), binned(components).astype(float)
    images, patterns = (part - part.mean(axis=(1, 2), keepdims=True) for part in (images, patterns))
    is_whole = is_seen[2:] & is_seen[1:-1] & is_seen[:-2]
    second = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (views - 2, views), format="csr")[np.flatnonzero(is_whole)]
    # Each criterion is an operator across the views, the data that it acts on, and the components in the same form.
    criteria = (
        (
            sparse.eye(views, format="csr")[np.flatnonzero(is_seen)],
            *(_edges(part, np.diff(rows) == 1) for part in (images, patterns)),
        ),
        (second, images.reshape(views, -1), patterns.reshape(count, -1)),
    )
    weights = np.zeros((views, count))
    for _ in range(_ROUNDS):
        matrix, pull = sparse.eye(views * count, format="csr"), np.zeros((views, count))
        for operator, data, parts in criteria:
            left = operator @ (data + weights @ parts)
            precision = 1 / (left**2 + np.median(left**2) * 4 + 1e-12)
            blocks = (precision[:, None] * parts) @ parts.T
            spread = sparse.kron(operator, sparse.eye(count), format="csr")
            matrix = matrix + spread.T @ sparse.block_diag(list(blocks), format="csr") @ spread
            pull -= operator.T @ ((precision * (operator @ data)) @ parts.T)
        weights = spsolve(matrix.tocsc(), pull.ravel()).reshape(views, count)
    return weights
