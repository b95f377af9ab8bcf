"""The maps from the reference simplex to the cells of a mesh."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fem.mesh import bernstein
from fem.mesh.topology import sub_simplices

if TYPE_CHECKING:
    from fem.mesh.mesh import Mesh


def first_sides(mesh: Mesh, facets: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
    """The first cell of each of `facets`, and the facet's local number in it."""
    return np.divmod(mesh.facet_sides[facets, 0], mesh.dim + 1)


def edge_lengths(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """In the order of `sub_simplices`, shape (simplices, edges)."""
    edges = (points[simplices[:, a]] - points[simplices[:, b]] for a, b in sub_simplices(simplices.shape[1] - 1, 1))
    return np.sqrt(np.column_stack([np.einsum("cx,cx->c", edge, edge) for edge in edges]))


def least_heights(mesh: Mesh) -> np.ndarray:
    """Each cell's height over its largest facet, shape (cells,)."""
    return mesh.dim * mesh.cell_measures / mesh.facet_measures[mesh.cell_facets].max(axis=1)


def barycentric_gradients(mesh: Mesh, cells: np.ndarray, vertex: np.ndarray | int) -> np.ndarray:
    """That of one `vertex` in each of `cells`, taken as straight; shape (cells, dim)."""
    reference = np.vstack([-np.ones(mesh.dim), np.eye(mesh.dim)])[vertex]
    return np.einsum("...i,...ij->...j", reference, mesh.inverse_jacobians[cells])


def control_points(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """The Bernstein coefficients of the maps of `cells`, less their first vertices, shape (cells, lattice, dim)."""
    order = mesh.geometric_order
    control = bernstein.lattice(mesh.dim, order)[:, 1:] / order @ mesh.jacobians[cells].transpose(0, 2, 1)
    if mesh._curvature:
        curved = mesh.curved_cells[cells]
        control[curved] += mesh._curvature.offsets[np.searchsorted(mesh._curvature.cells, cells[curved])]
    return control


def positions(mesh: Mesh, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    """Of points ([cells,] n, dim + 1) in `cells`, shape (cells, n, dim)."""
    within = bernstein.evaluate(mesh.geometric_order, control_points(mesh, cells), barycentric)
    return within + mesh.points[mesh.cells[cells, :1]]


def _rises(mesh: Mesh, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the control points of `facets` are off their planes, in heights of their cells; and those heights."""
    cells, local = first_sides(mesh, facets)
    slopes = barycentric_gradients(mesh, cells, local)
    rises = np.einsum("cnx,cx->cn", control_points(mesh, cells), slopes) + (local == 0)[:, None]
    on_facet = bernstein.lattice(mesh.dim, mesh.geometric_order).T[local] == 0
    return (np.abs(rises) * on_facet).max(axis=1), 1 / np.linalg.norm(slopes, axis=1)


def flat_facets(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """Whether each of `facets` lies in the line or plane of its vertices."""
    return _rises(mesh, facets)[0] <= 1e-8


def arcs(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """About the angle by which each of `facets` turns along its diameter."""
    order = max(mesh.geometric_order, 2)
    peak = order // 2 * (order - order // 2) / (order * (order - 1))  # the greatest coefficient of t (1 - t)
    return 2 * np.prod(_rises(mesh, facets), axis=0) / peak / mesh.facet_diameters[facets]
