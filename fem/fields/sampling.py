"""Samples of an expression, and what pictures and exported files need to know in order to take them."""

from typing import Any

import numpy as np

from fem.elements.quadrature import onto_entity, quadrature
from fem.errors import InputError
from fem.fields.expression import Expression, as_expression, mesh_of, scalars
from fem.mesh.geometry import first_sides
from fem.spaces.batches import FacetBatch, Rule
from fem.spaces.symbols import Coordinate, Quantity
from fem.symbolic.graph import symbols
from fem.symbolic.program import Program


def checked_expression(value: Any, what: str) -> Expression:
    """`value` as an expression, if it is one or a list of them."""
    parts = value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(part, Expression | list | tuple) for part in parts):
        raise InputError(
            f"{what} must be an expression, such as solution['u'], not a {type(value).__name__}. Make one with "
            "fem.cell_values(mesh, array) or fem.coefficient(mesh, function)."
        )
    return as_expression(value)


def sampling_degree(expression: Expression) -> int:
    """0 if it is constant on each cell; else the highest degree of its fields, and 2 or more if it has x in it."""
    roots = scalars(expression)
    degrees = [q.dofs.space.element.degree - q.kind.order for q in symbols(roots, Quantity)]
    if expression.mesh and expression.mesh.is_curved:  # there the map varies, and only "DG" of order 0 does not see it
        degrees += [2 for q in symbols(roots, Quantity) if q.dofs.space.element.degree]
    return max([2 if symbols(roots, Coordinate) else 0, *degrees])


def at_centres(value: Expression) -> np.ndarray:
    """Shape (cells, 1, *shape)."""
    dim = mesh_of(value).dim
    return value.in_cells(np.full((1, dim), 1 / (dim + 1)))


def on_facets(value: Expression, facets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The values at reference `points` (n, dim - 1) of each of `facets`, shape (facets, n, *shape)."""
    mesh = mesh_of(value)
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


def range_on(value: Expression, facets: np.ndarray) -> list[float]:
    """The least and the greatest value of a scalar on some facets."""
    dim = mesh_of(value).dim
    values = on_facets(value, facets, np.vstack([near_corners(dim), quadrature(dim - 1, 6)[0]]))
    return [float(values.min()), float(values.max())]
