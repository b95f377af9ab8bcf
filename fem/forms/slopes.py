"""The derivatives of integrals and of fixed values by the data in them: constants, and fields on any mesh."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from fem.fields.expression import from_scalars
from fem.fields.field import Field, dofs_of
from fem.forms.constraints import Constraints
from fem.forms.form import Form
from fem.forms.gradient import Integrals, linearised
from fem.forms.numbering import Numbering
from fem.forms.sides import with_fields
from fem.mesh.mesh import Mesh
from fem.runtime.distributed import alone
from fem.runtime.threads import parallel_map
from fem.spaces.batches import Batch, Task, are_small, tasks
from fem.spaces.symbols import Changeable, Opposite, Quantity, near
from fem.symbolic.derivatives import differentiate
from fem.symbolic.graph import Scalar
from fem.symbolic.program import Program, Watch


def tested(form: Form, numbering: Numbering, replaced: np.ndarray, z: np.ndarray) -> Integrals:
    """The integrals of z·R. The rows that are `replaced` have their equations from a `normal_condition`."""

    def adjoint(vector: np.ndarray) -> dict:
        parts = zip(numbering.fields, numbering.slices, strict=True)
        return {dofs_of(field): Field(field.space, vector[own]) for field, own in parts if vector[own].any()}

    def choose(fields: dict, dofs: object, test: bool) -> Field | float | None:
        return fields.get(dofs, 0.0) if test else None

    fields = {False: adjoint(z * ~replaced), True: adjoint(z * replaced)}
    return [
        (from_scalars(with_fields([integrand], partial(choose, fields[replaces])), (), numbering.mesh), measure)  # type: ignore[misc]
        for (measure, replaces), integrand in form._integrands().items()
    ]


class Slopes:
    """Adds up derivatives by the values of some `data`, which are constants and fields.

    Attributes
    ----------
    totals : list of ndarray
        For each of the data, flat.
    """

    def __init__(self, data: Sequence[Scalar]) -> None:
        """Each of the `data` is given by one of its components."""
        holders = [Watch([part]).inputs[0] for part in data]
        self._totals = {holder: np.zeros(holder.values.shape) for holder in holders}
        self.totals = [total.reshape(-1) for total in self._totals.values()]

    def _is_datum(self, symbol: Any) -> bool:
        return isinstance(own := near(symbol), Changeable | Quantity) and own.inputs()[0] in self._totals

    def reads(self, roots: Iterable[Scalar]) -> bool:
        """Whether any of the data stands in `roots`."""
        return not self._totals.keys().isdisjoint(Watch(roots).inputs)

    def add_integrals(self, mesh: Mesh, integrals: Integrals, degree: int) -> None:
        with alone():
            for measure, slopes in linearised(mesh, integrals, self._is_datum, degree):
                program, work = Program(slopes.values(), degree), list(tasks(mesh, measure, degree))

                def of_task(task: Task, program: Program = program, symbols: Any = slopes) -> list:
                    batch = task.batch()
                    weights = batch.rule.weights[:, None] * batch.densities
                    return self._moments(batch, symbols, program.stacked(batch) * weights)

                for parts in parallel_map(of_task, work if slopes else [], are_small(work)):
                    self._add(parts)

    def add_fixed_values(self, constraints: Constraints, reactions: np.ndarray) -> None:
        """Those of the sum of all fixed coefficients times their `reactions`, shape (dofs,)."""
        for roots, batches in constraints.transposed(reactions):
            rows = differentiate(roots, lambda symbol: {symbol: 1.0} if self._is_datum(symbol) else {})
            pairs = [(i, symbol) for i, row in enumerate(rows) for symbol in row]
            program = Program([rows[i][symbol] for i, symbol in pairs])
            for batch, weights in batches if pairs else ():
                values = program.stacked(batch) * weights[[i for i, _ in pairs]]
                self._add(self._moments(batch, [symbol for _, symbol in pairs], values))

    def _moments(self, batch: Batch, symbols: Iterable[Any], values: np.ndarray) -> list[tuple]:
        """For each symbol: an array of the totals, places in it, and what they gain from its weighted `values`."""
        found: list[tuple] = []
        for symbol, weights in zip(symbols, values, strict=True):
            if isinstance(own := near(symbol), Changeable):
                found.append((self._totals[own.setting].reshape(-1), np.array([own.index]), weights.sum()[None]))
            else:
                side = batch.far_side() if isinstance(symbol, Opposite) else batch
                found.append((self._totals[own.dofs][own.copy], *side.moments(own.dofs, own.kind, own.index, weights)))
        return found

    @staticmethod
    def _add(parts: list[tuple]) -> None:
        for total, places, gains in parts:
            np.add.at(total, places[places < len(total)], gains[places < len(total)])
