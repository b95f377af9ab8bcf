"""Dubiner's orthonormal polynomials on the reference simplex, in which every element is expanded."""

from functools import cache
from itertools import product

import numpy as np

from fem.elements.quadrature import quadrature


@cache
def multi_indices(dim: int, degree: int) -> list[tuple[int, ...]]:
    """The `dim`-tuples with a sum up to `degree`, lowest sum first."""
    return sorted((n for n in product(range(degree + 1), repeat=dim) if sum(n) <= degree), key=sum)


def _scaled_jacobi(degree: int, a: int, y: np.ndarray, s: np.ndarray) -> list[np.ndarray]:
    """s^n P_n^(a,0)(y / s) for n up to `degree`, by a recurrence that never divides by s."""
    values = [np.ones_like(y), ((a + 2) * y + a * s) / 2]
    for n in range(2, degree + 1):
        c = 2 * n + a
        last = (c - 1) * (c * (c - 2) * y + a * a * s) * values[-1]
        values.append((last - 2 * (n + a - 1) * (n - 1) * c * s * s * values[-2]) / (2 * n * (n + a) * (c - 2)))
    return values


def orthonormal(degree: int, points: np.ndarray) -> np.ndarray:
    """Values at `points` (n, dim), shape (polynomials, n). Their mean squares are one, and lower degrees come first."""
    dim = points.shape[1]
    indices = multi_indices(dim, degree)
    values = np.ones((len(indices), len(points)), points.dtype)
    for axis in range(dim):
        s = 1 - points[:, axis + 1 :].sum(axis=1)
        y = 2 * points[:, axis] - s
        jacobi = [_scaled_jacobi(degree - lower, 2 * lower + axis, y, s) for lower in range(degree + 1 if axis else 1)]
        for row, n in zip(values, indices, strict=True):
            lower = sum(n[:axis])
            row *= np.sqrt(1 + 2 * (lower + n[axis]) / (axis + 1)) * jacobi[lower][n[axis]]
    return values


@cache
def differentiation(dim: int, degree: int) -> np.ndarray:
    """D with ∂_a p_i = Σ_j D[a, i, j] p_j, shape (dim, polynomials, polynomials)."""
    points, weights = quadrature(dim, 2 * degree)
    # The complex step differentiates a polynomial to rounding error.
    slopes = np.array([orthonormal(degree, points + 1e-30j * e).imag * 1e30 for e in np.eye(dim)])
    degrees = np.sum(multi_indices(dim, degree), axis=1)
    return slopes @ (orthonormal(degree, points) * weights).T * (degrees[:, None] > degrees)
