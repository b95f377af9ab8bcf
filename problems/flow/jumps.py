"""Finds where boundary values jump, as at a lid or a plug inlet."""

import numpy as np

import fem
from estimators.internal import near_corners, on_facets
from problems.flow.domain import Domain
from problems.flow.momentum import Wall

# Shares of the data's range: between two facets at a vertex, and between a facet's centre and its corners.
_AT_VERTEX, _WITHIN_FACET = 0.02, 0.15


def focus(domain: Domain, walls: list[Wall]) -> fem.Expression:
    """A weight for each cell that falls as the squared distance to the nearest jump, and is one far from any.

    At a jump the energy is infinite, so no refinement lowers the error there in that norm, and an estimator without
    this weight would spend all the dofs on it. With it the norm is that of a weighted Sobolev space.
    """
    mesh = domain.mesh
    weights = np.ones(len(mesh.cells))
    if walls and not any(wall.manufactured for wall in walls):
        facets = np.concatenate([wall.facets for wall in walls])
        values = np.concatenate([on_facets(wall.value, wall.facets, near_corners(mesh.dim)) for wall in walls])
        values = values.reshape(len(facets), mesh.dim + 1, -1)
        spread, corners = np.ptp(values, axis=(0, 1)).max(), mesh.facets[facets]
        if spread > 1e-9 * np.abs(values).max():
            low, high = np.full((2, len(mesh.points), values.shape[2]), np.nan)
            np.fmin.at(low, corners, values[:, :-1])
            np.fmax.at(high, corners, values[:, :-1])
            within = np.abs(values[:, :-1].mean(axis=1) - values[:, -1]).max(axis=1) > _WITHIN_FACET * spread
            points = np.vstack(
                [mesh.points[(high - low).max(axis=1) > _AT_VERTEX * spread], mesh.points[corners[within]].mean(axis=1)]
            )
            if len(points):
                from scipy.spatial import KDTree

                distances = KDTree(points).query(mesh.centroids)[0] + mesh.cell_diameters / 2
                weights = np.minimum(distances / domain.length, 1) ** 2
    return fem.cell_values(mesh, weights)
