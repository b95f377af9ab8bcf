"""Batches of points in a mesh, and the values of geometry and fields there. Arrays have shape (..., points, cells)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from fem.elements.element import Element
from fem.elements.polynomials import orthonormal
from fem.elements.quadrature import onto_entity, quadrature
from fem.errors import InputError
from fem.kernels import push_forward
from fem.measures import Measure
from fem.mesh.mesh import Mesh
from fem.symbolic.symbols import Dofs, Kind

# Large enough to hide Python's overhead, small enough for the working arrays to stay in the cache.
POINTS_PER_BATCH = 24_000


@dataclass(frozen=True, eq=False)
class Rule:
    """Points of the reference cell, shape (n, dim), on one facet if `facet` is set. Only a quadrature has weights."""

    points: np.ndarray
    weights: np.ndarray
    facet: int | None = None


@cache
def _rule(dim: int, degree: int, facet: int | None) -> Rule:
    if facet is None:
        return Rule(*quadrature(dim, degree))
    points, weights = quadrature(dim - 1, degree)
    return Rule(onto_entity(points, dim, facet), weights, facet)


@cache
def _expansion(element: Element, kind: Kind) -> np.ndarray:
    """Shape (quantities, basis functions, polynomials)."""
    coefficients = element.expansion(kind.order)
    if kind.divergence:
        coefficients = np.trace(coefficients, axis1=1, axis2=2)
    return coefficients.reshape(element.size, -1, coefficients.shape[-1]).transpose(1, 0, 2).copy()


@lru_cache(512)
def table(element: Element, kind: Kind, rule: Rule) -> np.ndarray:
    """The reference basis at a rule's points, shape (quantities, points, basis functions)."""
    return (_expansion(element, kind) @ orthonormal(element.degree, rule.points)).transpose(0, 2, 1).copy()


class Points:
    """Points in some cells of a mesh. The subclasses say where in the cells."""

    shape: tuple[int, int]
    x: Any

    def __init__(self, mesh: Mesh, cells: np.ndarray) -> None:
        self.mesh, self.cells = mesh, cells
        self._known: dict[Any, Any] = {}

    def _reference_values(self, element: Element, kind: Kind, coefficients: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def on_facets(self, what: str) -> FacetBatch:
        raise InputError(f"{what} exists on facets only; integrate it over ds or dS.")

    def far_side(self) -> Points:
        raise InputError("A jump exists on interior facets only; integrate it over dS.")

    def maps(self, element: Element, kind: Kind) -> np.ndarray:
        """What takes an element's reference quantities to the physical ones, shape (quantities, quantities, cells)."""
        key = element.is_vector, kind
        if key not in self._known:
            maps = np.ones((1, 1, len(self.cells)))
            if element.is_vector:
                maps /= self.mesh.determinants[self.cells]
            if not kind.divergence:
                if element.is_vector:
                    maps = maps * self.mesh.jacobians[self.cells].transpose(1, 2, 0)
                for _ in range(kind.order):
                    chain = self.mesh.inverse_jacobians[self.cells].T.copy()
                    size = len(maps) * self.mesh.dim
                    maps = (maps[:, None, :, None] * chain[:, None]).reshape(size, size, -1)
            self._known[key] = np.ascontiguousarray(maps)
        return self._known[key]

    def field(self, dofs: Dofs, copy: int, kind: Kind) -> np.ndarray:
        """All quantities of one kind, for one copy of a field's element, shape (quantities, points or 1, cells)."""
        key, space = (dofs, copy, kind), dofs.space
        if key not in self._known:
            if space.mesh is not self.mesh:
                values = self._in(space.mesh).field(dofs, copy, kind).reshape(-1, *self.shape)
            else:
                if space not in self._known:
                    self._known[space] = space.cell_dofs[self.cells].T.copy()
                values = self._reference_values(space.element, kind, dofs.values[copy][self._known[space]])
                if space.element.is_vector or kind.order:
                    values = push_forward(self.maps(space.element, kind), values)
            self._known[key] = values
        return self._known[key]

    def cell_values(self, mesh: Mesh, values: np.ndarray) -> np.ndarray:
        """One of `values` for each cell of `mesh`, at these points."""
        return values[self.cells][None] if mesh is self.mesh else values[self._in(mesh).cells].reshape(self.shape)

    def _in(self, other: Mesh) -> Scattered:
        """The same points in another mesh; the nearest cell stands in for those outside it."""
        from fem.mesh.locate import locate

        if other not in self._known:
            x = self.x.reshape(self.mesh.dim, -1)
            if self.mesh.parents is not None and self.mesh.is_child_of(other):
                cells = np.tile(self.mesh.parents[self.cells], self.shape[0])
            else:
                # Looking a little inside our own cell picks the right side of a facet that both meshes have.
                inside = self.x + 1e-6 * (self.mesh.centroids[self.cells].T[:, None] - self.x)
                cells = locate(other, inside.reshape(x.shape).T)[0]
            self._known[other] = Scattered(other, cells, x)
        return self._known[other]


class Scattered(Points):
    """One point `x`, shape (dim, n), in each of `cells`."""

    def __init__(self, mesh: Mesh, cells: np.ndarray, x: np.ndarray) -> None:
        super().__init__(mesh, cells)
        self.x, self.shape = x[:, None], (1, len(cells))
        self._reference = np.einsum(
            "cij,cj->ci", mesh.inverse_jacobians[cells], x.T - mesh.points[mesh.cells[cells, 0]]
        )

    def _reference_values(self, element: Element, kind: Kind, coefficients: np.ndarray) -> np.ndarray:
        if element not in self._known:
            self._known[element] = orthonormal(element.degree, self._reference)
        polynomials = _expansion(element, kind).transpose(0, 2, 1) @ coefficients
        return np.einsum("rpc,pc->rc", polynomials, self._known[element])[:, None].copy()


class Batch(Points):
    """The points of one rule in each of `cells`."""

    def __init__(self, mesh: Mesh, cells: np.ndarray, rule: Rule) -> None:
        super().__init__(mesh, cells)
        self.rule, self.shape = rule, (len(rule.points), len(cells))

    @cached_property
    def x(self) -> np.ndarray:  # type: ignore[override]
        origins = self.mesh.points[self.mesh.cells[self.cells, 0]].T.copy()
        return self.rule.points @ self.mesh.jacobians[self.cells].transpose(1, 2, 0).copy() + origins[:, None]

    @cached_property
    def measures(self) -> np.ndarray:
        """Of each cell or facet, shape (cells,)."""
        return self.mesh.cell_measures[self.cells]

    def _reference_values(self, element: Element, kind: Kind, coefficients: np.ndarray) -> np.ndarray:
        basis = table(element, kind, self.rule)
        return (basis[:, :1] if kind.order >= element.degree else basis) @ coefficients


class FacetBatch(Batch):
    """The points of one rule on `facets`, seen from their first cells. All have the same local number there."""

    def __init__(self, mesh: Mesh, facets: np.ndarray, rule: Rule, far_rule: Rule | None) -> None:
        super().__init__(mesh, mesh.facet_cells[facets, 0], rule)
        self.facets = facets
        self.opposite = Batch(mesh, mesh.facet_cells[facets, 1], far_rule) if far_rule else None

    def on_facets(self, what: str) -> FacetBatch:
        return self

    def far_side(self) -> Points:
        return self.opposite or super().far_side()

    @cached_property
    def measures(self) -> np.ndarray:
        return self.mesh.facet_measures[self.facets]

    @cached_property
    def normals(self) -> np.ndarray:
        """Shape (dim, 1, cells)."""
        assert self.rule.facet is not None
        inward = self.mesh._barycentric_gradients(self.cells, self.rule.facet).T.copy()
        return -(inward / np.sqrt((inward**2).sum(axis=0)))[:, None]


def chunks(members: np.ndarray, points_each: int) -> list[np.ndarray]:
    """`members` in equal parts with about `POINTS_PER_BATCH` points each."""
    count = -(-len(members) * points_each // POINTS_PER_BATCH)
    return np.array_split(members, min(count, len(members))) if count else []


@dataclass(frozen=True, eq=False)
class Task:
    """The recipe for a batch. Batches hold on to what they compute, so they are made only when needed."""

    mesh: Mesh
    members: np.ndarray
    rule: Rule
    far_rule: Rule | None = None

    def batch(self) -> Batch:
        if self.rule.facet is None:
            return Batch(self.mesh, self.members, self.rule)
        return FacetBatch(self.mesh, self.members, self.rule, self.far_rule)


def tasks(mesh: Mesh, measure: Measure, degree: int) -> Iterator[Task]:
    """Batches that cover a measure. Within one batch no cell occurs twice."""
    members, corners = measure.members(mesh), mesh.dim + 1
    if measure.kind == "cells":
        rule = _rule(mesh.dim, degree, None)
        yield from (Task(mesh, part, rule) for part in chunks(members, len(rule.points)))
        return
    near, far = (mesh._facet_sides[members] % corners).T
    groups = near * corners + (far if measure.kind == "interior" else 0)
    for group in np.unique(groups).tolist():
        rule = _rule(mesh.dim, degree, group // corners)
        far_rule = _rule(mesh.dim, degree, group % corners) if measure.kind == "interior" else None
        yield from (Task(mesh, part, rule, far_rule) for part in chunks(members[groups == group], len(rule.points)))
