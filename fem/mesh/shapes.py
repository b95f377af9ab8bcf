"""Measures the shapes of simplices."""

from itertools import combinations

import numpy as np

from fem.mesh.mesh import Mesh

# A direction that no structured mesh is likely to be symmetric about.
_OBLIQUE = np.sqrt([1.0, np.e, np.pi**2 / 2])


def shape_quality(mesh: Mesh) -> np.ndarray:
    """The mean ratio of each cell, shape (cells,): 1 for the regular simplex, and 0 in the limit of a flat one.

    It is measure^(2/dim) over the sum of the squared edge lengths, scaled to 1.
    """
    dim = mesh.dim
    corners = [mesh.points[vertex] for vertex in mesh.cells.T]
    squares = sum(((a - b) ** 2).sum(axis=1) for a, b in combinations(corners, 2))
    return dim * (dim + 1) ** (1 - 1 / dim) * np.abs(mesh.determinants) ** (2 / dim) / squares


def tilted_squares(vectors: np.ndarray, tilt: float) -> np.ndarray:
    """The squared lengths of `vectors`, shape (..., dim), with one oblique direction stretched by about `tilt`.

    Equal lengths are thus told apart by their direction, not by rounding, position, scale or numbering. A vector and
    its negative give the same bits wherever they stand in the array.
    """
    components = np.moveaxis(vectors, -1, 0)
    along = np.asarray(sum(weight * component for weight, component in zip(_OBLIQUE, components, strict=False)))
    return sum((component * component for component in components), tilt * along * along)


def signed_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """dim! times the signed measure of each cell, shape (cells,); zero where it is flat to within rounding."""
    corners = points[cells]
    edges = corners[:, 1:] - corners[:, :1]
    volumes = np.linalg.det(edges)
    return np.where(np.abs(volumes) > 1e-14 * np.linalg.norm(edges, axis=2).prod(axis=1), volumes, 0.0)
