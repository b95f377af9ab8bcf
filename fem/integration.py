"""Integrals of expressions, and the expressions that are defined by integrals."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem.batches import Batch, Points, Task, table, tasks
from fem.distributed import alone, together, total
from fem.elements import reference_element
from fem.errors import InputError
from fem.measures import Measure, dx
from fem.shares import own_part
from fem.symbolic.expression import Expression, as_expression, from_scalars, mesh_of, scalars
from fem.symbolic.graph import Node, Operation, node, symbols
from fem.symbolic.program import Program
from fem.symbolic.symbols import Kind, Normal, Quantity
from fem.threads import parallel_map


def integrate(expression: Any, over: Measure = dx, *, degree: int | None = None, per_cell: bool = False) -> Any:
    """The integral of an expression over the domain or a part of it.

    Parameters
    ----------
    expression : Expression, or a list of expressions of one shape
    over : Measure
        Such as ``dx``, ``dx("rock")``, ``ds("outlet")`` or ``dS``.
    degree : int, optional
        Of the quadrature; by default twice that of the fields in the expression, plus four.
    per_cell : bool
        Return each cell's share. An interior facet of `dS` then counts for both its cells.

    Returns
    -------
    float, or ndarray of shape `expression.shape`, or (cells, *shape) if `per_cell`
    """
    expression = as_expression(expression)
    if not isinstance(over, Measure):
        raise InputError(f"Cannot integrate over {over!r}; write ds({over!r}) for facets or dx({over!r}) for cells.")
    mesh, roots = mesh_of(expression), scalars(expression)
    if degree is None:
        degree = 2 * max((q.dofs.space.element.degree for q in symbols(roots, Quantity)), default=2) + 4
    if over.kind == "facets" and symbols(roots, Normal) and (mesh.facet_cells[over.members(mesh), 1] >= 0).any():
        raise InputError(
            "Some of these facets lie inside the domain, where no normal is outward. Choose facets on the boundary, "
            "or multiply by a direction of your own in place of the normal."
        )
    program = Program(roots, degree)

    def integrals(task: Task) -> np.ndarray:
        batch = task.batch()
        out = np.empty((len(roots), len(batch.cells)))
        for row, value in zip(out, program(batch), strict=True):
            row[:] = batch.rule.weights @ value if np.ndim(value) and len(value) > 1 else value
        return (out * batch.measures).T

    work = list(tasks(mesh, own_part(mesh, over), degree))
    with together():
        parts = parallel_map(integrals, work)
    if not per_cell:
        whole = total(sum((part.sum(axis=0) for part in parts), np.zeros(len(roots)))).reshape(expression.shape)
        return whole if expression.shape else float(whole)
    shares = np.zeros((len(mesh.cells), len(roots)))
    for task, part in zip(work, parts, strict=True):
        if over.kind == "cells":
            shares[task.members] = part
        else:
            for cells in mesh.facet_cells[task.members, : 1 + (over.kind == "interior")].T:
                shares[cells] += part
    return total(shares).reshape(-1, *expression.shape)


@dataclass(eq=False)
class _Mean(Operation):
    """Computed when first needed, and again once a field in it has changed."""

    expression: Expression
    degree: int | None = None
    inputs: list[np.ndarray] = field(default_factory=list)
    values: np.ndarray | None = None

    def prepare(self, degree: int | None) -> None:
        inputs = [quantity.dofs.values for quantity in symbols(scalars(self.expression), Quantity)]
        if self.values is None or degree != self.degree or list(map(id, inputs)) != list(map(id, self.inputs)):
            mesh = mesh_of(self.expression)
            with alone():  # one rank may need it again when the others do not
                totals = np.bincount(mesh.pieces, integrate(self.expression, degree=degree, per_cell=True))
            self.values = (totals / np.bincount(mesh.pieces, mesh.cell_measures))[mesh.pieces]
            self.degree, self.inputs = degree, inputs

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        assert self.values is not None
        return at.cell_values(mesh_of(self.expression), self.values)


def mean(expression: Expression) -> Expression:
    """The mean value over each connected piece of the mesh, as an expression. It cannot stand in a weak form."""
    parts = [Expression(part, expression.mesh) for part in scalars(expression)]
    return from_scalars([node(_Mean(part)) for part in parts], expression.shape, expression.mesh)


@dataclass(frozen=True)
class _Projection(Operation):
    order: int

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        if not isinstance(at, Batch) or at.rule.facet is not None or not len(at.rule.weights):
            raise InputError("A cellwise projection can only be integrated over cells; interpolate into 'DG' instead.")
        basis = table(reference_element("DG", at.mesh.dim, self.order), Kind(0), at.rule)[0]
        return basis @ ((basis.T * at.rule.weights) @ np.broadcast_to(values[0], at.shape))


def cellwise_projection(expression: Expression, order: int) -> Expression:
    """The L² projection on P_k in each cell, by the quadrature of the cell integral that it stands in."""
    parts = [node(_Projection(order), part) if isinstance(part, Node) else part for part in scalars(expression)]
    return from_scalars(parts, expression.shape, expression.mesh)
