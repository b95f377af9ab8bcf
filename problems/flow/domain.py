"""The geometry that a flow's equations see: plane, solid or axisymmetric, with or without solid regions."""

from functools import cached_property
from math import factorial
from typing import Any

import numpy as np

import fem
from estimators.internal import classes, crowding, least_heights
from fem import Expression, dK, dx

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

    def __init__(self, mesh: fem.Mesh, degree: int, solid: Any, axisymmetric: bool) -> None:
        self.mesh, self.dim, self.degree, self.axisymmetric = mesh, mesh.dim, degree, axisymmetric
        self.n, self.identity = fem.normal(mesh), np.eye(mesh.dim)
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

    def div(self, vector: Expression) -> Expression:
        return fem.div(vector) + self.hoop(vector)

    def hoop(self, vector: Expression) -> Expression:
        """The rate at which a velocity stretches circles round the axis."""
        if not self.axisymmetric:
            return 0 * vector[0]
        near = _ON_AXIS * np.ptp(self.mesh.points[:, 0])
        off = np.where(self.radius > near, 1.0, 0.0)
        return off * vector[0] / np.maximum(self.radius, near) + (1 - off) * fem.grad(vector[0])[0]

    def mean(self, value: Any) -> Any:
        return fem.integrate(self.r * fem.coefficient(self.mesh, value), degree=2 * self.degree) / self.volume

    def compartments(self, walls: np.ndarray) -> np.ndarray:
        """A number for each cell, such that fluid can pass between those with the same, shape (cells,)."""
        if self.fluid.all() and (self.mesh.facet_cells[walls, 1] < 0).all():
            return self.mesh.pieces
        passable = (self.fluid_sides != 1) & (self.mesh.facet_cells[:, 1] >= 0)
        passable[walls[self.fluid_sides[walls] == 2]] = False
        return classes(len(self.fluid), *self.mesh.facet_cells[passable].T)
