"""A user's data as expressions: numbers, arrays, values by region, functions of position and material laws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem.errors import BadValueError, InputError, point_text
from fem.fields.callables import Shape, expression_from
from fem.fields.expression import Expression, as_expression, elementwise, from_scalars, mesh_of, scalars, unmasked
from fem.fields.operators import coordinates, sym
from fem.mesh.mesh import Mesh
from fem.spaces.batches import Points
from fem.spaces.symbols import CellValues
from fem.symbolic.graph import Identity, Node, Scalar, node

_SAMPLES = 7
_SIGNS: dict[str, Callable[[Any], Any]] = {
    "positive": lambda value: value > 0,
    "non-negative": lambda value: value >= 0,
    "within (0, 1]": lambda value: (value > 0) & (value <= 1),
}


@dataclass(frozen=True)
class Checked(Identity):
    """Its first argument, after checking that it is finite and that the others have the required sign."""

    name: str
    sign: str | None
    advice: str

    def evaluate(self, at: Points | None, *values: Any) -> Any:
        fine, demand = np.isfinite(values[0]), "finite"
        if self.sign and np.all(fine):
            demand = self.sign + (" definite" if len(values) > 2 else "")
            for value in values[1:]:
                fine = fine & _SIGNS[self.sign](value)
        if np.all(fine):
            return values[0]
        place, value = "", values[0]
        if at is not None:
            point = np.unravel_index(np.broadcast_to(fine, at.shape).argmin(), at.shape)
            place = f" at x = {point_text(x[point] for x in at.x)}"
            value = np.broadcast_to(value, at.shape)[point]
        found = (
            ""
            if demand.endswith("definite")
            else f": its value is {value:.6g}" + ", or is masked" * bool(np.isnan(value))
        )
        raise BadValueError(
            f"{self.name[0].upper()}{self.name[1:]} is not {demand}{place}{found}. Make it {demand}{self.advice}."
        )


def _pivots(tensor: Expression) -> list[Scalar]:
    """Those of Gaussian elimination on the symmetric part: all are positive if and only if it is definite."""
    rest, pivots = sym(tensor), []
    while len(rest):
        pivots += scalars(rest[0, 0])
        rest = rest[1:, 1:] - rest[1:, :1] * rest[:1, 1:] / elementwise(np.where, rest[0, 0] == 0, 1e-100, rest[0, 0])
    return pivots


def checked(value: Expression, name: str, sign: str | None, advice: str = "") -> Expression:
    """`value`, checked now where it is constant, and otherwise wherever it is evaluated."""
    if sign not in (None, *_SIGNS):
        raise InputError(f"sign is {sign!r}; choose from {', '.join(_SIGNS)}, or leave it out.")
    parts = scalars(value)
    signed = [] if not sign else _pivots(value) if value.ndim == 2 else parts.copy()
    for i, part in enumerate(parts):
        check, args = (
            (Checked(name, sign, advice), (part, *signed)) if i == 0 else (Checked(name, None, advice), (part,))
        )
        parts[i] = node(check, *args) if any(isinstance(a, Node) for a in args) else check.evaluate(None, *args)
    return from_scalars(parts, value.shape, value.mesh)


def cell_values(mesh: Mesh, values: Any) -> Expression:
    """The expression that is constant on each cell, from `values` of shape (cells,), such as error indicators."""
    values = np.array(unmasked(values), float)
    if values.shape != (len(mesh.cells),):
        raise InputError(f"Give one value for each of the {len(mesh.cells)} cells, not the shape {values.shape}.")
    return Expression(values[0] if (values == values[0]).all() else node(CellValues(mesh, values)), mesh)


def _by_region(mesh: Mesh, values: Mapping, name: str, convert: Callable[[Any, np.ndarray], Expression]) -> Expression:
    regions = {key: mesh.tagged_cells(key) for key in values if key is not ...}
    count = np.bincount(np.concatenate([np.empty(0, int), *regions.values()]), minlength=len(mesh.cells))
    if ... in values:
        regions[...] = np.flatnonzero(count == 0)
        count[regions[...]] = 1
    if (count != 1).any():
        wrong = count > 1 if count.max() > 1 else count == 0
        tags = [tag for tag, cells in mesh.cell_tags.items() if wrong[cells].any()]
        fault, remedy = "no value", "Add those regions, or the key ... for all the remaining cells."
        if count.max() > 1:
            fault, remedy = "two values", "Name regions that do not overlap."
        raise InputError(f"{wrong.sum()} cells, in the regions {tags}, have {fault} for {name}. {remedy}")
    result = None
    for key, cells in regions.items():
        if len(cells):
            inside = cell_values(mesh, np.bincount(cells, minlength=len(mesh.cells)))
            part = convert(values[key], cells)
            result = part if result is None else elementwise(np.where, inside, part, result)
    assert result is not None
    return result


def _trial_points(mesh: Mesh, simplices: np.ndarray) -> np.ndarray:
    """A few points in some of the cells or facets with the vertices `simplices`, shape (dim, points)."""
    corners = mesh.points[simplices[np.linspace(0, len(simplices) - 1, _SAMPLES).astype(int)]]
    return np.einsum("pv,pvx->xp", np.random.default_rng(0).dirichlet(np.ones(corners.shape[1]), _SAMPLES), corners)


def _shaped(mesh: Mesh, value: Any, shape: Shape | None, name: str) -> Expression:
    """Numbers or expressions as one of this `shape`: 0 is the zero vector, and a scalar a multiple of the identity."""
    try:
        found = as_expression(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot use {value!r} for {name}; give numbers, a dict by region or a function.") from error
    if shape is None or found.shape == shape:
        return found
    if found.shape == () and (len(shape) == 2 or scalars(found) == [0]):
        return found * (np.eye(shape[0]) if len(shape) == 2 else np.zeros(shape))
    raise InputError(f"On this {mesh.dim}D mesh {name} must have the shape {shape}, but it has {found.shape}.")


def coefficient(
    mesh: Mesh,
    value: Any,
    shape: Shape | None = None,
    *,
    name: str = "the coefficient",
    sign: str | None = None,
    facets: np.ndarray | None = None,
) -> Expression:
    """Data as an expression on a mesh.

    Parameters
    ----------
    mesh : Mesh
    value : number, array_like, callable, Expression, or a dict of these by region
        A callable takes x of shape (dim, n), and returns the components first and the points last. A dict's keys are
        cell tags, tuples of them, or ``...`` for the remaining cells. An expression may belong to another mesh.
        The variables that a callable captures are read now; use a `Constant` for one that changes.
    shape : tuple of int, optional
        The shape that the value must have. 0 stands for the zero vector, and a scalar for a multiple of the identity.
    name : str
        What error messages call it.
    sign : {"positive", "non-negative", "within (0, 1]"}, optional
        Checked wherever it is evaluated, as is that it is finite. A positive tensor is positive definite.
    facets : ndarray of int, optional
        For boundary data, the facets where they hold: a callable is tried out there.
    """

    def traced(function: Callable[..., Any], samples: np.ndarray) -> Expression:
        shapes = None if shape is None else [shape, ()] if len(shape) == 2 else [shape]
        box = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
        return expression_from(function, coordinates(mesh), samples, name, shapes, box)

    return checked(converted(mesh, value, shape, name, facets, traced), name, sign)


def converted(mesh: Mesh, value: Any, shape: Shape | None, name: str, facets: Any, traced: Callable) -> Expression:
    """`coefficient`, unchecked. `traced` makes an expression of a function, and is given points to try it on."""

    def convert(part: Any, simplices: np.ndarray) -> Expression:
        return _shaped(mesh, traced(part, _trial_points(mesh, simplices)) if callable(part) else part, shape, name)

    if isinstance(value, Mapping):
        result = _by_region(mesh, value, name, lambda part, cells: convert(part, mesh.cells[cells]))
    else:
        result = convert(value, mesh.cells if facets is None else mesh.facets[facets])
    return from_scalars(scalars(result), result.shape, mesh)


def _spread(function: Callable[..., Any], values: Any) -> Any:
    return function(*values)


def law(function: Any, *arguments: Expression, name: str = "the law", sign: str | None = None) -> Expression:
    """A scalar material law of scalar `arguments`, such as a viscosity that depends on the temperature.

    `function` is a NumPy function, whose derivatives are found for you, or a number, or a dict of these by region.
    `name` and `sign` are as for `coefficient`.
    """
    inputs = as_expression(arguments)
    mesh = mesh_of(inputs)

    def convert(function: Any, cells: np.ndarray | None = None) -> Expression:
        if not callable(function):
            return coefficient(mesh, function, (), name=name)
        samples = np.random.default_rng(0).uniform(0, 1, (len(arguments), _SAMPLES))
        return expression_from(partial(_spread, function), inputs, samples, name, [()])

    result = _by_region(mesh, function, name, convert) if isinstance(function, Mapping) else convert(function)
    advice = ", or give `initial` values if it only fails at zero, where the unknowns start"
    return checked(from_scalars(scalars(result), (), mesh), name, sign, advice)
