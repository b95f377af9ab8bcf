"""The search for the outer eigenvalues of an operator: Arnoldi's method, restarted as by Stewart (2001)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fem.errors import SolveError

Operator = Callable[[np.ndarray], np.ndarray]

NULL = 1e-12  # of the largest eigenvalue; what is less cannot be told from zero
# Residuals, relative to their eigenvalues: of those that are kept, and of one that proves too small to be.
_CONVERGED, _ROUGH = 1e-10, 1e-4
_LEAST_WIDTH, _RESTARTS = 20, 300


class Ritz(NamedTuple):
    """Approximate eigenvalues with their `residuals`. Their vectors are the columns of `weights` times the `basis`."""

    values: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    basis: np.ndarray


def arnoldi(operator: Operator, start: np.ndarray, width: int, every: int, restarts: int = 0) -> Iterator[Ritz]:
    """After `every` so many products, until the space is invariant or has `width` vectors. Nothing if `start` is zero.

    Each of the `restarts` then goes on from the half of the space that has the largest values.
    """
    basis, projected = np.empty((width, len(start)), start.dtype), np.zeros((width + 1, width), start.dtype)
    vector, length, count = start, float(np.linalg.norm(start)), 0
    while 0 < length < np.inf:
        basis[count] = vector / length
        vector, count = operator(basis[count]), count + 1
        for _ in range(2):
            parts = (basis[:count] @ vector.conj()).conj()
            vector = vector - parts @ basis[:count]
            projected[:count, count - 1] += parts
        length = projected[count, count - 1] = float(np.linalg.norm(vector))
        invariant = length <= NULL * abs(projected).max()
        if np.isfinite(length) and (invariant or count == width or count % every == 0):
            values, weights = np.linalg.eig(projected[:count, :count])
            yield Ritz(values, length * abs(weights[-1]), weights, basis[:count])
        if invariant or (count == width and not restarts):
            return
        if count == width:
            count, restarts = _restart(basis, projected, values), restarts - 1


def _restart(basis: np.ndarray, projected: np.ndarray, values: np.ndarray) -> int:
    """Keep the Schur vectors of about half the `values`, cut at a gap between their sizes; and give their number."""
    from scipy.linalg import schur

    width = len(basis)
    sizes = np.sort(abs(values))[width // 4 : width // 2 + 1]
    cut = sizes[np.diff(sizes).argmax() :][:2].mean()
    triangle, vectors, count = schur(projected[:width], sort=lambda real, imag=0.0: np.hypot(abs(real), imag) > cut)
    basis[:count], last = vectors[:, :count].T @ basis, projected[-1, -1] * vectors[-1, :count]
    projected[:] = 0
    projected[:count, :count], projected[count, :count] = triangle[:count, :count], last
    return count


def dominant_subspace(operator: Operator, size: int, count: int, kind: type = float) -> np.ndarray:
    """An orthonormal basis, shape (size, vectors), that holds the `count` largest eigenvalues, or all but the null."""
    random, found = np.random.default_rng(0), np.empty(0)
    basis: np.ndarray = np.empty((size, 0), kind)

    def rest(x: np.ndarray) -> np.ndarray:
        y = operator(x - basis @ (basis.conj().T @ x))
        return y - basis @ (basis.conj().T @ y)

    # One Krylov space holds but one mode of a multiple eigenvalue, so what it leaves is searched again.
    while len(found) < size:
        least = np.sort(found)[-count] if len(found) >= count else NULL * found.max(initial=0)
        sizes, vectors = _largest(rest, rest(random.standard_normal(size)), max(count - len(found), 1), least)
        if not len(sizes):
            break
        parts = vectors if kind is complex else np.hstack([vectors.real, vectors.imag])
        new = np.linalg.svd(parts - basis @ (basis.conj().T @ parts), full_matrices=False)[0][:, : len(sizes)]
        basis, found = np.hstack([basis, new]), np.append(found, sizes)
    return basis


def _largest(operator: Operator, start: np.ndarray, count: int, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the `count` largest eigenvalues and their conjugates, as far as they exceed `least`; and vectors."""
    width = max(2 * count + 2, _LEAST_WIDTH)
    for values, residuals, weights, basis in arnoldi(operator, start, width, width, _RESTARTS):
        sizes = abs(values)
        wanted = sizes >= np.sort(sizes)[-count:][0]
        kept = wanted & (sizes > max((1 + _CONVERGED) * least, NULL * sizes.max()))
        allowed = np.where(kept, _CONVERGED * sizes, _ROUGH * np.maximum(sizes, least)) + NULL * sizes.max()
        if len(basis) < width or (residuals <= allowed)[wanted].all():
            return sizes[kept], basis.T @ weights[:, kept]
    if start.any():
        raise SolveError(
            "The eigenvalues did not converge. They may lie in a cluster: move `near` closer to those that you want, "
            "or change `count`."
        )
    return np.empty(0), np.empty((len(start), 0))
