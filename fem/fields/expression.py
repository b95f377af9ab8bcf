"""Scalar-, vector- and tensor-valued formulas that NumPy's functions and operators work on."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from fem.errors import InputError
from fem.mesh.mesh import Mesh
from fem.spaces.evaluation import at_points, in_cells
from fem.symbolic import graph
from fem.symbolic.derivatives import SLOPES, Predicate

_ARITHMETIC = {np.divide, np.float_power, np.negative, np.positive, np.conjugate, np.square}
_PREDICATES: dict[Any, np.ufunc] = {
    **{f: f for f in (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)},
    **{f: f for f in (np.logical_and, np.logical_or, np.logical_not)},
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.invert: np.logical_not,
}
_ON_BOOLEANS: dict[Any, np.ufunc] = {np.add: np.logical_or, np.multiply: np.logical_and}
# These only rearrange, add and multiply, so NumPy can run them on arrays of nodes.
_JOINING = {np.stack, np.vstack, np.concatenate}
_LINEAR = {np.sum, np.prod, np.trace, np.transpose, np.reshape, np.diag, np.dot, np.outer, np.tensordot, np.einsum}


class _Calling(threading.local):
    """How a user's function is being called on this thread, if one is: with `numbers`, or with `symbols`."""

    numbers = symbols = False


calling = _Calling()


class Expression(NDArrayOperatorsMixin):
    """A function on a mesh, as a formula in coordinates, fields and data.

    Arithmetic, indexing, ``@`` and NumPy's elementwise functions give new expressions, as they would for a small array
    of the same shape. Nothing is computed until one is evaluated, integrated, plotted or assembled.

    Attributes
    ----------
    mesh : Mesh or None
        The finest mesh that it depends on; None for a constant.
    """

    _boolean = False  # whether NumPy would hold it as True and False

    def __init__(self, components: Any, mesh: Mesh | None) -> None:
        self._components = np.asarray(_as_scalars(np.asarray(components, object)), object)
        self.mesh = mesh

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value at one point: (), (dim,) or (dim, dim)."""
        return self._components.shape

    @property
    def ndim(self) -> int:
        """0 for a scalar, 1 for a vector, 2 for a tensor."""
        return self._components.ndim

    @property
    def T(self) -> Expression:
        """The transpose."""
        return Expression(self._components.T, self.mesh)

    def sum(self, axis: int | None = None) -> Expression:
        """The sum of the components, or along one axis."""
        return Expression(self._components.sum(axis), self.mesh)

    def at(self, points: ArrayLike) -> np.ndarray:
        """The values at `points` of shape (n, dim) or (dim,), with shape (n, *shape) or `shape`.

        A point outside the mesh, beyond 1e-9 of a cell's size, is an error.
        On a facet, a discontinuous expression takes either side's value.
        """
        return at_points(mesh_of(self), self._components, points)

    def along(self, start: ArrayLike, end: ArrayLike, count: int = 201) -> tuple[np.ndarray, np.ndarray]:
        """Equally spaced points on a segment, shape (count, dim), and the values there, shape (count, *shape).

        The values are NaN where the segment is outside the mesh.
        """
        points = np.linspace(np.asarray(start, float), np.asarray(end, float), count)
        return points, at_points(mesh_of(self), self._components, points, allow_outside=True)

    def in_cells(self, reference_points: ArrayLike, cells: ArrayLike | None = None) -> np.ndarray:
        """The values at the same `reference_points` (n, dim) in all or some cells, shape (cells, n, *shape)."""
        return in_cells(mesh_of(self), self._components, reference_points, cells)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw it and return the Matplotlib axes; `fem.plot_field` lists the options."""
        from fem.plot import plot_field

        return plot_field(self, ax=ax, **options)

    def __repr__(self) -> str:
        return f"<Expression of shape {self.shape}" + (f" on {len(self.mesh.cells)} cells>" if self.mesh else ">")

    def __len__(self) -> int:
        return len(self._components)

    def __iter__(self) -> Iterator[Expression]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Expression:
        part = Expression(selected := self._components[index], self.mesh)
        if calling.symbols and isinstance(selected, np.ndarray):
            part._components = selected  # a view, as in NumPy
        part._boolean = self._boolean
        return part

    def __bool__(self) -> bool:
        raise TypeError("An expression has no truth value; use numpy.where.")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype not in (None, object):
            raise TypeError("An expression is a formula, not numbers; evaluate it with .at(points).")
        out = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            out[index] = self[index]
        return out

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if isinstance(target := options.get("out", [None])[0], Expression):
            result = self.__array_ufunc__(ufunc, method, *inputs, **{k: v for k, v in options.items() if k != "out"})
            if not calling.symbols:
                return result  # `a += b` rebinds a, since expressions never change
            target._components[...] = result._components
            return target
        if method != "__call__" or options:
            return NotImplemented
        if calling.symbols and all(getattr(part, "_boolean", isinstance(part, bool)) for part in inputs):
            ufunc = _ON_BOOLEANS.get(ufunc, ufunc)
        if ufunc is np.matmul:
            return combine(np.matmul, *inputs)
        if ufunc in _PREDICATES:
            truth = elementwise(Predicate(_PREDICATES[ufunc]), *inputs)
            truth._boolean = True
            return truth
        return elementwise(ufunc, *inputs) if ufunc in SLOPES or ufunc in _ARITHMETIC else NotImplemented

    def __array_function__(self, function: Any, types: Any, args: tuple, options: dict) -> Any:
        if function in _JOINING:
            return combine(lambda *parts: function(parts, *args[1:], **options), *args[0])
        if function in _LINEAR:
            mesh = finest_mesh([arg for arg in args if isinstance(arg, Expression)])
            return Expression(function(*(getattr(arg, "_components", arg) for arg in args), **options), mesh)
        return _FUNCTIONS[function](*args, **options) if function in _FUNCTIONS else NotImplemented


_as_scalars = np.frompyfunc(lambda value: value if isinstance(value, graph.Node) else float(value), 1, 1)

# NumPy applies a ufunc to an array of objects by calling the method of that name, as in sin(array([x[0], x[1]])).
for _ufunc in (np.sqrt, np.exp, np.log, np.sin, np.cos, np.tan, np.tanh, np.sinh, np.cosh, np.conjugate):
    setattr(Expression, _ufunc.__name__, lambda self, ufunc=_ufunc: ufunc(self))


def _cross(a: Any, b: Any) -> Expression:
    a, b = as_expression(a), as_expression(b)
    if a.shape != b.shape or a.shape not in ((2,), (3,)):
        raise InputError(
            f"cross() needs two vectors of length 2 or of length 3, not the shapes {a.shape} and {b.shape}."
        )
    return a[0] * b[1] - a[1] * b[0] if len(a) == 2 else a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


def _determinant(a: Expression) -> Expression:
    if a.shape not in ((2, 2), (3, 3)):
        raise InputError(f"A determinant needs a tensor of shape (2, 2) or (3, 3), not {a.shape}.")
    return _cross(a[0], a[1]) if len(a) == 2 else _cross(a[0], a[1]) @ a[2]


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.cross: _cross,
    np.linalg.det: _determinant,
    np.where: lambda condition, a, b: elementwise(np.where, condition, a, b),
    np.clip: lambda a, low, high: np.minimum(np.maximum(a, low), high),
    np.linalg.norm: lambda a, *, axis=None: np.sqrt((a * a).sum(axis)),
    np.zeros_like: lambda a, dtype=None: 0 * a,
    np.ones_like: lambda a, dtype=None: 0 * a + 1,
    np.full_like: lambda a, value, dtype=None: 0 * a + value,
    np.shape: lambda a: a.shape,
}


def unmasked(values: Any) -> Any:
    """With NaN for the masked entries of a masked array, which NumPy would silently take for numbers."""
    masked = hasattr(values, "filled") and np.ma.is_masked(values)
    return values.astype(float).filled(np.nan) if masked else values


def as_expression(value: Any) -> Expression:
    """An expression from a number, an array, or nested lists of numbers and expressions."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
        return as_expression(value)
    if isinstance(value, list | tuple):
        return combine(lambda *parts: np.stack(np.broadcast_arrays(*parts)), *value)
    return Expression(unmasked(value), None)


def finest_mesh(expressions: list[Expression]) -> Mesh | None:
    return max((e.mesh for e in expressions if e.mesh), key=lambda mesh: len(mesh.cells), default=None)


def mesh_of(expression: Expression) -> Mesh:
    if expression.mesh is None:
        raise InputError("A constant belongs to no mesh; put it on one with fem.coefficient(mesh, value).")
    return expression.mesh


def combine(function: Callable[..., Any], *operands: Any) -> Expression:
    """`function` of the operands' arrays of nodes."""
    expressions = [as_expression(operand) for operand in operands]
    return Expression(function(*(e._components for e in expressions)), finest_mesh(expressions))


def elementwise(op: Any, *operands: Any) -> Expression:
    """`op` of each component, with broadcasting."""
    return combine(np.frompyfunc(partial(graph.apply, op), len(operands), 1), *operands)


def scalars(expression: Expression) -> list[graph.Scalar]:
    """The components, flattened."""
    return expression._components.ravel().tolist()


def from_scalars(values: list[graph.Scalar], shape: tuple[int, ...], mesh: Mesh | None) -> Expression:
    return Expression(np.array(values, object).reshape(shape), mesh)
