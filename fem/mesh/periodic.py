"""Joins sides of a mesh that match by a shift."""

from collections.abc import Sequence

import numpy as np

from fem.errors import InputError, MeshError, point_text
from fem.mesh.curving import with_same_curves
from fem.mesh.geometry import barycentric_gradients, first_sides
from fem.mesh.heritage import moved
from fem.mesh.mesh import Mesh, Tags
from fem.mesh.topology import find_rows

_MATCH = 1e-3  # of the shortest edge at a vertex; text files often hold only six digits
_EXACT = 1e-9  # the same, once the sides have been joined
_ROUNDING = 16 * np.finfo(float).eps
_REMEDY = "Mesh one side as a shifted copy of the other (in Gmsh, with Periodic Curve or Periodic Surface)."


def periodic(mesh: Mesh, *pairs: tuple[Tags, Tags]) -> Mesh:
    """Join pairs of sides, so that what leaves through one enters through the other.

    The joined facets are interior ones, with the first side's cell as their first. They need no boundary condition,
    keep their tags, and stay matched under refinement and coarsening.

    Parameters
    ----------
    mesh : Mesh
        At least two cells across in each direction.
    *pairs : pairs of facet tags
        One for each direction, such as ``("left", "right")``. A side may also be a list of tags. The second side must
        be a shifted copy of the first, vertex by vertex and facet by facet.

    Raises
    ------
    fem.MeshError
        If the sides do not match; it says where.
    """
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError(f"Give the sides in pairs, as in periodic(mesh, ('left', 'right')), not {pairs!r}.")
    for pair in pairs:
        sides = [mesh.tagged_facets(side) for side in pair]
        for side, facets in zip(pair, sides, strict=True):
            if not len(facets) or (mesh.facet_cells[facets, 1] >= 0).any():
                raise InputError(f"{side!r} is empty, inside the domain or joined already. Name sides on the boundary.")
        if len(np.intersect1d(sides[0], sides[1])):
            raise InputError(f"{pair[0]!r} and {pair[1]!r} share facets. Name two opposite sides.")
        mesh = joined(mesh, mesh.facets[sides[0]], mesh.facets[sides[1]], [repr(side) for side in pair])
    return mesh


def joined(mesh: Mesh, near: np.ndarray, far: np.ndarray, names: Sequence[str]) -> Mesh:
    """With one more direction, between the boundary facets that have the vertices `near` and `far`, in any order."""
    shift, seam = _matched(mesh.points, near, far, names)
    flat = mesh.cut_open
    cells, local = first_sides(flat, find_rows(flat.facets, seam.reshape(-1, mesh.dim)))
    inward = barycentric_gradients(mesh, cells, local).reshape(-1, 2, mesh.dim)
    if (alike := (inward[:, 0] * inward[:, 1]).sum(axis=1) > 0).any():
        where = point_text(mesh.points[seam[alike.argmax(), 0]].mean(axis=0))
        raise MeshError(
            f"{names[0]} and {names[1]} face the same way, as at {where}. Name sides that have the domain between them."
        )
    points = mesh.points.copy()
    exact = points[seam[:, 0]] + shift
    off = np.abs(points[seam[:, 1]] - exact) > _ROUNDING * np.abs(points).max()
    points[seam[:, 1]] = np.where(off, exact, points[seam[:, 1]])
    # All directions are joined at once, as they are when a mesh is loaded, so that both number their dofs alike.
    result = moved(flat, points)._joined([*mesh._seams, seam])
    # The two sides may have been marked for different cuts.
    result._bisection = result._lineage = None
    vertices = np.sort(result.entities(0)[1], axis=1)
    if (wrapped := (vertices[:, 1:] == vertices[:, :-1]).any(axis=1)).any():
        raise MeshError(
            f"The cell at {point_text(mesh.centroids[wrapped.argmax()])} reaches from {names[0]} to its copy on "
            f"{names[1]}. A periodic mesh needs two cells across: use fem.refine_uniformly first."
        )
    result = with_same_curves(result, mesh, np.arange(len(mesh.cells)), np.arange(len(points)))
    check_seams(result, f"Joining {names[0]} and {names[1]}")
    return result


def _shortest_edges(corners: np.ndarray) -> np.ndarray:
    return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)


def _matched(
    points: np.ndarray, near: np.ndarray, far: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The shift from one side to the other, and the matching vertices of their facets, shape (facets, 2, dim)."""
    from scipy.spatial import cKDTree

    sides = np.unique(near), np.unique(far)
    low, high = (points[side].min(axis=0) + points[side].max(axis=0) for side in sides)
    shift = (high - low) / 2
    reach, image = np.full(len(points), np.inf), np.full(len(points), -1)
    for rows in (near, far):
        np.minimum.at(reach, rows, _MATCH * _shortest_edges(points[rows])[:, None])
    for this, other, sign in ((1, 0, -1), (0, 1, 1)):
        gaps, nearest = cKDTree(points[sides[other]]).query(points[sides[this]] + sign * shift)
        if (lonely := gaps > reach[sides[this]]).any():
            x = points[sides[this][np.where(lonely, gaps, 0).argmax()]]
            raise MeshError(
                f"{names[0]} and {names[1]} do not match by the shift {point_text(shift)}: {lonely.sum()} of the "
                f"{len(gaps)} vertices of {names[this]} have no partner, such as {point_text(x)}, for which "
                f"{names[other]} has none at {point_text(x + sign * shift)}. {_REMEDY}"
            )
        image[sides[this]] = sides[other][nearest]
    for rows, others in ((near, far), (far, near)):
        if (lonely := find_rows(others, image[rows]) < 0).any():
            raise MeshError(
                f"{names[0]} and {names[1]} have matching vertices but different facets, as at "
                f"{point_text(points[rows[lonely.argmax()]].mean(axis=0))}. {_REMEDY}"
            )
    return np.median(points[image[sides[0]]] - points[sides[0]], axis=0), np.stack([near, image[near]], axis=1)


def check_seams(mesh: Mesh, cause: str) -> None:
    """Raise a `MeshError` unless the sides of each direction, curved or not, still match by a shift."""
    for seam in mesh._seams:
        flat, corners = mesh.cut_open, mesh.points[seam]
        cells, local = first_sides(flat, find_rows(flat.facets, seam.reshape(-1, mesh.dim)))
        probes = mesh._facet_probes(cells, local).reshape(-1, 2, 1, mesh.dim)
        shifts = np.diff(np.concatenate([corners, probes], axis=2), axis=1)[:, 0]
        gaps = np.abs(shifts - np.median(shifts, axis=(0, 1))).max(axis=(1, 2))
        excess = gaps - _EXACT * _shortest_edges(corners[:, 0]) - 64 * _ROUNDING * np.abs(mesh.points).max()
        if excess.max() > 0:
            near, far = corners[excess.argmax()].mean(axis=1)
            raise MeshError(
                f"{cause} leaves periodic sides that do not match by a shift: the facets at {point_text(near)} and "
                f"{point_text(far)} are off by {gaps[excess.argmax()]:.3g}. Move and curve both sides alike."
            )
