"""Unstructured meshes for tests, and checks that do not rely on the library's topology."""

from collections import Counter
from itertools import combinations
from math import factorial

import numpy as np
from scipy.spatial import Delaunay

from fem.mesh.editing import retag
from fem.mesh.mesh import Mesh


def unstructured(dim, seed, vertices=25):
    """A Delaunay mesh of random points, with overlapping and interior tags."""
    points = np.random.default_rng(seed).uniform(-1, 1, (vertices, dim))
    mesh = Mesh(points, Delaunay(points).simplices, check=False)
    mesh = retag(mesh, {"wall": lambda x: True, "inlet": lambda x: x[0] < np.median(x[0])})
    regions = {"rock": lambda x: x[0] < np.median(x[0]), "wet": lambda x: x[1] < np.median(x[1])}
    return retag(mesh, {"cracks": lambda x: x[1] > np.median(x[1])}, regions, interior=True)


def measures(corners):
    """Of simplices of any dimension, from their corners, shape (simplices, corners, dim)."""
    triangular = np.linalg.qr((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1), mode="r")
    return np.abs(np.diagonal(triangular, axis1=1, axis2=2).prod(axis=1)) / factorial(corners.shape[1] - 1)


def tag_measures(mesh):
    return {tag: measures(mesh.points[mesh.facets[facets]]).sum() for tag, facets in mesh.facet_tags.items()}


def exposed_measure(mesh):
    """The measure of the facets that belong to one cell only. A hanging node adds to it."""
    uses = Counter(facet for cell in mesh.cells.tolist() for facet in combinations(sorted(cell), mesh.dim))
    assert max(uses.values()) <= 2
    return measures(mesh.points[[facet for facet, count in uses.items() if count == 1]]).sum()


def shapes(mesh):
    """The cells as a set, whatever the numbering."""
    return {frozenset(map(tuple, cell)) for cell in mesh.points[mesh.cells].round(6).tolist()}


def barycentric(mesh, cells, points):
    """Of `points`, shape (n, k, dim), in `cells`, shape (n,); the result has the shape (n, k, dim + 1)."""
    corners = mesh.points[mesh.cells[cells]]
    rest = (points - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
    return np.concatenate([1 - rest.sum(axis=2, keepdims=True), rest], axis=2)


def assert_refines(fine, coarse, ancestors):
    """`fine` is conforming, tiles the cells of `coarse`, and has every tag in its place with its measure."""
    assert len(np.unique(fine.points, axis=0)) == len(fine.points) == len(np.unique(fine.cells))
    np.testing.assert_allclose(exposed_measure(fine), exposed_measure(coarse), rtol=1e-11)
    assert barycentric(coarse, ancestors, fine.points[fine.cells]).min() > -1e-9
    np.testing.assert_allclose(np.bincount(ancestors, fine.cell_measures), coarse.cell_measures, rtol=1e-9)

    assert list(fine.cell_tags) == list(coarse.cell_tags)
    for tag, cells in coarse.cell_tags.items():
        assert set(fine.cell_tags[tag]) == set(np.flatnonzero(np.isin(ancestors, cells)))

    assert list(fine.facet_tags) == list(coarse.facet_tags)
    for tag, facets in fine.facet_tags.items():
        hosts, corners = ancestors[fine.facet_cells[facets, 0]], fine.points[fine.facets[facets]]
        heights = np.abs(barycentric(coarse, hosts, corners)).max(axis=1)
        assert heights.min(axis=1).max() < 1e-9
        covered = np.bincount(coarse.cell_facets[hosts, heights.argmin(axis=1)], measures(corners))
        assert set(np.flatnonzero(covered)) == set(coarse.facet_tags[tag])
        np.testing.assert_allclose(covered[covered > 0], coarse.facet_measures[coarse.facet_tags[tag]], rtol=1e-9)
