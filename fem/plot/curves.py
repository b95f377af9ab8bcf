"""Straight pieces that follow curved cells closely enough for a picture."""

import numpy as np

from fem.mesh import bernstein
from fem.mesh.curving import same_corners
from fem.mesh.editing import submesh
from fem.mesh.geometry import control_points, positions
from fem.mesh.mesh import Mesh
from fem.mesh.refine import refine_uniformly

_MOST_SEGMENTS = 16
_MOST_PIECES = 300_000


def segments(count: int) -> int:
    """The parts that an edge is cut into if `count` edges or polygons are drawn."""
    return int(np.clip(_MOST_PIECES // max(count, 1), 1, _MOST_SEGMENTS))


def points_in(mesh: Mesh, cells: np.ndarray, vertices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The barycentric `weights` (k, m) of one simplex with `vertices` (n, m) in each of `cells`; shape (n, k, dim)."""
    points = weights @ mesh.points[vertices]
    if (curved := mesh.curved_cells[cells]).any():
        points[curved] = positions(mesh, cells[curved], weights @ same_corners(mesh, cells[curved], vertices[curved]))
    return points


def extent(mesh: Mesh) -> np.ndarray:
    """The lowest and highest coordinates, shape (2, dim)."""
    points = mesh.points
    if mesh.is_curved:
        bulges = positions(mesh, np.flatnonzero(mesh.curved_cells), bernstein.lattice(mesh.dim, 6) / 6)
        points = np.vstack([points, bulges.reshape(-1, mesh.dim)])
    return np.array([points.min(axis=0), points.max(axis=0)])


def pieces_near(mesh: Mesh, point: np.ndarray, normal: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """The cells that a plane may touch, cut into small straight ones with the same tags; and the cell of each."""
    # A cell lies within the hull of its control points.
    heights = (mesh.points[mesh.cells] - point) @ normal
    low, high, curved = heights.min(axis=1), heights.max(axis=1), np.flatnonzero(mesh.curved_cells)
    hulls = heights[curved, :1] + control_points(mesh, curved) @ normal
    low[curved], high[curved] = hulls.min(axis=1), hulls.max(axis=1)
    gaps = np.maximum(low, -high)
    near = np.flatnonzero(gaps <= max(gaps.min(), 0) + 1e-6 * mesh.cell_diameters)
    straight = Mesh(
        mesh.points, mesh.cells, {tag: mesh.facets[own] for tag, own in mesh.facet_tags.items()}, check=False
    )
    fine, hosts = submesh(straight, near, tag="\0"), near
    for _ in range(3):
        if 8 * len(hosts) <= _MOST_PIECES:
            fine = refine_uniformly(fine)
            hosts = hosts[fine.parents]
    points, owners = fine.points.copy(), np.zeros(len(fine.points), np.int64)
    owners[fine.cells] = hosts[:, None]
    cells = owners[bent := mesh.curved_cells[owners]]
    reference = np.einsum("cij,cj->ci", mesh.inverse_jacobians[cells], points[bent] - mesh.points[mesh.cells[cells, 0]])
    points[bent] = positions(mesh, cells, bernstein.barycentric(reference)[:, None])[:, 0]
    tags = {tag: fine.facets[fine.facet_tags.get(tag, [])] for tag in mesh.facet_tags}
    return Mesh(points, fine.cells, tags, check=False), hosts
