"""Joins the sides of a mesh that its file links, node by node, as periodic copies."""

import numpy as np

from fem.errors import MeshError, point_text
from fem.formats.assembling import Draft
from fem.mesh.mesh import Mesh
from fem.mesh.periodic import joined
from fem.mesh.topology import find_rows

_SAME_SHIFT = 1e-5  # of the mesh's size; text files often hold only six digits
_BY_TAGS = "Leave out periodic=True, and name the sides that match by a shift in fem.periodic."


def with_joined_sides(mesh: Mesh, draft: Draft) -> Mesh:
    """The `mesh` of `draft`, with one periodic direction for each shift among the links."""
    if draft.contents.links is None:
        raise MeshError(f"It links no periodic sides, as Gmsh's $Periodic section would. {_BY_TAGS}")
    boundary, vertices = mesh.facets[mesh.boundary_facets], draft.vertices()
    tolerance = _SAME_SHIFT * np.ptp(mesh.points, axis=0).max()
    unjoined, shifts = np.zeros(len(mesh.points), bool), np.empty((0, mesh.dim))
    directions: list[list[np.ndarray]] = []  # of the indices in `boundary` of matching facets, shape (facets, 2)
    for dim, numbers in draft.contents.links():
        pairs = vertices[draft.numbering.find(numbers)]
        if not len(pairs := pairs[(pairs >= 0).all(axis=1)]):  # the nodes along edges are no vertices
            continue
        unjoined[pairs] = True
        if dim != mesh.dim - 1:
            continue
        own = mesh.points[pairs[:, 1]] - mesh.points[pairs[:, 0]]
        if np.ptp(own, axis=0).max() > tolerance:
            raise MeshError(
                f"The side at {point_text(mesh.points[pairs[:, 1]].mean(axis=0))} is a turned, mirrored or scaled "
                f"copy of another, but only shifted copies can be joined. {_BY_TAGS}"
            )
        copies = np.full(len(mesh.points), -1)
        copies[pairs[:, 0]] = pairs[:, 1]
        near = np.flatnonzero((copies[boundary] >= 0).all(axis=1))
        facets = np.column_stack([near, find_rows(boundary, copies[boundary[near]])])
        if not len(facets := facets[facets[:, 1] >= 0]):
            continue
        # The pieces of one side may be linked in either sense.
        senses, known = np.nonzero(np.abs(np.stack([shifts, -shifts]) - own[0]).max(axis=2) <= tolerance)
        if len(known):
            directions[known[0]].append(facets[:, ::-1] if senses[0] else facets)
        else:
            shifts = np.vstack([shifts, own[0]])
            directions.append([facets])
    sides = [boundary[np.unique(np.concatenate(pieces), axis=0)] for pieces in directions]
    for both in sides:
        unjoined[both] = False
    if unjoined.any() or not sides:
        where = f" at {point_text(mesh.points[unjoined.argmax()])}" if unjoined.any() else ""
        raise MeshError(f"Its periodic nodes{where} do not make up facets of the boundary. {_BY_TAGS}")
    for shift, both in zip(shifts, sides, strict=True):
        mesh = joined(mesh, both[:, 0], both[:, 1], ["a periodic side", f"its copy, shifted by {point_text(shift)},"])
    return mesh
