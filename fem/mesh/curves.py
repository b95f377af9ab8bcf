"""Makes a curved mesh: from projections onto the true boundary, or from the nodes of each cell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fem.errors import InputError, MeshError, point_text
from fem.mesh import bernstein, curving
from fem.mesh.arguments import PointFunction
from fem.mesh.blending import negligible
from fem.mesh.geometry import barycentric_gradients, control_points, first_sides
from fem.mesh.heritage import moved
from fem.mesh.mesh import Mesh
from fem.mesh.periodic import check_seams
from fem.mesh.topology import number_rows

# A cell with two facets on one smooth curve is flat where they meet. A polynomial only comes close to that.
_NEARLY_FLAT = 0.01
_STRAIGHT = 1e-9  # of a cell's diameter: nodes that are this near their straight places are taken to be there


def curve(mesh: Mesh, projections: Mapping[Any, PointFunction], order: int) -> Mesh:
    """Curve the cells along tagged boundaries or interfaces. Refinement then follows the projections.

    Parameters
    ----------
    mesh : Mesh
        It keeps the curves that it has.
    projections : mapping of facet tag to function
        Each function takes points x near its tag, shape (dim, n), and returns them moved onto the true curve or
        surface. The tag's vertices are moved too. Points on several tags go to where those meet.
    order : int
        The degree of the cells' maps, from 1 to 10. The full rate needs that of the fields, and one more is safer.

    Raises
    ------
    fem.MeshError
        If a cell folds; it says where.
    """
    if not isinstance(projections, Mapping) or not all(map(callable, projections.values())):
        raise InputError("Give a function for each facet tag, as in {'wall': lambda x: x / np.hypot(*x)}.")
    flat, old = mesh.cut_open, mesh._curvature
    surfaces = dict(old.surfaces if old else {})
    functions = dict(old.projections if old else {})
    for tag, function in projections.items():
        name = ", ".join(map(str, tag)) if isinstance(tag, tuple) else str(tag)
        surfaces[name], functions[name] = flat.facets[flat.tagged_facets(tag)], function
    result = curving.at_order(mesh, order, surfaces, functions)
    result = moved(result, curving.with_vertices_on(mesh.points, curving.surfaces_of(result)))
    cause = f"Curving {', '.join(map(repr, functions))}"
    result = _recurved(result, mesh, cause, _NEARLY_FLAT)
    check_seams(result, cause)
    return result


def _recurved(straight: Mesh, mesh: Mesh, cause: str, least: float) -> Mesh:
    """A `straight` twin of `mesh` with the curves of that, moved onto its own surfaces."""
    every, cells = np.arange(len(mesh.cells)), np.flatnonzero(mesh.curved_cells)
    corners = curving.same_corners(mesh, every, straight.cells)
    nodes = curving.nodes_in(mesh, cells, corners[cells], curving.lattice_points(straight))
    signs = curving.signs_in(mesh, every, corners)
    result = curving.bent(straight, cells, nodes, signs, curving.surfaces_of(straight), mesh.curved_cells)
    remedy = (
        "Check that each projection returns a nearby point of its curve or surface, or use a finer mesh there. If the "
        "cell has two facets on the curve, fem.barycentric_split parts them."
    )
    curving.check_unfolded(result, signs, cause, remedy, least)
    return result


def knows_its_shape(mesh: Mesh) -> bool:
    """Whether projections give the true shape of all that is curved. Not so from a file, unless curved again."""
    curvature = mesh._curvature
    if curvature is None:
        return True
    edges = [np.empty(0, np.int64)]
    for facets in mesh._find_facets({name: curvature.surfaces[name] for name in curvature.projections}).values():
        edges.append(mesh.facets[facets].ravel())
    # A curved facet of the boundary that no projection touches has only its polynomial.
    unknown = np.setdiff1d(
        curving.skeleton(mesh), np.flatnonzero(np.isin(mesh.facets, np.concatenate(edges)).any(axis=1))
    )
    return curvature.surfaces.keys() == curvature.projections.keys() and _flat(mesh, unknown)


def _flat(mesh: Mesh, facets: np.ndarray) -> bool:
    """Whether each of `facets` lies in the line or plane of its vertices."""
    cells, local = first_sides(mesh, facets)
    heights = np.einsum("cnx,cx->cn", control_points(mesh, cells), barycentric_gradients(mesh, cells, local))
    on_facet = bernstein.lattice(mesh.dim, mesh.geometric_order).T[local] == 0
    return bool((np.abs(heights + (local == 0)[:, None])[on_facet] <= 1e-8).all())


def with_order(mesh: Mesh, order: int) -> Mesh:
    """The same vertices and cells, in the same order, with maps of another degree that follow the known projections.

    Spaces on the two meshes number their dofs alike, so a field's coefficients serve on both.
    """
    if (old := mesh._curvature) is None:
        return mesh
    straight = curving.at_order(mesh, order, old.surfaces, old.projections)
    return _recurved(straight, mesh, f"Curving to order {order}", 0.0)


def restore_projections(mesh: Mesh, original: Mesh) -> None:
    """Give a mesh that was just loaded the projections of the `original` that it was refined from."""
    if mesh._curvature and original._curvature:
        known = {name: f for name, f in original._curvature.projections.items() if name in mesh._curvature.surfaces}
        mesh._curvature = replace(mesh._curvature, projections=known)


def through_nodes(mesh: Mesh, barycentric: np.ndarray, nodes: np.ndarray, cells: np.ndarray | None = None) -> Mesh:
    """A straight mesh with its cells curved through the nodes of Lagrange cells, as a file gives them.

    Parameters
    ----------
    barycentric : ndarray, shape (n, dim + 1)
        The places of the nodes in the file's reference cell, in any order: as many as the polynomials of some degree
        have coefficients, the corners among them.
    nodes : ndarray, shape (cells, n, dim)
        Their coordinates in each cell. The corners are matched to the cell's vertices by position.
    cells : ndarray, shape (cells,), optional
        The cells that the rows stand for; by default all, in the mesh's order.
    """
    dim, cells = mesh.dim, np.arange(len(mesh.cells)) if cells is None else np.asarray(cells)
    order = next((p for p in range(1, 11) if len(bernstein.lattice(dim, p)) == len(barycentric)), None)
    if order is None:
        raise MeshError(f"Cells with {len(barycentric)} nodes are no complete Lagrange cells of an order up to 10.")
    ascending = np.argsort(cells)
    cells, nodes = cells[ascending], np.asarray(nodes, float)[ascending, :, :dim]
    if not (finite := np.isfinite(nodes).all(axis=(1, 2))).all():
        raise MeshError(
            f"The cell at {point_text(mesh.centroids[cells[finite.argmin()]])} has a node that is not finite."
        )
    corners = nodes[:, barycentric.argmax(axis=0)]
    distances = np.linalg.norm(mesh.points[mesh.cells[cells]][:, :, None] - corners[:, None], axis=3)
    offsets = (nodes - corners[:, :1]) - barycentric @ (corners - corners[:, :1])
    offsets *= np.abs(offsets) > (_STRAIGHT * mesh.cell_diameters[cells] + negligible(mesh, cells))[:, None, None]
    straight = curving.at_order(mesh, order, {}, {})
    numbers, distinct = number_rows(turns := distances.argmin(axis=2))
    for number, turn in enumerate(turns[distinct]):
        rows = numbers == number
        offsets[rows] = np.linalg.inv(bernstein.basis(order, barycentric[:, turn])) @ offsets[rows]
    result = curving.with_offsets(straight, cells, offsets)
    _check_gaps(result)
    remedy = "Mesh more finely there, or let the mesher optimise its cells (in Gmsh, Mesh.HighOrderOptimize)."
    curving.check_unfolded(result, curving.orientations(result), "The curve through the nodes", remedy)
    check_seams(result, "The curve through the nodes")
    return result


def _check_gaps(mesh: Mesh) -> None:
    """Both cells of a facet must give it the same shape."""
    flat = mesh.cut_open
    sides = flat.facet_sides[(flat.facet_cells[:, 1] >= 0) & mesh.curved_cells[flat.facet_cells].any(axis=1)]
    cells, local = np.divmod(sides, mesh.dim + 1)
    x = mesh._facet_probes(cells.ravel(), local.ravel()).reshape(-1, 2, mesh.dim)
    if (apart := np.abs(x[:, 0] - x[:, 1]).max(axis=1) > 1e-6 * mesh.cell_diameters[cells].max(axis=1)).any():
        raise MeshError(
            f"Two cells give their facet at {point_text(x[apart.argmax(), 0])} different shapes. Let them share its "
            "nodes."
        )
