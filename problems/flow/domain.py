"""The geometry that a flow's equations see: plane, solid or axisymmetric, with or without solid regions."""

from functools import cached_property
from math import factorial
from typing import Any

import numpy as np

import fem
from estimators.internal import as_expression, classes, crowding, least_heights
from fem import Expression, dK, dx

# Of the quadrature for boundary values, so that what flows in is what was given.
BOUNDARY_DEGREE = 20
# Of the greatest radius.
_ON_AXIS = 1e-9
# A curved cell may crowd its functions by this factor before the penalty and the estimator must allow for it.
_NEARLY_AFFINE = 2


def sums_by(labels: np.ndarray, value: Any, over: fem.Measure, degree: int) -> np.ndarray:
    """The integral over the cells with each label, shape (labels, *value.shape)."""
    sums = np.zeros((labels.max() + 1, *value.shape))
    np.add.at(sums, labels, fem.integrate(value, over, degree=degree, per_cell=True))
    return sums


class Domain:
    """A mesh with the polynomial degree m of u and the scalars.

    Attributes
    ----------
    r : Expression
        The weight of every integral: 2π times the radius in an axisymmetric body, and else one.
    components : int
        Those of a velocity. With swirl there is a third, round the axis.
    n, normal : Expression
        The unit normal in the mesh, and with as many components as a velocity.
    fluid : ndarray of bool, shape (cells,)
    dx, dK : Measure
        Of the fluid.
    axis : ndarray of int
        The facets on the axis.
    penalty : Expression
        On a facet, 4(m + 1)² over the cell's height, which makes the interior penalty method stable on any simplex.
        It grows with the `distortion`.
    distortion : Expression
        In a curved cell whose map shrinks somewhere, by what factor the functions vary more sharply there; else one.
    """

    def __init__(self, mesh: fem.Mesh, degree: int, solid: Any, axisymmetric: bool, swirl: bool) -> None:
        self.mesh, self.dim, self.degree, self.axisymmetric = mesh, mesh.dim, degree, axisymmetric
        self.n, self.identity = fem.normal(mesh), np.eye(mesh.dim)
        self.swirl, self.components = swirl, mesh.dim + swirl
        self.normal = self.widened(self.n)
        self.fluid = np.ones(len(mesh.cells), bool)
        self.fluid[mesh.tagged_cells(() if solid is None else solid)] = False
        self.dx, self.dK = (dx, dK) if self.fluid.all() else (dx(indices=self.fluid), dK(indices=self.fluid))
        self.distortion = fem.cell_values(mesh, np.maximum(crowding(mesh) / _NEARLY_AFFINE, 1))
        self.penalty = 4 * (degree + 1) ** 2 * self.distortion / fem.cell_height(mesh)
        self.radius, self.r, self.axis = fem.coordinates(mesh)[0], fem.coefficient(mesh, 1.0), np.empty(0, int)
        if axisymmetric:
            radii = mesh.points[:, 0] / np.ptp(mesh.points[:, 0])
            if mesh.dim != 2 or radii.min() < -_ON_AXIS:
                raise fem.InputError(
                    "An axisymmetric flow needs a plane section with x ≥ 0: x is the radius, y the axis."
                )
            self.r, self.axis = 2 * np.pi * self.radius, np.flatnonzero((radii[mesh.facets] < _ON_AXIS).all(axis=1))

    @cached_property
    def fluid_sides(self) -> np.ndarray:
        """How many of each facet's cells hold fluid, shape (facets,)."""
        return np.append(self.fluid, False)[self.mesh.facet_cells].sum(axis=1)

    @cached_property
    def idle_facets(self) -> np.ndarray:
        """Those on the axis or with no fluid beside them, where u needs no condition."""
        return np.union1d(self.axis, np.flatnonzero(self.fluid_sides == 0))

    @cached_property
    def length(self) -> float:
        """Twice the volume over the surface: the width of a channel, or half the side of a square."""
        mesh, volume = self.mesh, self.mesh.cell_measures.sum()
        surface = mesh.facet_measures[np.setdiff1d(mesh.boundary_facets, self.axis)].sum()
        return float(2 * volume / surface if surface else volume ** (1 / self.dim) / 2)

    @cached_property
    def volume(self) -> float:
        return fem.integrate(self.r, degree=1)

    @cached_property
    def h(self) -> Expression:
        """The shortest length that a cell resolves. Its size is the mean over its directions, for stretched cells."""
        sizes = (factorial(self.dim) * self.mesh.cell_measures) ** (1 / self.dim)
        return fem.cell_values(self.mesh, sizes / (self.degree + 1))

    @cached_property
    def thinness(self) -> Expression:
        """By what factor a stretched cell's least height, or its distance to the axis, is below `h`."""
        least = fem.cell_values(self.mesh, 2 * least_heights(self.mesh) / (self.degree + 1)) / self.distortion
        return np.maximum(self.h / (np.minimum(least, self.radius) if self.axisymmetric else least), 1)

    def widened(self, vector: Expression) -> Expression:
        """With as many components as a velocity."""
        return vector if len(vector) == self.components else as_expression([*vector, 0])

    def tangential(self, vector: Expression) -> Expression:
        return vector - (vector @ self.normal) * self.normal

    def over_radius(self, a: Expression) -> Expression:
        """a / r in a body of revolution, for an `a` that vanishes on the axis; and else zero."""
        if not self.axisymmetric:
            return 0 * a
        near = _ON_AXIS * np.ptp(self.mesh.points[:, 0])
        off = np.where(self.radius > near, 1.0, 0.0)
        return off * a / np.maximum(self.radius, near) + (1 - off) * fem.grad(a)[0]

    def grad(self, u: Expression) -> Expression:
        """Of a velocity. In a body of revolution it has the shape (3, 3), with the direction round the axis last."""
        if not self.axisymmetric:
            return fem.grad(u)
        w = u[2] if len(u) == 3 else 0 * u[0]
        turning = -self.over_radius(w), 0, self.over_radius(u[0])
        return as_expression([[*fem.grad(a), b] for a, b in zip((u[0], u[1], w), turning, strict=True)])

    def applied(self, tensor: Expression, vector: Expression) -> Expression:
        """The product of one like `grad` and a vector, with as many components as a velocity."""
        return tensor[: self.components, : len(vector)] @ vector

    def div(self, a: Expression) -> Expression:
        """Of a vector, or of a tensor like `grad`."""
        if a.ndim == 1:
            return fem.div(a[: self.dim]) + self.over_radius(a[0])
        if not self.axisymmetric:
            return fem.div(a)
        turning = as_expression([-a[2, 2], 0, a[0, 2]])
        return (fem.div(a[:, :2]) + (a[:, 0] + turning) / self.radius)[: self.components]

    def mean(self, value: Any) -> Any:
        return fem.integrate(self.r * fem.coefficient(self.mesh, value), degree=2 * self.degree) / self.volume

    def compartments(self, walls: np.ndarray) -> np.ndarray:
        """A number for each cell, such that fluid can pass between those with the same, shape (cells,)."""
        if self.fluid.all() and (self.mesh.facet_cells[walls, 1] < 0).all():
            return self.mesh.pieces
        passable = (self.fluid_sides != 1) & (self.mesh.facet_cells[:, 1] >= 0)
        passable[walls[self.fluid_sides[walls] == 2]] = False
        return classes(len(self.fluid), *self.mesh.facet_cells[passable].T)
