"""The leaves of a formula: geometry, data by cell, and the values and derivatives of fields and test functions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fem.symbolic.graph import Operation, Scalar, node

if TYPE_CHECKING:
    from fem.batches import Points
    from fem.mesh.mesh import Mesh
    from fem.space import Space


@dataclass(frozen=True)
class Coordinate(Operation):
    axis: int

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        return at.x[self.axis]

    def spatial_derivative(self, axis: int) -> Scalar:
        return float(axis == self.axis)


@dataclass(frozen=True)
class Normal(Operation):
    axis: int

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        return at.on_facets("The normal").normals[self.axis]


@dataclass(frozen=True)
class FacetSize(Operation):
    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        return at.mesh.facet_diameters[at.on_facets("The facet size").facets][None]


@dataclass(frozen=True)
class CellSize(Operation):
    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        return at.mesh.cell_diameters[at.cells][None]


@dataclass(frozen=True, eq=False)
class CellValues(Operation):
    """One number for each cell of a mesh."""

    mesh: Mesh
    values: np.ndarray

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        return at.cell_values(self.mesh, self.values)


@dataclass(frozen=True)
class Opposite(Operation):
    """Another symbol, seen from the far side of an interior facet."""

    symbol: Operation

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        return self.symbol.evaluate(at.far_side())

    def prepare(self, degree: int | None) -> None:
        self.symbol.prepare(degree)

    def spatial_derivative(self, axis: int) -> Scalar:
        raise TypeError("A jump cannot be differentiated; take the jump of the derivative.")


class Dofs:
    """A field's coefficients, shape (copies, dofs of one copy). The array is replaced, never changed in place."""

    def __init__(self, space: Space, values: np.ndarray) -> None:
        self.space, self.values = space, values


class Kind(NamedTuple):
    """Which derivatives of an element are meant: all those of one order, or the divergence."""

    order: int
    divergence: bool = False


@dataclass(frozen=True)
class Quantity(Operation):
    """One derivative of one component of a field or of its test function. Component None is the divergence."""

    dofs: Dofs
    copy: int
    component: int | None
    axes: tuple[int, ...] = ()
    test: bool = False

    @property
    def kind(self) -> Kind:
        return Kind(1, True) if self.component is None else Kind(len(self.axes))

    @property
    def index(self) -> int:
        """Its place among the quantities of its kind."""
        place = self.component or 0
        for axis in self.axes:
            place = place * self.dofs.space.mesh.dim + axis
        return place

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        if self.test:
            raise TypeError("A test function has no values; it can only stand in a weak form.")
        return at.field(self.dofs, self.copy, self.kind)[self.index]

    def spatial_derivative(self, axis: int) -> Scalar:
        element = self.dofs.space.element
        if self.kind.order >= element.degree:
            return 0.0
        if self.component is None:
            return sum(replace(self, component=i, axes=(i,)).spatial_derivative(axis) for i in range(element.dim))
        return node(replace(self, axes=tuple(sorted((*self.axes, axis)))))
