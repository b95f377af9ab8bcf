"""Fields that live on some facets, and hold what a formula gives there."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from fem.errors import InputError
from fem.fields.expression import Expression, as_expression, mesh_of, scalars
from fem.fields.field import Field, computed, dofs_of
from fem.spaces.region import Region
from fem.spaces.space import Space
from fem.spaces.support import numbered_facets
from fem.spaces.symbols import Quantity
from fem.symbolic.graph import symbols


def on_some_facets(
    value: Expression, facets: np.ndarray, degree: int, name: str, context: Callable[[], AbstractContextManager]
) -> Field:
    """The projection of a scalar or a vector `value`, added up over the sides of each of the `facets`.

    It is computed within `context` when it is first needed, and again once a field in it has changed, but not when
    only a constant has. `name` is what error messages call the facets.
    """
    mesh, facets = mesh_of(value), np.unique(facets)
    space = Space(mesh, "facet", degree, "vector" if value.shape else "scalar", numbered_facets(mesh, facets, name))

    def compute() -> np.ndarray:
        with context():
            means = Field(space).interpolate(value, Region("facets", indices=facets, degree=2 * degree + 4))
        sides = (mesh.facet_cells[facets] >= 0).sum(axis=1, keepdims=True)
        return means.coefficients.reshape(space.copies, len(facets), -1) * sides

    field = computed(space, value, compute, constants=False)
    dofs_of(field).formula = scalars(value)
    return field


def _facet_spaces(expression: Expression) -> set[Space]:
    spaces = {quantity.dofs.space for quantity in symbols(scalars(as_expression(expression)), Quantity)}
    return {space for space in spaces if space.element.facets_only}


def is_on_facets(expression: Expression) -> bool:
    """Whether it holds a field that has no values in cells."""
    return bool(_facet_spaces(expression))


def facets_of(expression: Expression) -> np.ndarray | None:
    """The facets that all such fields in it live on; None if it has values in cells."""
    if not (spaces := _facet_spaces(expression)):
        return None
    if any(space.mesh is not expression.mesh for space in spaces):
        raise InputError("A field on facets belongs to its own mesh. Use it with the fields of that mesh alone.")
    if not len(facets := np.flatnonzero(np.all([space.facet_support.inside for space in spaces], axis=0))):
        raise InputError("The fields in this expression live on different facets. Take them one by one.")
    return facets
