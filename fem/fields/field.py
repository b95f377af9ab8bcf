"""Finite element functions and their test functions."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem.elements.element import Element
from fem.elements.polynomials import orthonormal
from fem.elements.quadrature import onto_entity, quadrature
from fem.errors import InputError
from fem.fields.coefficients import coefficient
from fem.fields.expression import Expression, scalars, unmasked
from fem.fields.operators import dev, skew, sym, tangents
from fem.mesh.bernstein import barycentric
from fem.mesh.mesh import Mesh
from fem.mesh.topology import sub_simplices
from fem.runtime.threads import parallel_map
from fem.spaces.batches import FacetBatch, Rule, Task, by_shape, chunks, quadrature_rule
from fem.spaces.region import Region
from fem.spaces.space import Dofs, Space, recipe_of, sides_of
from fem.spaces.symbols import Quantity
from fem.symbolic.graph import node
from fem.symbolic.program import Program, Watch

# Tensors whose copies are their upper triangle: the projection on them, its first diagonal, and the sign below it.
_TRIANGLES = {"symmetric": (sym, 0, 1.0), "skew": (skew, 1, -1.0)}
_ones: weakref.WeakKeyDictionary[Space, np.ndarray] = weakref.WeakKeyDictionary()


def _components(dofs: Dofs, test: bool) -> np.ndarray:
    space, dim = dofs.space, dofs.space.mesh.dim
    each = range(dim if space.element.is_vector else 1)
    parts: list[Any] = [node(Quantity(dofs, copy, i, test=test)) for copy in range(space.copies) for i in each]
    if space.values == "tangential":
        parts = scalars(Expression(parts, None) @ tangents(space.mesh))
    if space.values == "trace-free":
        parts.append(-sum(parts[:: dim + 1]))
    if space.values in _TRIANGLES:
        tensor, (_, offset, sign) = np.full(space.shape, 0.0, object), _TRIANGLES[space.values]
        tensor.T[np.triu_indices(dim, offset)] = [sign * part for part in parts]
        tensor[np.triu_indices(dim, offset)] = parts
        return tensor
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
        self._dofs.field = weakref.ref(self)
        self.coefficients = np.zeros(space.size) if coefficients is None else np.asanyarray(coefficients)
        super().__init__(_components(self._dofs, test=False), space.mesh)

    def __repr__(self) -> str:
        return f"<Field: {self.space.values} {self.space.element.name} with {self.space.size} dofs>"

    def __reduce__(self) -> tuple:
        recipe = recipe_of(self.space)
        return _rebuild, (self.mesh, *recipe[:3], self.coefficients, *recipe[3:])

    @property
    def coefficients(self) -> np.ndarray:
        """Shape (space.size,), read-only; assign a whole new array to change the field."""
        if self._dofs.update:
            self._dofs.update()
        return self._dofs.values.ravel()

    @coefficients.setter
    def coefficients(self, values: np.ndarray) -> None:
        if np.shape(values) != (self.space.size,):
            raise InputError(
                f"The space has {self.space.size} dofs, but the coefficients have shape {np.shape(values)}."
            )
        self._dofs.values = np.array(unmasked(values), float).reshape(self.space.copies, -1).copy()
        self._dofs.values.flags.writeable = False

    def interpolate(self, value: Any, on: Region | None = None) -> Field:
        """Set the field to the interpolant of `value`, and return it.

        Parameters
        ----------
        value
            Anything that `coefficient` takes, including a field on another mesh.
        on : Region, optional
            Such as ``ds("inlet")``: set only the degrees of freedom on these facets.
        """
        facets = None if on is None else on.members(self.mesh)
        if facets is None or len(facets):
            value = coefficient(self.mesh, value, self.shape, name="the value to interpolate", facets=facets)
            self.coefficients = interpolant(self, value, on)
        return self

    def transfer(self, mesh: Mesh) -> Field:
        """The interpolant in the same kind of space on another mesh. On a refinement it is the same function."""
        return Field(Space(mesh, *recipe_of(self.space))).interpolate(self)


def interpolant(field: Field, value: Expression, on: Region | None) -> np.ndarray:
    """The coefficients that `Field.interpolate` would give."""
    space, mesh, element = field.space, field.mesh, field.space.element
    facets, degree = (None, 0) if on is None else (on.members(mesh), on.degree)
    # The last column takes the dofs that the space lacks.
    program, result = Program(_by_copy(value, space)), np.pad(field._dofs.values, ((0, 0), (0, 1)))
    if facets is None and not element.facets_only:
        cells = space.support.hosts if space.support else np.arange(len(mesh.cells))
        result[:, space.cell_dofs[cells]] = _moments(program, space, cells, None, 0)
    else:
        # A field on facets takes the mean of what their sides give.
        cells, local = sides_of(space, facets, both=element.facets_only)
        counts = np.zeros(result.shape[1], int)
        for facet in np.flatnonzero(element.on_facet.any(axis=1)).tolist():
            dofs = space.cell_dofs[cells[local == facet]][:, element.on_facet[facet]]
            moments = _moments(program, space, cells[local == facet], facet, degree)
            if element.facets_only:
                result[:, dofs[counts[dofs] == 0]] = 0
                np.add.at(result.T, dofs, moments.transpose(1, 2, 0))
                np.add.at(counts, dofs, 1)
            else:
                result[:, dofs] = moments
        result /= np.maximum(counts, 1)
    return result[:, :-1].ravel()


def ones(space: Space) -> np.ndarray:
    """The coefficients of the scalar that is one everywhere."""
    if space not in _ones:
        _ones[space] = Field(space).interpolate(1.0).coefficients
    return _ones[space]


def dofs_of(field: Field) -> Dofs:
    """What stands for a field in formulas."""
    return field._dofs


def _by_copy(value: Expression, space: Space) -> list:
    """What each copy of the element has to interpolate."""
    if space.values == "tangential":
        return scalars(tangents(space.mesh) @ value)
    if space.values in _TRIANGLES:
        part, offset, _ = _TRIANGLES[space.values]
        return scalars(part(value)[np.triu_indices(space.mesh.dim, offset)])
    return scalars(dev(value))[:-1] if space.values == "trace-free" else scalars(value)


@cache
def _functionals(element: Element, facet: int | None, degree: int) -> tuple[Rule, np.ndarray]:
    """Those of an element, or of one facet; there, with a `degree`, they act on the L² projection by that rule."""
    functionals = element.functionals[slice(None) if facet is None else element.on_facet[facet]]
    used = functionals.any(axis=(0, 1))
    points, functionals = element.points[used], functionals[:, :, used]
    if facet is not None and degree:
        on_facet = barycentric(points)[:, sub_simplices(element.dim, element.dim - 1)[facet, 1:]]
        finer, weights = quadrature(element.dim - 1, max(degree, 2 * element.degree))
        functionals = (
            functionals @ orthonormal(element.degree, on_facet).T @ (orthonormal(element.degree, finer) * weights)
        )
        points = onto_entity(finer, element.dim, facet)
    return Rule(points, np.empty(0), facet), functionals


def _moments(program: Program, space: Space, cells: np.ndarray, facet: int | None, degree: int) -> np.ndarray:
    """A function's degrees of freedom in `cells`, or on one local facet of each, shape (copies, cells, functionals)."""
    mesh, element = space.mesh, space.element
    rule, functionals = _functionals(element, facet, degree)
    moments = np.empty((space.copies, len(cells), len(functionals)))
    # On a curved cell the measure varies, and a flux has the factors of the Piola map.
    finer = max(degree, 2 * element.degree + 2) + mesh.dim * (mesh.geometric_order - 1)

    def apply(job: tuple[np.ndarray, Rule, np.ndarray | None]) -> None:
        part, rule, functionals = job
        batch = Task(mesh, cells[part], rule, of_cells=True, own_side=False).batch()
        values = program.stacked(batch).reshape(space.copies, -1, len(rule.points), len(part))
        if functionals is None:
            moments[:, part] = batch.projection(element, values[:, 0]).transpose(0, 2, 1)
        else:
            values = batch.inverse_piola(values) if element.is_vector else values
            moments[:, part] = np.tensordot(values, functionals, ([1, 2], [1, 2]))

    straight, curved = by_shape(mesh, cells)
    ways: list[tuple[Rule, np.ndarray | None]] = [(rule, functionals)] * 2
    if len(curved) and space.family == "DG" and facet is None:
        ways[1] = quadrature_rule(mesh.dim, finer, None), None
    elif len(curved) and facet is not None and element.is_vector:
        ways[1] = _functionals(element, facet, finer)
    kinds = zip((straight, curved), ways, strict=True)
    parallel_map(apply, [(part, *way) for kind, way in kinds for part in chunks(kind, len(way[0].points))])
    return moments


def facet_moments(space: Space, scalars: Element) -> np.ndarray:
    """The dofs on each facet of those basis functions of a continuous element of `scalars` that do not vanish there.

    For a space of vectors there is one along each axis. The shape is (facets, copies × dofs, axes × functions).
    """
    mesh, element, dim = space.mesh, space.element, space.mesh.dim
    cells, sides = np.divmod(mesh.facet_sides[:, 0], dim + 1)
    shape = space.copies * element.on_facet[0].sum(), dim ** len(space.shape) * scalars.on_facet[0].sum()
    moments = np.empty((len(cells), *shape))
    for side in range(dim + 1):
        rule, functionals = _functionals(element, side, 0)
        hats, (own,) = scalars.tabulate(rule.points)[scalars.on_facet[side], 0].T, np.nonzero(sides == side)
        for part in (own[part] for kind in by_shape(mesh, cells[own]) for part in chunks(kind, len(hats))):
            batch = FacetBatch(mesh, part, rule, None)
            # What the functionals see of each axis: (copies, components, axes, points, facets).
            seen = np.ones((1,) * 5)
            if element.is_vector:
                seen = batch.inverse_piola(np.eye(dim)[:, :, None, None] * np.ones(batch.shape)).swapaxes(0, 1)[None]
            elif space.values == "tangential":
                seen = batch.tangents[:, None]
            seen = np.broadcast_to(seen, (*seen.shape[:3], *batch.shape))
            found = np.einsum("icq,qv,kcaqf->fkiav", functionals, hats, seen, optimize=True)
            moments[part] = found.reshape(len(part), *moments.shape[1:])
    return moments


@contextmanager
def restored(fields: Iterable[Field]) -> Iterator[None]:
    """After the block, however it ends, the fields have the coefficients that they had before it."""
    before = [(field, field.coefficients) for field in fields]
    try:
        yield
    finally:
        for field, coefficients in before:
            field.coefficients = coefficients


def as_guess(value: Any) -> Any:
    """A field as a starting value, which may come from a mesh of another shape."""
    if isinstance(value, Field):
        value = Field(value.space, value.coefficients)
        value._dofs.is_guess = True
    return value


def computed(space: Space, source: Expression, compute: Callable[[], np.ndarray]) -> Field:
    """A field with the coefficients that `compute` gives, when first needed and again once `source` has changed."""
    field, data = Field(space), Watch(scalars(source))
    dofs = weakref.ref(field._dofs)

    def update() -> None:
        if data.changed() and (target := dofs()):
            target.values = np.reshape(compute(), (space.copies, -1))
            data.note()

    field._dofs.update = update
    return field


def _rebuild(mesh: Mesh, family: str, order: int, values: str, coefficients: np.ndarray, on: Any = None) -> Field:
    return Field(Space(mesh, family, order, values, on), coefficients)


def test_function(field: Field) -> Expression:
    return Expression(_components(field._dofs, test=True), field.mesh)


def unknown(
    mesh: Mesh, family: str, order: int, values: str | None = None, *, on: Any = None, level: Any = None
) -> tuple[Field, Expression]:
    """A field to solve for, and the test function of its equations. All arguments but `level` are those of `Space`.

    With a `level`, such as 300 for a temperature in kelvin, the field starts at that value, and the steps of a solve
    are measured against its difference from it.
    """
    field = Field(Space(mesh, family, order, values, on))
    if level is not None:
        field._dofs.origin = field.interpolate(level).coefficients
    return field, test_function(field)
