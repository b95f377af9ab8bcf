"""The range of boundary data."""

import numpy as np

import fem
from fem.elements.quadrature import onto_entity
from fem.fields.expression import scalars
from fem.mesh.geometry import first_sides
from fem.spaces.batches import FacetBatch, Rule
from fem.symbolic.program import Program


def on_facets(value: fem.Expression, facets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The values at reference `points` (n, dim - 1) of each of `facets`, shape (facets, n, *shape)."""
    mesh = value.mesh
    assert mesh
    local, program = first_sides(mesh, facets)[1], Program(scalars(value))
    values = np.empty((len(facets), len(points), *value.shape))
    for facet in np.unique(local).tolist():
        batch = FacetBatch(
            mesh, facets[local == facet], Rule(onto_entity(points, mesh.dim, facet), np.empty(0), facet), None
        )
        values[local == facet] = program.stacked(batch).T.reshape(-1, len(points), *value.shape)
    return values


def near_corners(dim: int) -> np.ndarray:
    """Reference points of a facet, shape (dim + 1, dim - 1): just inside each corner, and then its centre."""
    centre = np.full((1, dim - 1), 1 / dim)
    return np.vstack([centre + (1 - 1e-9) * (np.eye(dim, dim - 1, -1) - centre), centre])


def range_on(value: fem.Expression, facets: np.ndarray) -> list[float]:
    """The least and the greatest value of a scalar on some facets."""
    assert value.mesh
    values = on_facets(
        value, facets, np.vstack([near_corners(value.mesh.dim), fem.quadrature(value.mesh.dim - 1, 6)[0]])
    )
    return [float(values.min()), float(values.max())]
