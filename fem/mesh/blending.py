"""Builds the maps of curved cells from their edges up.

Each edge, then each face, then the cell gets its own bubble: the product of its barycentric coordinates times a
polynomial, fitted by moments to what is still missing there. That polynomial is continued into the cell along an affine
map, so its terms of degree s stay of size h^s. The full rate needs this (Lenoir, SIAM J. Numer. Anal. 23, 1986); moving
only the nodes on the boundary loses it from order 3 on.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from fem.mesh import bernstein
from fem.mesh.geometry import first_sides
from fem.mesh.mesh import Mesh
from fem.mesh.quadrature import quadrature
from fem.mesh.topology import sub_simplices

# Takes the dimension of some entities, their numbers, the rows of their cells, barycentric points (n, dim + 1) in those
# cells and the present offsets there (entities, n, dim). Returns what is missing, in that shape.
Missing = Callable[[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@cache
def _bubbles(dim: int, order: int, degree: int, sub_dim: int, entity: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points on an entity, what takes values there to its bubbles, and what takes those to the cell's coefficients."""
    vertices, inner = sub_simplices(dim, sub_dim)[entity], degree - sub_dim - 1
    reference, weights = quadrature(sub_dim, 2 * order + 2)
    own = bernstein.barycentric(reference)
    tests = bernstein.basis(inner, own)
    fit = np.linalg.solve((tests.T * weights * own.prod(axis=1)) @ tests, tests.T * weights)
    nodes = bernstein.lattice(dim, order)[:, vertices] / order
    values = nodes.prod(axis=1, keepdims=True) * bernstein.basis(
        inner, nodes + (1 - nodes.sum(axis=1, keepdims=True)) / (sub_dim + 1)
    )
    extension = bernstein.interpolation(dim, order) @ values * nodes.all(axis=1, keepdims=True)
    return own @ np.eye(dim + 1)[vertices], fit, extension


def negligible(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """The distance in each of `cells` that rounding can account for, shape (cells,)."""
    return 256 * np.finfo(float).eps * np.abs(mesh.points[mesh.cells[cells]]).max(axis=(1, 2))


def blend(
    mesh: Mesh, cells: np.ndarray, offsets: np.ndarray, chosen: Sequence[np.ndarray], missing: Missing, degree: int
) -> None:
    """Add to the `offsets` of `cells` the bubbles up to `degree` of the `chosen` entities, masked by dimension."""
    dim, order = mesh.dim, mesh.geometric_order
    small = negligible(mesh, cells)
    for sub_dim, mask in enumerate(chosen[: degree - 1], 1):
        entities = mesh.entities(sub_dim)[1][cells]
        rows, local = np.nonzero(mask[entities])
        _, first, places = np.unique(entities[rows, local], return_index=True, return_inverse=True)
        bubbles = np.zeros((len(first), len(bernstein.lattice(sub_dim, degree - sub_dim - 1)), dim))
        for entity in np.unique(local[first]).tolist():
            points, fit, _ = _bubbles(dim, order, degree, sub_dim, entity)
            here = local[first] == entity
            owners = rows[first[here]]
            values = missing(
                sub_dim, entities[owners, entity], owners, points, bernstein.evaluate(order, offsets[owners], points)
            )
            bubbles[here] = fit @ values * (np.abs(values).max(axis=(1, 2)) > small[owners])[:, None, None]
        for entity in np.unique(local).tolist():
            here = local == entity
            offsets[rows[here]] += _bubbles(dim, order, degree, sub_dim, entity)[2] @ bubbles[places[here]]


def closure(mesh: Mesh, facets: np.ndarray | None = None, cells: np.ndarray | None = None) -> list[np.ndarray]:
    """Masks of the edges, (faces) and cells that lie in some `facets` or `cells`."""
    masks = []
    for sub_dim in range(1, mesh.dim + 1):
        vertices, of_cells = mesh.entities(sub_dim)
        mask = np.zeros(len(vertices), bool)
        if cells is not None:
            mask[of_cells[cells]] = True
        if facets is not None:
            owners, local = first_sides(mesh, facets)
            mask[of_cells[owners][(sub_simplices(mesh.dim, sub_dim) != local[:, None, None]).all(axis=2)]] = True
        masks.append(mask)
    return masks
