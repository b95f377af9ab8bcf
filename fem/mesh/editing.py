"""Makes a new domain from a mesh: keeps a part of it, tags it or moves it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError, MeshError
from fem.mesh.arguments import PointFunction, moved_points, selected_cells, where_true
from fem.mesh.mesh import Mesh
from fem.mesh.shapes import signed_volumes


def submesh(mesh: Mesh, keep: ArrayLike | PointFunction, tag: str | int = "notch") -> Mesh:
    """The mesh of some of the cells, in their old order. Tags that have nothing left in them are dropped.

    Parameters
    ----------
    mesh : Mesh
    keep : boolean mask, cell indices, or function
        A function takes the centroids x, shape (dim, cells), and returns a mask.
    tag : str
        The facet tag that the newly exposed boundary is added to.
    """
    count = len(mesh.cells)
    chosen = where_true(keep, mesh.centroids, "keep") if callable(keep) else selected_cells(keep, count, "keep")
    if not len(chosen):
        raise InputError(f"keep selects no cell. The mesh spans {_extent(mesh)}.")
    kept = np.zeros(count, bool)
    kept[chosen] = True
    used = np.unique(mesh.cells[kept])
    new_vertex, new_cell = np.full(len(mesh.points), -1), np.cumsum(kept) - 1
    new_vertex[used] = np.arange(len(used))

    kept_sides = np.bincount(mesh.cell_facets[kept].ravel(), minlength=len(mesh.facets))
    exposed = np.flatnonzero((kept_sides == 1) & (mesh.facet_cells[:, 1] >= 0))
    facets = {name: members[kept_sides[members] > 0] for name, members in mesh.facet_tags.items()}
    facets[str(tag)] = np.union1d(facets.get(str(tag), exposed), exposed)
    part = Mesh(
        mesh.points[used],
        new_vertex[mesh.cells[kept]],
        {name: new_vertex[mesh.facets[members]] for name, members in facets.items() if len(members)},
        {name: new_cell[members[kept[members]]] for name, members in mesh.cell_tags.items() if kept[members].any()},
        check=False,
    )
    if mesh._bisection is not None:
        part._bisection = np.column_stack([new_vertex[mesh._bisection[kept, :-1]], mesh._bisection[kept, -1]])
    return part


def retag(
    mesh: Mesh,
    facets: Mapping[str | int, PointFunction | None] | None = None,
    cells: Mapping[str | int, PointFunction | None] | None = None,
    *,
    interior: bool = False,
) -> Mesh:
    """The same mesh with tags added, replaced or removed. The tags that are not named stay as they are.

    Parameters
    ----------
    mesh : Mesh
    facets, cells : mapping of tag to function, optional
        Each function takes the midpoints x of the facets or cells, shape (dim, n), and returns a mask, shape (n,).
        None in its place removes the tag.
    interior : bool
        Whether `facets` is tried on all facets, and not only on those on the boundary.
    """
    candidates = np.arange(len(mesh.facets)) if interior else mesh.boundary_facets
    midpoints = mesh.points[mesh.facets[candidates]].mean(axis=1)
    hint = "Compare coordinates with np.isclose" + ("." if interior else ", and pass interior=True for an interface.")
    facet_tags = _updated(mesh.facet_tags, facets, "facet", candidates, midpoints, f"{_extent(mesh)}. {hint}")
    cell_tags = _updated(mesh.cell_tags, cells, "cell", np.arange(len(mesh.cells)), mesh.centroids, f"{_extent(mesh)}.")
    return _with_same_cells(mesh, mesh.points, facet_tags, cell_tags)


def transform(mesh: Mesh, function: PointFunction) -> Mesh:
    """The same cells and tags with every vertex moved.

    Parameters
    ----------
    mesh : Mesh
    function : callable
        Takes the vertices x, shape (dim, vertices), and returns their new places in that shape. It may mirror the
        mesh, but not fold it.
    """
    points = moved_points(function, mesh.points, "The transformation")
    turns = np.sign(signed_volumes(points, mesh.cells)) * np.sign(mesh.determinants)
    if (wrong := turns != (1 if turns.sum() >= 0 else -1)).any():
        raise MeshError(
            f"The transformation flattens or inverts {wrong.sum()} of {len(wrong)} cells, the first from around "
            f"{mesh.centroids[wrong.argmax()].tolist()}. Use a one-to-one function, or a finer mesh."
        )
    return _with_same_cells(mesh, points, mesh.facet_tags, mesh.cell_tags)


def _extent(mesh: Mesh) -> str:
    return f"{mesh.points.min(axis=0).tolist()} to {mesh.points.max(axis=0).tolist()}"


def _updated(
    old: Mapping[str, np.ndarray],
    changes: Mapping[str | int, PointFunction | None] | None,
    kind: str,
    candidates: np.ndarray,
    midpoints: np.ndarray,
    extent: str,
) -> dict[str, np.ndarray]:
    if not isinstance(changes, Mapping | None):
        raise InputError(f"{kind}s must map tags to functions, as in {{'inlet': lambda x: x[0] < 0.5}}.")
    tags = dict(old)
    for tag, predicate in (changes or {}).items():
        if predicate is None:
            if tags.pop(str(tag), None) is None:
                raise InputError(f"There is no {kind} tag {tag!r} to remove. The mesh has {list(old)}.")
            continue
        tags[str(tag)] = candidates[where_true(predicate, midpoints, f"The function for {kind} tag {tag!r}")]
        if not len(tags[str(tag)]):
            raise InputError(f"The function for {kind} tag {tag!r} holds at no midpoint. The mesh spans {extent}")
    return tags


def _with_same_cells(
    mesh: Mesh, points: np.ndarray, facet_tags: Mapping[str, np.ndarray], cell_tags: Mapping[str, np.ndarray]
) -> Mesh:
    tagged_vertices = {tag: mesh.facets[members] for tag, members in facet_tags.items()}
    twin = Mesh(points, mesh.cells, tagged_vertices, cell_tags, check=False)
    twin._bisection = mesh._bisection
    return twin
