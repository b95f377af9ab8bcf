"""Remembers the constants and the data fields that a form was solved with."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from fem.fields.expression import Expression, from_scalars, scalars
from fem.fields.field import Field, dofs_of
from fem.forms.form import FixedValue, Form
from fem.forms.integration import Mean, mean
from fem.spaces.symbols import Changeable, Quantity
from fem.symbolic.graph import Scalar, node, substitute
from fem.symbolic.program import Watch


def _holders(expressions: Iterable[Expression]) -> list:
    return Watch(root for expression in expressions for root in scalars(expression)).inputs


def watch_of(form: Form, apart_from: Iterable[Expression]) -> Watch:
    """Of the constants and the fields that a `form` reads, apart from some, and from those computed from others."""
    fixed = [part.value for part in form._parts if isinstance(part, FixedValue) and isinstance(part.value, Expression)]
    watch = Watch([*form._integrands().values(), *(root for v in fixed for root in scalars(v))])
    own = _holders(apart_from)
    watch.inputs = [holder for holder in watch.inputs if holder not in own and not getattr(holder, "update", None)]
    return watch


class Inputs:
    """The values that a `form` reads now, apart from its `unknowns` and the fields that are computed from others.

    They lapse when the unknowns change, since whoever solves the form again does so with the values of that moment.
    """

    def __init__(self, form: Form, unknowns: Sequence[Field]) -> None:
        self._values = {holder: holder.values for holder in watch_of(form, unknowns).inputs}
        self._solved = [(field, field.coefficients) for field in unknowns]

    def _hold(self) -> bool:
        return all(np.array_equal(field.coefficients, values) for field, values in self._solved)

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Meanwhile they have those values again."""
        since = {holder: holder.values for holder, values in self._values.items() if holder.values is not values}
        since = since if since and self._hold() else {}
        try:
            for holder in since:
                holder.values = self._values[holder]
            yield
        finally:
            for holder, values in since.items():
                holder.values = values

    def frozen(self, expression: Expression) -> Expression:
        """`expression` with those values in their place for good."""
        for holder in (holders := _holders([expression])):
            if getattr(holder, "formula", None):
                with self.restored():
                    holder.update()
        if not (held := [holder for holder in holders if holder in self._values]) or not self._hold():
            return expression
        copies = {h: dofs_of(Field(h.space, self._values[h].ravel())) for h in held if hasattr(h, "space")}

        def replacement(symbol: Any) -> Scalar | None:
            if isinstance(symbol, Changeable) and symbol.setting in self._values:
                return float(self._values[symbol.setting].flat[symbol.index])
            if isinstance(symbol, Quantity) and symbol.dofs in copies:
                return node(replace(symbol, dofs=copies[symbol.dofs]))
            return scalars(mean(self.frozen(symbol.expression)))[0] if isinstance(symbol, Mean) else None

        return from_scalars(substitute(scalars(expression), replacement), expression.shape, expression.mesh)
