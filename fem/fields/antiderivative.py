"""The integral of a law over the scalar that it depends on, as the enthalpy is that of a heat capacity.

A law may have jumps and narrow peaks, so its integral is tabulated: on thousands of panels, halved at each jump.
"""

from __future__ import annotations

import threading
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from fem.errors import BadValueError
from fem.fields.expression import Expression, from_scalars, scalars
from fem.runtime.jit import kernel
from fem.spaces.symbols import Changeable
from fem.symbolic.derivatives import differentiate
from fem.symbolic.graph import (
    Argument,
    Identity,
    Node,
    Operation,
    Scalar,
    dependents,
    node,
    substitute,
    unchecked,
    walk,
    where,
)
from fem.symbolic.program import Program

# Panels for each doubling of the distance from the start, and for one extension at most. With the points on each, they
# find a peak that is a ten-thousandth of that distance wide.
_PANELS, _MOST_PANELS = 2048, 2**17
_NODES = -np.cos(np.pi * np.arange(7) / 6)  # with both ends, so that no jump can hide beside them
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_SMOOTH, _HALVINGS = 1e-9, 30  # the share of a panel's values that its last coefficients may have; and the most cuts
_TRIES = 6  # halvings of a range on which a law fails, in search of a part where it does not
_CHECKED = Identity()


class _Table(NamedTuple):
    """The integral from the first of the `edges`, as a Chebyshev series between each two."""

    edges: np.ndarray
    series: np.ndarray


@kernel
def _look_up(edges: np.ndarray, series: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """By bisection without branches, which the processor could not foresee, and then by Clenshaw's recurrence."""
    found = np.empty(len(distances))
    for i in range(len(distances)):
        panel, left = 0, len(series)
        while left > 1:
            panel += (edges[panel + left // 2] < distances[i]) * (left // 2)
            left -= left // 2
        x, b1, b2 = 2 * (distances[i] - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1, 0.0, 0.0
        for degree in range(series.shape[1] - 1, 0, -1):
            b1, b2 = series[panel, degree] + 2 * x * b1 - b2, b1
        found[i] = series[panel, 0] + x * b1 - b2
    return found


def _where_defined(law: Any, values: np.ndarray, tries: int = _TRIES) -> np.ndarray:
    """Zero beyond the range of a law, which may refuse all of the sorted `values` for the sake of one."""

    def attempt(part: np.ndarray) -> np.ndarray | None:
        try:
            return np.nan_to_num(law(part), posinf=0, neginf=0)
        except BadValueError:
            return None

    if (found := attempt(values)) is not None:
        return found
    if len(values) == 1 or (tries <= 0 and attempt(values[:1]) is None and attempt(values[-1:]) is None):
        return np.zeros(len(values))
    return np.concatenate([_where_defined(law, half, tries - 1) for half in np.array_split(values, 2)])


def _extended(table: _Table | None, law: Any, reach: float) -> _Table:
    if table is None:
        edges = np.linspace(0, reach, 2 * _PANELS + 1)
    else:
        count = min(_PANELS * np.log2(reach / table.edges[-1]), _MOST_PANELS)
        edges = np.geomspace(table.edges[-1], reach, int(count) + 2)
    low, high, done = edges[:-1], edges[1:], []
    for left in range(_HALVINGS, -1, -1):
        points = low[:, None] + np.outer(high - low, (1 + _NODES) / 2)
        values = _where_defined(law, points.ravel()).reshape(points.shape)
        series, middle = values @ _FIT.T, (low + high) / 2
        rough = (abs(series[:, -2:]).max(axis=1) > _SMOOTH * abs(values).max(axis=1)) & (low < middle) & (middle < high)
        rough &= left > 0 and rough.sum() < _PANELS  # so many are noise
        done.append((low[~rough], chebyshev.chebint(series, lbnd=-1, axis=1)[~rough] * (high - low)[~rough, None] / 2))
        if not rough.any():
            break
        low, high = np.c_[low, middle][rough].ravel(), np.c_[middle, high][rough].ravel()
    starts, series = map(np.concatenate, zip(*done, strict=True))
    starts, series = np.sort(starts), series[np.argsort(starts)]
    series[:, 0] += np.cumsum(np.r_[table.series[-1].sum() if table else 0, series.sum(axis=1)[:-1]])
    if table:
        starts, series = np.r_[table.edges[:-1], starts], np.r_[table.series, series]
    return _Table(np.r_[starts, reach], series)


class _Integral(Operation):
    """Of a `law` of some `Argument`s, over the first from `start`. The others are constants."""

    def __init__(self, law: Scalar, start: float) -> None:
        self._law, self._start, self._program, self._lock = law, start, Program([law]), threading.Lock()
        self._constants: list[float] = []
        self._tables: dict[int, _Table] = {}  # by the side of the start
        self._by_constant = cache(self._differentiated)

    def _table(self, side: int, reach: float, constants: list[float]) -> _Table:
        def law(distances: np.ndarray) -> np.ndarray:
            at = SimpleNamespace(shape=(1, len(distances)), arguments=[self._start + side * distances, *constants])
            return self._program.stacked(at).ravel()

        with self._lock:
            if constants != self._constants:
                self._constants, self._tables = constants, {}
            if (table := self._tables.get(side)) is None or table.edges[-1] < reach:
                table = self._tables[side] = _extended(table, law, 2 * reach)
            return table

    def evaluate(self, at: Any, *values: Any) -> np.ndarray:
        offsets, constants = np.asarray(values[0] - self._start), [float(np.ravel(value)[0]) for value in values[1:]]
        found = 0 * offsets
        for side in (-1, 1):
            if (own := (side * offsets > 1e-300) & (side * offsets < 1e300)).any():
                distances = side * offsets[own]
                found[own] = side * _look_up(*self._table(side, distances.max(), constants), distances)
        return found

    def _differentiated(self, index: int) -> _Integral:
        (row,) = differentiate([self._law], lambda symbol: {0: 1.0} if symbol == Argument(index) else {})
        return _Integral(row.get(0, 0.0), self._start)

    def slopes(self, integral: Node) -> list[tuple[Scalar, Scalar]]:
        args = integral.args
        by_constants = [(args[i], node(self._by_constant(i), *args)) for i in range(1, len(args))]
        return [(args[0], substitute([self._law], lambda symbol: args[symbol.index])[0]), *by_constants]


def _separated(root: Scalar, variable: Scalar) -> list[tuple[Scalar, Scalar]] | None:
    """`root` as a sum of products: of a factor without the `variable`, and a law of nothing else but constants."""
    varying = dependents([root], lambda symbol: node(symbol) is variable)
    foreign = dependents([root], lambda symbol: node(symbol) is not variable and not isinstance(symbol, Changeable))

    def terms(value: Any) -> list[tuple[Scalar, Scalar]]:
        if value not in varying or value not in foreign:
            return [(value, 1.0) if value not in varying else (1.0, value)]
        if value.op is np.multiply:
            return [(a * b, f * g) for a, f in terms(value.args[0]) for b, g in terms(value.args[1])]
        if value.op is np.where and value.args[0] not in varying:
            condition, chosen, other = value.args
            inside = [(where(condition, a, 0.0), f) for a, f in terms(chosen)]
            return inside + [(where(condition, 0.0, a), f) for a, f in terms(other)]
        sign = {np.add: 1.0, np.subtract: -1.0}[value.op]
        return terms(value.args[0]) + [(sign * a, f) for a, f in terms(value.args[1])]

    try:
        return terms(root)
    except KeyError:
        return None


def antiderivative(law: Expression, variable: Expression, start: float) -> Expression | None:
    """∫ `law` d`variable` from `start`, point by point; or None if the law does not separate into factors.

    It does where it is a sum of functions of the variable, each times anything else, or differs by region.
    """
    (root,), (symbol,) = scalars(law), scalars(variable)
    if (terms := _separated(unchecked([root])[0], symbol)) is None:
        return None
    whole: Scalar = 0.0
    for factor, part in terms:
        if not isinstance(part, Node):
            whole += factor * part * (symbol - start)
            continue
        args = [symbol, *(leaf for leaf in walk([part]) if isinstance(leaf.op, Changeable))]
        (own,) = substitute([part], {arg.op: node(Argument(i)) for i, arg in enumerate(args)}.get)  # type: ignore[union-attr]
        whole += factor * node(_Integral(own, start), *args)
    return from_scalars([node(_CHECKED, whole, root)], (), law.mesh)  # the law's own checks still run
