"""Writes a value at a point as an integral over one cell."""

import numpy as np
from numpy.typing import ArrayLike

from fem.elements.polynomials import orthonormal
from fem.errors import InputError, point_text
from fem.fields.field import Field
from fem.mesh.inverse import reference_points
from fem.mesh.locate import locate
from fem.mesh.mesh import Mesh
from fem.spaces.batches import Batch, quadrature_rule
from fem.spaces.space import Space


def point_weight(mesh: Mesh, point: ArrayLike, degree: int) -> tuple[Field, int]:
    """A field δ in one cell, with ∫ δ f = f(point) for all f of that `degree`; and the cell."""
    x = np.asarray(point, float)[None]
    if x.shape != (1, mesh.dim) or not np.isfinite(x).all():
        raise InputError(f"The point is {point!r}; give {mesh.dim} coordinates.")
    cells, _, outside = locate(mesh, x)
    if outside[0]:
        raise InputError(f"The point {point_text(x[0])} lies outside the mesh. Give one inside it or on its boundary.")
    degree += 3 * bool(mesh.curved_cells[cells[0]])  # there, fields are no polynomials
    batch = Batch(mesh, cells, quadrature_rule(mesh.dim, 2 * degree + 1 + mesh.geometric_order, None))
    basis = orthonormal(degree, batch.rule.points)
    mass = (basis * batch.rule.weights * batch.densities[:, 0]) @ basis.T
    space = Space(mesh, "DG", degree)
    coefficients = np.zeros(space.size)
    coefficients[space.cell_dofs[cells[0]]] = np.linalg.solve(
        mass, orthonormal(degree, reference_points(mesh, cells, x))[:, 0]
    )
    return Field(space, coefficients), int(cells[0])
