"""Bernstein polynomials on a simplex, in which the maps of curved cells are written.

Each coefficient belongs to a point of the lattice, and those on an edge or a face alone give the map there.
"""

from functools import cache
from itertools import product
from math import factorial, prod

import numpy as np

from fem.mesh.quadrature import quadrature

_VALUES_AT_ONCE = 2**17


@cache
def lattice(dim: int, order: int) -> np.ndarray:
    """Barycentric coordinates times `order`, shape (points, dim + 1). Stored meshes depend on this sequence."""
    rows = [(*row, order - sum(row)) for row in product(range(order + 1), repeat=dim) if sum(row) <= order]
    return np.array(rows, np.int64).reshape(-1, dim + 1)


def barycentric(reference: np.ndarray) -> np.ndarray:
    """From reference coordinates (..., dim), shape (..., dim + 1)."""
    return np.concatenate([1 - reference.sum(axis=-1, keepdims=True), reference], axis=-1)


@cache
def _multinomials(dim: int, order: int) -> np.ndarray:
    return np.array([factorial(order) / prod(map(factorial, row)) for row in lattice(dim, order).tolist()])


def basis(order: int, points: np.ndarray) -> np.ndarray:
    """At barycentric `points` (..., dim + 1), shape (..., lattice)."""
    dim = points.shape[-1] - 1
    coordinates = points.reshape(-1, dim + 1).T.copy()
    powers = np.ones((order + 1, *coordinates.shape))
    for n in range(order):
        np.multiply(powers[n], coordinates, out=powers[n + 1])
    values = np.repeat(_multinomials(dim, order)[:, None], coordinates.shape[1], axis=1)
    for vertex, exponents in enumerate(lattice(dim, order).T):
        values *= powers[exponents, vertex]
    return values.T.reshape(*points.shape[:-1], len(values))


def evaluate(order: int, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Polynomials (cells, lattice, k) at barycentric `points` ([cells,] n, dim + 1), shape (cells, n, k)."""
    if points.ndim == 2:
        return basis(order, points) @ coefficients
    slices = parts(len(points), points.shape[1] * coefficients.shape[1])
    return np.concatenate([basis(order, points[part]) @ coefficients[part] for part in slices])


def parts(count: int, values_each: int) -> list[slice]:
    """Of `count` cells, each of a size that stays in the cache."""
    step = max(1, _VALUES_AT_ONCE // values_each)
    return [slice(start, start + step) for start in range(0, max(count, 1), step)]


@cache
def interpolation(dim: int, order: int) -> np.ndarray:
    """The matrix that takes values at the lattice to coefficients."""
    return np.linalg.inv(basis(order, lattice(dim, order) / order))


@cache
def differentiation(dim: int, order: int) -> np.ndarray:
    """What takes coefficients to those of the derivative along each reference axis, shape (dim, lattice, lattice)."""
    indices, unit = lattice(dim, order), np.eye(dim + 1, dtype=int)
    place = {tuple(row): i for i, row in enumerate(indices.tolist())}
    partial = np.zeros((dim + 1, len(indices), len(indices)))
    for (row, index), i, j in product(enumerate(indices), range(dim + 1), range(dim + 1)):
        if index[j]:
            partial[i, row, place[tuple(index - unit[j] + unit[i])]] += index[j]
    return partial[1:] - partial[0]


def gradients(order: int, points: np.ndarray) -> np.ndarray:
    """Of the basis at barycentric `points` (n, dim + 1), shape (dim, lattice, n)."""
    return (basis(order, points) @ differentiation(points.shape[1] - 1, order)).transpose(0, 2, 1).copy()


def _slopes(control: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The derivatives of maps (cells, lattice, k) where the basis has these `gradients`, shape (dim, k, cells, n)."""
    return control.transpose(2, 0, 1).copy() @ gradients[:, None]


def _densities(slopes: np.ndarray) -> np.ndarray:
    """The signed determinants of `slopes`, or on a facet the factors by which they stretch it."""
    if len(slopes) == 1:
        return np.linalg.norm(slopes[0], axis=0)
    if slopes.shape[1] == 2:
        return slopes[0, 0] * slopes[1, 1] - slopes[0, 1] * slopes[1, 0]
    a, b = slopes[:2]
    cross = np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])
    return np.linalg.norm(cross, axis=0) if len(slopes) == 2 else (cross * slopes[2]).sum(axis=0)


def measures(order: int, dim: int, control: np.ndarray) -> np.ndarray:
    """Of the images of the reference simplex in `dim` under maps (cells, lattice, k), shape (cells,)."""
    points, weights = quadrature(dim, dim * (order - 1) + (12 if dim < control.shape[2] else 0))
    table, slices = gradients(order, barycentric(points)), parts(len(control), len(points) * 9)
    means = [_densities(_slopes(control[part], table)) @ weights for part in slices]
    return np.abs(np.concatenate(means)) / factorial(dim)


def determinants(order: int, control: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of maps (cells, lattice, dim) at barycentric `points` (n, dim + 1), shape (cells, n)."""
    return _densities(_slopes(control, gradients(order, points)))


@cache
def _fine_gradients(dim: int, order: int) -> np.ndarray:
    divisions = min(dim * (order - 1) + 2, 24 if dim == 2 else 12)
    return gradients(order, lattice(dim, divisions) / divisions)


def determinant_range(order: int, control: np.ndarray) -> np.ndarray:
    """The least and the greatest determinant of each map, on a fine lattice; shape (2, cells)."""
    table = _fine_gradients(control.shape[2], order)
    values = (_densities(_slopes(control[part], table)) for part in parts(len(control), table.shape[2] * 9))
    return np.hstack([[part.min(axis=1), part.max(axis=1)] for part in values])
