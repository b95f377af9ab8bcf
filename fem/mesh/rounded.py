"""Finds straight facets that seem to stand for a curve."""

import numpy as np

from fem.mesh.curving import skeleton
from fem.mesh.geometry import barycentric_gradients, first_sides
from fem.mesh.mesh import Mesh
from fem.mesh.topology import classes, number_rows, sub_simplices

# The cosine of the sharpest bend that counts: that of a circle with eight sides.
_SHARPEST = 0.7


def rounded_facets(mesh: Mesh) -> np.ndarray:
    """Straight facets of the boundary or an interface that bend gently towards two neighbours or more."""
    mesh = mesh.cut_open
    facets = skeleton(mesh)
    facets = facets[~mesh.curved_cells[mesh.facet_cells[facets, 0]]]
    normals = barycentric_gradients(mesh, *first_sides(mesh, facets))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    ridges = np.sort(mesh.facets[facets][:, sub_simplices(mesh.dim - 1, mesh.dim - 2)], axis=2)
    numbers = number_rows(ridges.reshape(-1, mesh.dim - 1))[0]
    order = np.argsort(numbers, kind="stable")
    paired = (np.diff(numbers[order]) == 0) & (np.bincount(numbers)[numbers[order[1:]]] == 2)
    first, second = order[:-1][paired] // mesh.dim, order[1:][paired] // mesh.dim
    cosines = abs((normals[first] * normals[second]).sum(axis=1))
    gentle = (cosines > _SHARPEST) & (cosines < 1 - 1e-8)
    # Facets in one plane count as one face, however often it has been cut.
    flat = cosines >= 1 - 1e-8
    faces = classes(len(facets), first[flat], second[flat])
    bends = np.unique(np.sort(np.c_[faces[first[gentle]], faces[second[gentle]]], axis=1), axis=0)
    rounded = np.bincount(bends.ravel(), minlength=faces.max(initial=-1) + 1) >= 2
    return facets[rounded[faces] & (rounded.sum() >= 3)]
