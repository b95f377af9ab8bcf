"""Integrals of expressions, and the expressions that are defined by integrals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.elements import reference_element
from fem.errors import InputError
from fem.fields.expression import Expression, as_expression, from_scalars, mesh_of, scalars
from fem.forms.measures import Measure, dx
from fem.forms.shares import own_part
from fem.forms.sides import require_one_value
from fem.runtime.distributed import alone, together, total
from fem.runtime.threads import parallel_map
from fem.spaces.batches import Batch, Points, Task, are_small, kept_batches, table, tasks
from fem.spaces.space import Kind
from fem.spaces.symbols import Quantity
from fem.symbolic.graph import Node, Operation, node, symbols
from fem.symbolic.program import Program, Watch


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
    return Integration(expression, over, degree)(per_cell)


class Integration:
    """An integral that is ready to be taken, by calling it. The arguments are those of `integrate`.

    One that is `repeated` keeps its batches, if they are few. A `trusted` integrand has one value on each facet.
    """

    def __init__(
        self, expression: Any, over: Measure, degree: int | None, *, repeated: bool = False, trusted: bool = False
    ) -> None:
        expression = as_expression(expression)
        if not isinstance(over, Measure):
            raise InputError(
                f"Cannot integrate over {over!r}; write ds({over!r}) for facets or dx({over!r}) for cells."
            )
        mesh, roots = mesh_of(expression), scalars(expression)
        if not trusted:
            require_one_value(mesh, roots, over)
        if degree is None:
            degree = 2 * max((q.dofs.space.element.degree for q in symbols(roots, Quantity)), default=2) + 4
        self.mesh, self._over, self._shape, self._count = mesh, over, expression.shape, len(roots)
        self._program = Program(roots, degree, prepare=False)
        self._work = list(tasks(mesh, own_part(mesh, over), degree))
        self._kept = kept_batches(self._work) if repeated else {}

    def _of_batch(self, task: Task) -> np.ndarray:
        batch = self._kept.get(task) or task.batch()
        out = np.empty((self._count, len(batch.cells)))
        for row, value in zip(out, self._program(batch), strict=True):
            row[:] = batch.integrals(value)
        return out.T

    def _parts(self) -> list[np.ndarray]:
        self._program.prepare()
        with together():
            return parallel_map(self._of_batch, self._work, bool(self._kept) or are_small(self._work))

    def per_facet(self) -> np.ndarray:
        """Of a scalar over `ds`, shape (facets,)."""
        shares = np.zeros(len(self.mesh.facets))
        for task, part in zip(self._work, self._parts(), strict=True):
            shares[task.members] = part[:, 0]
        return total(shares)

    def __call__(self, per_cell: bool = False) -> Any:
        mesh, over, work, parts = self.mesh, self._over, self._work, self._parts()
        if not per_cell:
            whole = total(sum((part.sum(axis=0) for part in parts), np.zeros(self._count))).reshape(self._shape)
            return whole if self._shape else float(whole)
        shares = np.zeros((len(mesh.cells), self._count))
        for task, part in zip(work, parts, strict=True):
            if over.of_cells:
                shares[task.members] += part
            else:
                for cells in mesh.facet_cells[task.members, : 1 + (over.kind == "interior")].T:
                    shares[cells] += part
        return total(shares).reshape(-1, *self._shape)


@dataclass(eq=False)
class Mean(Operation):
    """Computed when first needed, and again once a field in it has changed."""

    expression: Expression
    degree: int | None = None
    values: np.ndarray | None = None

    def __post_init__(self) -> None:
        self._data = Watch(scalars(self.expression))

    def inputs(self) -> list:
        return self._data.inputs

    def prepare(self, degree: int | None) -> None:
        if degree != self.degree or self._data.changed():
            mesh = mesh_of(self.expression)
            with alone():  # one rank may need it again when the others do not
                totals = np.bincount(mesh.pieces, integrate(self.expression, degree=degree, per_cell=True))
            self.values = (totals / np.bincount(mesh.pieces, mesh.cell_measures))[mesh.pieces]
            self.degree = degree
            self._data.note()

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        assert self.values is not None
        return at.cell_values(mesh_of(self.expression), self.values)


def mean(expression: Expression, over: Measure | None = None) -> Any:
    """The mean value over each connected piece of the mesh, as an expression. In a weak form, only of data.

    With a measure, such as ``ds("outlet")`` or ``dx("chip")``, it is the mean `over` that, as a number or an array.
    """
    if over is not None:
        total = integrate(expression := as_expression(expression), over)
        if not (size := integrate(Expression(1.0, expression.mesh), over, degree=8)):
            raise InputError("There is nothing in this measure, so there is no mean over it. Check the mesh's tags.")
        return total / size
    supports = [quantity.dofs.space.support for quantity in symbols(scalars(expression), Quantity)]
    regions = [s.inside for s in supports if s and s.of_cells and s.mesh is expression.mesh]
    if supports and len(regions) == len(supports) and not np.any(regions, axis=0).all():
        raise InputError(
            f"mean() is over the whole mesh, but the field lives on {supports[0]}. Give the measure of its region too, "
            "as in fem.mean(field, fem.dx(region))."
        )
    parts = [Expression(part, expression.mesh) for part in scalars(expression)]
    return from_scalars([node(Mean(part)) for part in parts], expression.shape, expression.mesh)


@dataclass(frozen=True)
class _Projection(Operation):
    order: int

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        if not isinstance(at, Batch) or at.rule.facet is not None or not len(at.rule.weights):
            raise InputError("A cellwise projection can only be integrated over cells; interpolate into 'DG' instead.")
        element = reference_element("DG", at.mesh.dim, self.order)
        return table(element, Kind(0), at.rule)[0] @ at.projection(element, np.broadcast_to(values[0], at.shape))


def cellwise_projection(expression: Expression, order: int) -> Expression:
    """The L² projection on P_k in each cell, by the quadrature of the cell integral that it stands in."""
    parts = [node(_Projection(order), part) if isinstance(part, Node) else part for part in scalars(expression)]
    return from_scalars(parts, expression.shape, expression.mesh)
