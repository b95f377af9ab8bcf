"""The data of a form as functions of one constant, such as the time, which can be sampled at many values at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from fem.fields.callables import BlackBox
from fem.fields.coefficients import Checked
from fem.fields.expression import Expression, scalars
from fem.forms.form import FixedValue, Form, Integral
from fem.mesh.mesh import Mesh
from fem.spaces.batches import tasks
from fem.spaces.region import Region
from fem.spaces.symbols import Changeable, Quantity, near
from fem.symbolic.graph import Argument, Identity, Node, Scalar, dependents, node, substitute, unchecked, walk
from fem.symbolic.program import Program

_POINTS = 24  # at which a function of x is followed


@dataclass(frozen=True, eq=False)
class Signal:
    """A formula at a few points, with all but the constant as it was when the signal was made.

    Attributes
    ----------
    name : str
        That of the user's datum, if it is one or is a part of one.
    is_whole : bool
        Whether it is all of that datum.
    """

    name: str
    is_whole: bool
    _program: Program
    _others: Sequence[np.ndarray]

    @property
    def points(self) -> int:
        return max((len(values) for values in self._others), default=1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Shape (values, points)."""
        at = SimpleNamespace(shape=(len(values), self.points), arguments=[values[:, None], *self._others])
        return self._program.stacked(at)[0]


def _signal(root: Node, variable: Node, mesh: Mesh, over: Region, name: str) -> Signal:
    (bare,) = unchecked([root])
    others = [leaf for leaf in walk([bare]) if not leaf.args and leaf is not variable]
    program, members = Program(others), over.members(mesh)
    values = np.empty((0, 1))
    if others:
        few = 1 if all(isinstance(leaf.op, Changeable) for leaf in others) else min(_POINTS, len(members))
        chosen = over(indices=np.random.default_rng(0).choice(members, few, replace=False))
        values = np.hstack([program.stacked(task.batch())[:, 0] for task in tasks(mesh, chosen, 0)])[:, :few]
    arguments = {leaf.op: node(Argument(i)) for i, leaf in enumerate([variable, *others])}
    return Signal(name, isinstance(root.op, Checked), Program(substitute([bare], arguments.get)), list(values))


def _parts(root: Scalar, variable: Node) -> Iterator[tuple[Node, str]]:
    """The users' data that vary, and their factors and terms that are not sums and products themselves."""
    varying = dependents([root], lambda symbol: node(near(symbol)) is variable)
    mixed = dependents([root], lambda symbol: not isinstance(symbol, Changeable))
    tested = dependents([root], lambda symbol: isinstance(near(symbol), Quantity) and near(symbol).test)
    pending: list[tuple[Any, str]] = [(root, "")]
    seen: set[Node] = set()
    while pending:
        current, name = pending.pop()
        if current not in varying or current in seen or not current.args:
            continue
        seen.add(current)
        if isinstance(current.op, Checked) and not name:
            yield current, (name := current.op.name)
            if current not in mixed:
                continue
        elif current not in mixed and not isinstance(current.op, Identity | BlackBox):
            yield current, name
            continue
        elif not isinstance(current.op, Identity | BlackBox) and current not in tested:
            by_region = current.op is np.where and current.args[0] not in varying
            if not (by_region or current.op in (np.add, np.subtract, np.multiply)):
                yield current, name
        pending += [(arg, name) for arg in (current.args[:1] if isinstance(current.op, Identity) else current.args)]


def signals_of(form: Form, mesh: Mesh, constant: Expression) -> list[Signal]:
    """Of the integrals and the fixed values. A factor of the constant alone is a signal too, wherever it acts."""
    variable: Any = scalars(constant)[0]
    found: dict[Scalar, Signal] = {}
    for part in form._parts:
        if isinstance(part, Integral | FixedValue) and len(part.measure.members(mesh)):
            value = part.integrand if isinstance(part, Integral) else part.value
            for root in scalars(value) if isinstance(value, Expression) else ():
                for piece, name in _parts(root, variable):
                    if (bare := unchecked([piece])[0]) not in found:
                        found[bare] = _signal(piece, variable, mesh, part.measure, name)
    return list(found.values())
