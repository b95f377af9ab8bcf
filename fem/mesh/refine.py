"""Refines and splits meshes, and hands their tags down."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError, MeshError, point_text
from fem.mesh.alignment import aligned
from fem.mesh.arguments import moved_points, selected_cells
from fem.mesh.bisection import bisect
from fem.mesh.children import Children, Snap, child_mesh, inherited_facets
from fem.mesh.geometry import edge_lengths
from fem.mesh.heritage import Key, descend_from, facet_sets, images, with_new_images
from fem.mesh.mesh import Mesh
from fem.mesh.periodic import check_seams
from fem.mesh.shapes import in_layers, shape_quality, signed_volumes, tilted_squares
from fem.mesh.topology import sub_simplices

__all__ = ["barycentric_split", "refine", "refine_uniformly", "shape_quality"]

# The children of a cell, for each choice of inner diagonal. "02" is the midpoint between its vertices 0 and 2.
_CORNERS = "0 01 02 03, 01 1 12 13, 02 12 2 23, 03 13 23 3, "
_UNIFORM_CHILDREN = {
    2: ["0 01 02, 01 1 12, 02 12 2, 01 02 12"],
    3: [
        _CORNERS + "01 23 02 03, 01 23 03 13, 01 23 13 12, 01 23 12 02",
        _CORNERS + "02 13 01 03, 02 13 03 23, 02 13 23 12, 02 13 12 01",
        _CORNERS + "03 12 01 02, 03 12 02 23, 03 12 23 13, 03 12 13 01",
    ],
}
_DIAGONALS = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]])  # in terms of the edges from vertex 0
_MOST_CELLS = 2**28  # far beyond any solve, so asking for more is a slip


def refine(mesh: Mesh, marked: ArrayLike, *, times: ArrayLike = 1, snap: Snap | None = None) -> Mesh:
    """Bisect the marked cells, and as few others as keep the mesh conforming, by newest-vertex bisection.

    Any conforming mesh will do as a start; its cells are first cut at their longest edges. Shapes stay bounded however
    often the result is refined again. A cut in thin layers goes through all of them, so that they stay layers.

    Parameters
    ----------
    mesh : Mesh
    marked : boolean mask of shape (cells,), or cell indices
        A cell that is listed twice is bisected twice, and so on.
    times : int, or one int for each marked cell
        How many generations of bisection a marked cell gets at least. dim of them halve its diameter.
    snap : mapping of facet tag to function, optional
        Each function takes the new vertices x on its tag, shape (dim, n), and returns them moved onto the true curve
        or surface. A vertex on several tags passes through their functions in this order.

    Returns
    -------
    Mesh
        With the same tags, curves and periodic sides, and with `parents`. The old vertices keep their numbers.
    """
    counts = _bisection_counts(len(mesh.cells), marked, times)
    state, parents, supports, generations, lineage = bisect(mesh, counts, images(mesh))
    child = _refined(mesh, state[:, :-1], parents, supports, generations, snap)
    state.flags.writeable = False
    child._bisection, child._lineage = state, lineage
    return child


def refine_uniformly(mesh: Mesh, *, snap: Snap | None = None) -> Mesh:
    """Halve every edge, and so cut every cell into 2^dim. It turns ``box(n)`` into ``box(2 * n)``.

    Tetrahedra that come from `refine` are bisected three times instead, because alternating the two kinds of cut
    flattens them without bound. Where their sizes differ, conformity then cuts some into more than eight.

    Parameters
    ----------
    mesh : Mesh
    snap : mapping of facet tag to function, optional
        As in `refine`.

    Returns
    -------
    Mesh
        With the same tags, and with `parents`.
    """
    dim, count = mesh.dim, len(mesh.cells)
    if dim == 3 and mesh._bisection is not None:
        return refine(mesh, np.arange(count), times=dim, snap=snap)
    edges, cell_edges = mesh.cut_open.entities(1)
    nodes = np.hstack([mesh.cells, len(mesh.points) + cell_edges])
    spans = [*([vertex] for vertex in range(dim + 1)), *sub_simplices(dim, 1).tolist()]
    names = ["".join(map(str, span)) for span in spans]
    patterns = np.array(
        [[list(map(names.index, child.split())) for child in text.split(",")] for text in _UNIFORM_CHILDREN[dim]]
    )
    choice = np.zeros(count, np.int64)
    if dim == 3:
        # The shortest diagonal keeps shapes bounded. In a box two are equal, and this tilt takes the one that rises.
        squares = tilted_squares(_DIAGONALS @ mesh.jacobians.transpose(0, 2, 1), -1e-5)
        # In a layer, the diagonal from the short edge would leave children without one.
        thin = np.flatnonzero(in_layers(mesh))
        short = sub_simplices(dim, 1)[edge_lengths(mesh.points, mesh.cells[thin]).argmin(axis=1)]
        squares[thin, np.bitwise_xor(*short.T) - 1] = np.inf
        choice = squares.argmin(axis=1)
    local = patterns[choice].reshape(-1, dim + 1)
    parents = np.repeat(np.arange(count), 2**dim)
    cells = nodes[parents[:, None], local]
    supports = np.array([sum(1 << vertex for vertex in span) for span in spans], np.uint8)[local]
    return _refined(mesh, cells, parents, supports, [edges], snap)


def barycentric_split(mesh: Mesh) -> Mesh:
    """The Alfeld split: every cell is cut into dim + 1 around its centroid.

    The result has the same tags, and `parents`. Splitting repeatedly flattens the cells, so refine the unsplit mesh.
    """
    count, corners = mesh.cells.shape
    cells = np.repeat(mesh.cells[:, None], corners, axis=1)
    cells[:, range(corners), range(corners)] = len(mesh.points) + np.arange(count)[:, None]
    points = np.vstack([mesh.points, sum(mesh.points[vertex] for vertex in mesh.cells.T) / corners])
    sets = {key: mesh.cut_open.facets[members] for key, members in facet_sets(mesh).items()}
    parents = np.repeat(np.arange(count), corners)
    split = child_mesh(mesh, Children(points, cells.reshape(-1, corners), parents, sets, images(mesh)), None)
    if mesh._model:
        descend_from(split := aligned(split, barycentric_split(mesh._model)), mesh, parents)
    return split


def _refined(
    mesh: Mesh,
    cells: np.ndarray,
    parents: np.ndarray,
    supports: np.ndarray,
    generations: list[np.ndarray],
    snap: Snap | None,
) -> Mesh:
    if snap is not None and not (isinstance(snap, Mapping) and all(map(callable, snap.values()))):
        raise InputError("snap must map facet tags to functions, as in {'wall': lambda x: x / np.hypot(*x)}.")
    mesh.tagged_facets(snap or ())  # raises for an unknown tag
    sets = inherited_facets(mesh, cells, parents, supports)
    points = _with_midpoints(mesh, generations, cells, sets, None if mesh._curvature else snap)
    children = Children(points, cells, parents, sets, with_new_images(images(mesh), generations))
    child = child_mesh(mesh, children, snap or {})
    if snap or mesh._curvature:
        check_seams(child, "Moving the new vertices onto their curves")
    return child


def _bisection_counts(count: int, marked: ArrayLike, times: ArrayLike) -> np.ndarray:
    chosen, asked = selected_cells(marked, count, "marked"), np.asarray(times)
    if asked.shape not in ((), chosen.shape):
        raise InputError(
            f"times has the shape {asked.shape}, but {len(chosen)} cells are marked. Give one number, or one for each "
            "marked cell."
        )
    if asked.size and (asked.dtype.kind not in "iu" or asked.min() < 0):
        raise InputError(f"times must hold whole numbers that are not negative, not {times!r}.")
    counts = np.zeros(count, np.int64)
    np.add.at(counts, chosen, np.minimum(asked, 64).astype(np.int64))
    if np.exp2(np.minimum(counts, 64)).sum() > _MOST_CELLS:
        raise InputError(
            f"times of up to {max(asked.max(), counts.max())} would make more than {_MOST_CELLS} cells, "
            "as each bisection doubles them. "
            "Ask for fewer."
        )
    return counts


def _with_midpoints(
    mesh: Mesh, generations: list[np.ndarray], cells: np.ndarray, facet_tags: dict[Key, np.ndarray], snap: Snap | None
) -> np.ndarray:
    """The old points, followed by the snapped midpoints of each generation of edges, shape (edges, 2)."""

    def place(moves: Snap) -> np.ndarray:
        points = mesh.points
        for edges in generations:
            midpoints = _midpoints(points[edges[:, 0]], points[edges[:, 1]])
            for tag, function in moves.items():
                on_tag = np.isin(len(points) + np.arange(len(edges)), facet_tags[str(tag)])
                if on_tag.any():
                    midpoints[on_tag] = moved_points(function, midpoints[on_tag], f"snap[{tag!r}]")
            points = np.vstack([points, midpoints])
        return points

    straight = place({})
    if not snap:
        return straight
    snapped = place(snap)
    moved = cells[(snapped != straight).any(axis=1)[cells].any(axis=1)]
    inverted = moved[np.sign(signed_volumes(snapped, moved)) != np.sign(signed_volumes(straight, moved))]
    if len(inverted):
        tags = [tag for tag in snap if np.isin(inverted, facet_tags[str(tag)]).any()] or list(snap)
        raise MeshError(
            f"Snapping onto {', '.join(map(repr, tags))} flattens or inverts {len(inverted)} cells, the first around "
            f"{point_text(straight[inverted[0]].mean(axis=0))}. Check that the function returns a nearby point of the "
            "curve or surface, or start from a mesh that follows it more closely."
        )
    return snapped


def _midpoints(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    midpoints = (starts + ends) / 2
    too_short = np.abs(ends - starts).max(axis=1) <= 64 * np.finfo(float).eps * np.abs(midpoints).max(axis=1)
    if too_short.any():
        raise MeshError(
            f"The cells at {point_text(midpoints[too_short.argmax()])} are as small as floating point can resolve "
            "there. Stop refining, or move that point to the origin."
        )
    return midpoints
