"""Finds the faults that make a set of simplices unfit to compute on. Every tolerance is relative."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import MeshError, point_text
from fem.mesh.geometry import first_sides
from fem.mesh.topology import number_rows

if TYPE_CHECKING:
    from fem.mesh.mesh import Mesh

_ROUNDING = 4 * np.finfo(float).eps  # of a coordinate, relative to its size
_FLAT = 1e-12  # the least height of a cell, relative to its diameter
_CONTACT = 1e-4  # facets touch if their gap is this small against their cells; text files often hold only six digits
_LARGEST = 1e60  # the square of a volume must not overflow
_BATCH = 2**16


def clean_arrays(
    points: ArrayLike,
    cells: ArrayLike,
    facet_tags: Mapping[Any, ArrayLike] | None,
    cell_tags: Mapping[Any, ArrayLike] | None,
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Check the arguments of `Mesh`, and return them without unused points or a constant z column."""
    points, cells = _real(points, "points").astype(float, copy=False), _real(cells, "cells")
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise MeshError(f"The points have shape {points.shape}. Give one row of 2 or 3 coordinates for each vertex.")
    if cells.ndim != 2 or cells.shape[1] not in (3, 4) or not len(cells):
        raise MeshError(
            f"The cells have shape {cells.shape}. Give one row for each cell, and at least one: the 3 vertices of a "
            "triangle or the 4 of a tetrahedron."
        )
    dim = cells.shape[1] - 1
    if dim > points.shape[1]:
        raise MeshError("Cells with 4 vertices in the plane are quadrilaterals. Split each into two triangles.")
    if len(bad := np.flatnonzero(~(np.abs(points) < _LARGEST).all(axis=1))):
        raise MeshError(
            f"The coordinates {point_text(points[bad[0]])} are not finite, or exceed {_LARGEST:g}. Correct the point."
        )
    cells = _indices(cells, len(points), "The cells", "points")
    used = np.zeros(len(points), bool)
    used[cells] = True
    renumbered = np.cumsum(used) - 1

    facets = {}
    for tag, rows in _named(facet_tags, "facet"):
        if rows.shape[-1:] != (dim,) or rows.ndim > 2:
            raise MeshError(f"Facet tag {tag!r} has shape {rows.shape}. Give a row of {dim} vertices for each facet.")
        rows = _indices(rows.reshape(-1, dim), len(points), f"The facets of tag {tag!r}", "points")
        if not (known := used[rows].all(axis=1)).all():
            raise no_such_facet(tag, points[rows[known.argmin()]])
        facets[tag] = renumbered[rows]
    regions = {}
    for tag, members in _named(cell_tags, "cell"):
        if members.dtype == bool and members.shape == (len(cells),):
            members = np.flatnonzero(members)
        if members.ndim > 1 or not members.size:
            raise MeshError(f"Cell tag {tag!r} has shape {members.shape}. Give the index of each of its cells.")
        regions[tag] = _indices(members, len(cells), f"The members of cell tag {tag!r}", "cells")

    if not used.all():
        points, cells = points[used], renumbered[cells]
    if points.shape[1] > dim:
        extent = np.ptp(points, axis=0)
        if extent[2] > 1e-9 * extent.max() + _ROUNDING * np.abs(points[:, 2]).max():
            raise MeshError(
                f"The triangles form a surface in 3D (z varies by {extent[2]:.3g}), and there are no tetrahedra. Put a "
                "2D mesh in the plane z = 0; for a 3D mesh, mesh the volume and, in Gmsh, give it a physical group."
            )
    return points[:, :dim], cells, facets, regions


def no_such_facet(tag: str, corners: np.ndarray) -> MeshError:
    """The error for a tagged simplex that bounds no cell."""
    return MeshError(
        f"Facet tag {tag!r} lists the corners {', '.join(map(point_text, corners))}, which are no facet of any cell. "
        "Mesh the tagged curves or surfaces together with the domain (in Gmsh, embed them or use BooleanFragments)."
    )


def _real(values: ArrayLike, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise MeshError(f"The rows of the {what} differ in length. Use only triangles or only tetrahedra.") from None
    if array.dtype.kind not in "biuf":
        raise MeshError(f"The {what} must be an array of real numbers, not of {array.dtype}.")
    return array


def _indices(array: np.ndarray, count: int, what: str, of: str) -> np.ndarray:
    if array.dtype == bool or (array.dtype.kind == "f" and (array != np.floor(array)).any()):
        raise MeshError(f"{what} must be given by integer indices of {of}.")
    if array.min() < 0 or array.max() >= count:
        wrong = array.min() if array.min() < 0 else array.max()
        raise MeshError(f"{what} use the index {wrong}, but there are {count} {of}. Indices count from 0.")
    return array.astype(np.int64, copy=False)


def _named(tags: Mapping[Any, ArrayLike] | None, kind: str) -> Iterator[tuple[str, np.ndarray]]:
    if tags is None:
        return
    if not isinstance(tags, Mapping):
        raise MeshError(f"{kind}_tags must be a dict from each tag to its {kind}s, not {type(tags).__name__}.")
    if len(set(map(str, tags))) < len(tags):
        raise MeshError(f"Two of the {kind} tags {list(tags)} are the same as text. Rename or join them.")
    for tag, members in tags.items():
        array = _real(members, f"members of {kind} tag {str(tag)!r}")
        if not array.size:
            raise MeshError(f"The {kind} tag {str(tag)!r} names no {kind}. Give it members, or leave it out.")
        yield str(tag), array


def check_mesh(mesh: Mesh) -> None:
    """Raise a `MeshError` unless the cells have volume, meet facet to facet, and own the tagged facets."""
    _check_neighbours(mesh, np.concatenate([_orientations(mesh.points[mesh.cells[part]]) for part in _batches(mesh)]))
    _check_contacts(mesh)
    _check_pieces(mesh)
    _ = mesh.facet_tags


def _batches(mesh: Mesh) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, len(mesh.cells), _BATCH))


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def _orientations(corners: np.ndarray) -> np.ndarray:
    """Whether each simplex is positively oriented. Flat ones are refused."""
    dim = corners.shape[2]
    edges = {(a, b): corners[:, b] - corners[:, a] for a, b in combinations(range(dim + 1), 2)}
    diameter = np.max([_length(edge) for edge in edges.values()], axis=0)
    if dim == 2:
        determinant, base = edges[0, 1][:, 0] * edges[0, 2][:, 1] - edges[0, 1][:, 1] * edges[0, 2][:, 0], diameter
    else:
        normals = [np.cross(edges[a, b], edges[a, c]) for a, b, c in combinations(range(4), 3)]
        determinant = np.einsum("ij,ij->i", normals[0], edges[0, 3])
        base = np.max([_length(normal) for normal in normals], axis=0)
    least_height = _FLAT * diameter + _ROUNDING * _length(corners[:, 0])
    flat = np.abs(determinant) <= least_height * base + _ROUNDING * diameter**dim
    if flat.any():
        raise MeshError(
            f"The cell with corners {', '.join(map(point_text, corners[flat.argmax()]))} is degenerate: it has no "
            f"{'area' if dim == 2 else 'volume'}. Mesh again, or save the coordinates with more digits."
        )
    return determinant > 0


def _check_neighbours(mesh: Mesh, positive: np.ndarray) -> None:
    # Cells list a shared facet in the same order, so these parities tell on which side of it each cell lies.
    above = positive[:, None] ^ (np.arange(mesh.dim + 1) % 2 == 1)
    counts = np.bincount((2 * mesh.cell_facets + above).ravel(), minlength=2 * len(mesh.facets)).reshape(-1, 2)
    if counts.max() == 1:
        return
    numbers, distinct = number_rows(mesh.cells)
    if len(distinct) < len(numbers):
        where = point_text(mesh.centroids[distinct[np.bincount(numbers).argmax()]])
        raise MeshError(f"There are duplicate cells, for example at {where}. List each cell once.")
    facet = (counts.sum(axis=1) * (counts.max(axis=1) > 1)).argmax()
    where = point_text(mesh.points[mesh.facets[facet]].mean(axis=0))
    if counts[facet].sum() > 2:
        raise MeshError(
            f"The facet at {where} has {counts[facet].sum()} cells, and more than two must overlap. Mesh each part of "
            "the domain once, and cut inner regions out of the outer one."
        )
    raise MeshError(
        f"The mesh is folded: the two cells of the facet at {where} lie on the same side of it and overlap. Mesh "
        "again, or move the vertices less."
    )


def _nearby(points: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of index pairs (ball, point inside it), perhaps repeated.

    The work is kept linear: where many balls are crowded, as on stretched cells, only the nearest points are found.
    """
    if len(points) * len(centres) <= _BATCH:  # then the import alone takes longer
        squares = sum((centre[:, None] - point) ** 2 for centre, point in zip(centres.T, points.T, strict=True))
        yield np.nonzero(squares <= radii[:, None] ** 2)  # type: ignore[misc]
        return
    from scipy.spatial import cKDTree

    tree, balls, count = cKDTree(points), np.arange(len(centres)), 8
    while 0 < len(balls) * count <= 32 * len(centres) + 2**18:
        crowded = []
        for part in np.array_split(balls, min(len(balls), len(balls) * count // _BATCH + 1)):
            distances, found = tree.query(centres[part], count, distance_upper_bound=1.01 * radii[part].max())
            inside = distances <= radii[part, None]
            yield part[inside.nonzero()[0]], found[inside]
            crowded.append(part[inside[:, -1]])
        balls, count = np.concatenate(crowded), 4 * count


def _balls(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centres = corners.mean(axis=1)
    return centres, _length(corners - centres[:, None]).max(axis=1)


def _gradients(corners: np.ndarray) -> np.ndarray:
    """The gradients of the barycentric coordinates, shape (simplices, dim + 1, dim)."""
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)


def _barycentric(origins: np.ndarray, gradients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The coordinates of `points`, shape (simplices, points, dim), in the simplices with first corners `origins`."""
    coordinates = (points - origins[:, None]) @ gradients.transpose(0, 2, 1)
    coordinates[..., 0] += 1
    return coordinates


def _check_contacts(mesh: Mesh) -> None:
    """Where boundary facets lie face to face, accept only a slit: one piece, with vertices of its own on each side."""
    cells, local = first_sides(mesh, mesh.boundary_facets)
    vertices = mesh.facets[mesh.boundary_facets]
    corners = mesh.points[vertices]
    centres, radii = _balls(corners)
    gradients = _gradients(mesh.points[np.column_stack([vertices, mesh.cells[cells, local]])])
    heights = 1 / _length(gradients[:, -1])
    normals = gradients[:, -1] * heights[:, None]
    gaps = _CONTACT * np.minimum(heights, radii) + _ROUNDING * _length(centres)
    near_corners = 0.7 * np.eye(mesh.dim) + 0.3 / mesh.dim

    covered = np.zeros(vertices.shape, bool)  # whether the vertex also belongs to a facet on the other side
    for facet, other in _nearby(centres, centres, radii):
        facing = np.einsum("ij,ij->i", normals[facet], normals[other]) < -0.999
        facet, other = facet[facing], other[facing]
        probes = _barycentric(corners[facet, 0], gradients[facet], near_corners @ corners[other])
        close = np.abs(probes[..., -1]) * heights[facet, None] <= np.minimum(gaps[facet], gaps[other])[:, None]
        touching = (close & (probes[..., :-1] > -_CONTACT).all(axis=2)).any(axis=1)
        facet, other = facet[touching], other[touching]
        shared = (vertices[facet, :, None] == vertices[other, None]).any(axis=2)
        np.logical_or.at(covered, facet, shared)
        if len(apart := other[mesh.pieces[cells[facet]] != mesh.pieces[cells[other]]]):
            raise MeshError(
                f"Two parts of the mesh touch at {point_text(centres[apart[0]])} but share no facet: they have "
                "unmerged vertices or hanging nodes. Merge the vertices and mesh the parts together (in Gmsh, with "
                "Coherence or BooleanFragments), or pass check=False if a wall is meant to separate them."
            )
    if (hanging := covered.all(axis=1)).any():
        raise MeshError(
            f"The mesh is not conforming at {point_text(centres[hanging.argmax()])}: the facet there has a hanging "
            "node, or is divided differently by the cells on its other side. Split them so that they share whole "
            "facets."
        )


def _check_pieces(mesh: Mesh) -> None:
    """Refuse separate pieces that cover one another, as when a region was not cut out of the one around it."""
    if not mesh.pieces.any():
        return
    rim = np.unique(mesh.facet_cells[mesh.boundary_facets, 0])
    probes = mesh.centroids[rim]
    balls = [_balls(mesh.points[mesh.cells[part]]) for part in _batches(mesh)]
    for cell, probe in _nearby(probes, *map(np.concatenate, zip(*balls, strict=True))):
        foreign = mesh.pieces[cell] != mesh.pieces[rim[probe]]
        corners, points = mesh.points[mesh.cells[cell[foreign]]], probes[probe[foreign]]
        inside = (_barycentric(corners[:, 0], _gradients(corners), points[:, None]) > -1e-9).all(axis=(1, 2))
        if inside.any():
            raise MeshError(
                f"Two parts of the mesh overlap at {point_text(points[inside.argmax()])}. Cut one out of the other "
                "and mesh them together (in Gmsh, with BooleanFragments)."
            )
