"""The tensor algebra, calculus and geometry in which weak forms and estimators are written."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.mesh.mesh import Mesh
from fem.symbolic.derivatives import LAGGED, differentiate
from fem.symbolic.expression import Expression, as_expression, combine, from_scalars, mesh_of, scalars
from fem.symbolic.graph import Node, Scalar, node, substitute
from fem.symbolic.symbols import CellSize, Coordinate, FacetSize, Normal, Opposite, Quantity


def coordinates(mesh: Mesh) -> Expression:
    """The position x, shape (dim,)."""
    return Expression([node(Coordinate(axis)) for axis in range(mesh.dim)], mesh)


def normal(mesh: Mesh) -> Expression:
    """The unit normal n on facets, shape (dim,); outward on the boundary."""
    return Expression([node(Normal(axis)) for axis in range(mesh.dim)], mesh)


def cell_size(mesh: Mesh) -> Expression:
    """h_K, the longest edge of the cell."""
    return Expression(node(CellSize()), mesh)


def facet_size(mesh: Mesh) -> Expression:
    """h_e, the longest edge of the facet."""
    return Expression(node(FacetSize()), mesh)


def inner(a: Any, b: Any) -> Expression:
    """The sum of the products of the components of two scalars, vectors or tensors of one shape."""
    a, b = as_expression(a), as_expression(b)
    if a.shape != b.shape:
        raise InputError(f"inner() needs two arguments of one shape, not {a.shape} and {b.shape}.")
    return (a * b).sum()


def outer(a: Any, b: Any) -> Expression:
    """The tensor product a ⊗ b."""
    return combine(np.multiply.outer, a, b)


def magnitude(a: Any) -> Expression:
    """The Euclidean or Frobenius norm |a|. Its derivative is taken as zero where a vanishes."""
    return np.sqrt(inner(a, a))  # type: ignore[return-value]


def tr(a: Expression) -> Expression:
    """The trace of a tensor."""
    return combine(np.trace, a)


def dev(a: Expression) -> Expression:
    """The trace-free part a - tr(a) I / dim of a tensor."""
    return a - tr(a) / len(a) * np.eye(len(a))


def sym(a: Expression) -> Expression:
    """The symmetric part of a tensor."""
    return (a + a.T) / 2


def skew(a: Expression) -> Expression:
    """The skew-symmetric part of a tensor."""
    return (a - a.T) / 2


def inv(a: Expression) -> Expression:
    """The inverse of a tensor whose symmetric part is positive definite, by elimination without pivoting."""
    rows = list(combine(lambda matrix: np.hstack([matrix, np.eye(len(a))]), a))
    for i in range(len(a)):
        pivot = rows[i] / rows[i][i]
        rows = [pivot if j == i else row - row[i] * pivot for j, row in enumerate(rows)]
    return as_expression(rows)[:, len(a) :]


def grad(a: Expression) -> Expression:
    """The gradient within each cell, of any expression, shape (*a.shape, dim): (∇u)_ij = ∂u_i/∂x_j."""
    axes = range(mesh_of(a).dim)
    partials = differentiate(scalars(a), lambda symbol: {axis: symbol.spatial_derivative(axis) for axis in axes})
    return from_scalars([row.get(axis, 0.0) for row in partials for axis in axes], (*a.shape, len(axes)), a.mesh)


def div(a: Expression) -> Expression:
    """The divergence of a vector, or of each row of a tensor, shape a.shape[:-1]."""
    dim = mesh_of(a).dim
    if a.shape[-1:] != (dim,):
        raise InputError(f"div() needs a vector or a tensor with rows of length {dim}, not the shape {a.shape}.")
    if a.ndim > 1:
        return as_expression([div(row) for row in a])
    row = scalars(a)
    # The divergence of a Raviart-Thomas function is one quantity, which is cheaper than the trace of its gradient.
    first = getattr(row[0], "op", None)
    if isinstance(first, Quantity) and row == [node(replace(first, component=i, axes=())) for i in range(dim)]:
        return Expression(node(replace(first, component=None)), a.mesh)
    return tr(grad(a))


def curl(a: Expression) -> Expression:
    """The curl of a vector, or of each row of a tensor: a scalar for each row in 2D, and a vector in 3D."""
    g = grad(a)
    around = [g[..., j, i] - g[..., i, j] for i, j in ([(0, 1)] if g.shape[-1] == 2 else [(1, 2), (2, 0), (0, 1)])]
    return around[0] if len(around) == 1 else as_expression(around).T


def tangential(a: Expression) -> Expression:
    """The part a (I - n ⊗ n) of a vector, or of each row of a tensor, that lies along a facet."""
    n = normal(mesh_of(a))
    return a - outer(a @ n, n)


def jump(a: Expression) -> Expression:
    """On an interior facet, the value on the side that the normal points away from, less that on the other."""

    def opposite(symbol: Any) -> Scalar | None:
        return None if isinstance(symbol, Coordinate | Normal | FacetSize) else node(Opposite(symbol))

    return a - from_scalars(substitute(scalars(a), opposite), a.shape, a.mesh)


def lagged(a: Expression) -> Expression:
    """`a` itself, marked as a factor that Picard's iteration takes from the last iterate. Newton ignores the mark."""
    return from_scalars([node(LAGGED, s) if isinstance(s, Node) else s for s in scalars(a)], a.shape, a.mesh)
