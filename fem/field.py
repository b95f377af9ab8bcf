"""Finite element functions and their test functions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem.batches import Batch, Rule, chunks
from fem.coefficients import coefficient
from fem.errors import InputError
from fem.measures import Measure
from fem.mesh.mesh import Mesh
from fem.space import Space
from fem.symbolic.expression import Expression, scalars
from fem.symbolic.graph import node
from fem.symbolic.operators import dev
from fem.symbolic.program import Program
from fem.symbolic.symbols import Dofs, Quantity
from fem.threads import parallel_map


def _components(dofs: Dofs, test: bool) -> np.ndarray:
    space, dim = dofs.space, dofs.space.mesh.dim
    each = range(dim if space.element.is_vector else 1)
    parts: list[Any] = [node(Quantity(dofs, copy, i, test=test)) for copy in range(space.copies) for i in each]
    if space.values == "trace-free":
        parts.append(-sum(parts[:: dim + 1]))
    return np.array(parts, object).reshape(space.shape)


class Field(Expression):
    """A function in a finite element space. It is an `Expression` whose coefficients can be set.

    Parameters
    ----------
    space : Space
    coefficients : array_like, shape (space.size,), optional
        Zero by default. The copies of the element come one after the other.
    """

    mesh: Mesh

    def __init__(self, space: Space, coefficients: ArrayLike | None = None) -> None:
        self.space = space
        self._dofs = Dofs(space, np.empty(0))
        self.coefficients = np.zeros(space.size) if coefficients is None else np.asarray(coefficients)
        super().__init__(_components(self._dofs, test=False), space.mesh)

    def __repr__(self) -> str:
        return f"<Field: {self.space.values} {self.space.element.name} with {self.space.size} dofs>"

    def __reduce__(self) -> tuple:
        space = self.space
        return _rebuild, (space.mesh, space.family, space.order, space.values, self.coefficients)

    @property
    def coefficients(self) -> np.ndarray:
        """Shape (space.size,), read-only; assign a whole new array to change the field."""
        return self._dofs.values.ravel()

    @coefficients.setter
    def coefficients(self, values: np.ndarray) -> None:
        if np.shape(values) != (self.space.size,):
            raise InputError(
                f"The space has {self.space.size} dofs, but the coefficients have shape {np.shape(values)}."
            )
        self._dofs.values = np.array(values, float).reshape(self.space.copies, -1).copy()
        self._dofs.values.flags.writeable = False

    def interpolate(self, value: Any, on: Measure | None = None) -> Field:
        """Set the field to the interpolant of `value`, and return it.

        Parameters
        ----------
        value
            Anything that `coefficient` takes, including a field on another mesh.
        on : Measure, optional
            Such as ``ds("inlet")``: set only the degrees of freedom on these facets.
        """
        space, mesh, element = self.space, self.mesh, self.space.element
        facets = None if on is None else on.members(mesh)
        if facets is not None and not len(facets):
            return self
        value = coefficient(mesh, value, space.shape, name="the value to interpolate", facets=facets)
        program = Program(scalars(dev(value))[:-1] if space.values == "trace-free" else scalars(value))
        groups = [(np.arange(len(mesh.cells)), np.ones(element.size, bool))]
        if facets is not None:
            cells, local = mesh._first_sides(facets)
            groups = [(cells[local == i], chosen) for i, chosen in enumerate(element.on_facet) if chosen.any()]
        result = self._dofs.values.copy()
        for cells, chosen in groups:
            result[:, space.cell_dofs[cells][:, chosen]] = _moments(program, space, cells, element.functionals[chosen])
        self.coefficients = result.ravel()
        return self

    def transfer(self, mesh: Mesh) -> Field:
        """The interpolant in the same kind of space on another mesh. On a refinement it is the same function."""
        return Field(Space(mesh, self.space.family, self.space.order, self.space.values)).interpolate(self)


def _moments(program: Program, space: Space, cells: np.ndarray, functionals: np.ndarray) -> np.ndarray:
    """Some degrees of freedom of a function in `cells`, shape (copies, cells, functionals)."""
    mesh, used = space.mesh, functionals.any(axis=(0, 1))
    rule = Rule(space.element.points[used], np.empty(0))

    def apply(part: np.ndarray) -> np.ndarray:
        values = program.stacked(Batch(mesh, part, rule)).reshape(space.copies, -1, len(rule.points), len(part))
        if space.element.is_vector:
            undo_piola = (mesh.inverse_jacobians[part].transpose(1, 2, 0) * mesh.determinants[part]).copy()
            values = np.einsum("ijc,kjqc->kiqc", undo_piola, values)
        return np.tensordot(values, functionals[:, :, used], ([1, 2], [1, 2]))

    parts = parallel_map(apply, chunks(cells, len(rule.points)))
    return np.concatenate([np.empty((space.copies, 0, len(functionals))), *parts], axis=1)


def _rebuild(mesh: Mesh, family: str, order: int, values: str, coefficients: np.ndarray) -> Field:
    return Field(Space(mesh, family, order, values), coefficients)


def test_function(field: Field) -> Expression:
    return Expression(_components(field._dofs, test=True), field.mesh)


def unknown(mesh: Mesh, family: str, order: int, values: str | None = None) -> tuple[Field, Expression]:
    """A field to solve for, and the test function of its equations. The arguments are those of `Space`."""
    field = Field(Space(mesh, family, order, values))
    return field, test_function(field)
