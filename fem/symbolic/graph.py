"""Scalar formulas as a graph in which equal subformulas are one node, and zeros and ones fold away."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from fem.batches import Points


class Operation:
    """What a node does when a plain NumPy function will not serve. One without arguments is a symbol."""

    def evaluate(self, at: Points, *values: Any) -> Any:
        """The values at a batch of points, broadcastable to (points, cells)."""
        raise NotImplementedError

    def slopes(self, node: Node) -> list[tuple[Scalar, Scalar]]:
        """The pairs (operand, derivative of the node with respect to it)."""
        raise NotImplementedError

    def spatial_derivative(self, axis: int) -> Scalar:
        """For a symbol, its derivative along a coordinate axis within a cell."""
        return 0.0

    def prepare(self, degree: int | None) -> None:
        """Called before batches are evaluated, with the degree of their quadrature if they have one."""


class Node:
    """An operation applied to other nodes and to numbers. Make one with `node`, never directly."""

    __slots__ = ("__weakref__", "args", "op", "serial")

    def __init__(self, op: Any, args: tuple[Scalar, ...]) -> None:
        self.op, self.args, self.serial = op, args, next(_serials)

    def __add__(self, other: Scalar) -> Scalar:
        return add(self, other)

    def __mul__(self, other: Scalar) -> Scalar:
        return multiply(self, other)

    def __sub__(self, other: Scalar) -> Scalar:
        return subtract(self, other)

    def __rsub__(self, other: Scalar) -> Scalar:
        return subtract(other, self)

    def __neg__(self) -> Scalar:
        return multiply(-1.0, self)

    __radd__ = __add__
    __rmul__ = __mul__


Scalar = Node | float

_serials = itertools.count()
_nodes: weakref.WeakValueDictionary[tuple, Node] = weakref.WeakValueDictionary()


def node(op: Any, *args: Scalar) -> Node:
    """The one node for `op` of `args`."""
    key = (op, *args)
    found = _nodes.get(key)
    if found is None:
        found = _nodes[key] = Node(op, args)
    return found


def _ordered(a: Scalar, b: Scalar) -> tuple[Scalar, Scalar]:
    """Numbers first, then by age, so that a + b and b + a are one node."""
    return (a, b) if getattr(a, "serial", -1) <= getattr(b, "serial", -1) else (b, a)


def add(a: Scalar, b: Scalar) -> Scalar:
    a, b = _ordered(a, b)
    if not isinstance(b, Node):
        return a + b
    return b if a == 0 else node(np.add, a, b)


def subtract(a: Scalar, b: Scalar) -> Scalar:
    if not isinstance(b, Node):
        return add(a, -b)
    return 0.0 if a is b else -b if a == 0 else node(np.subtract, a, b)


def multiply(a: Scalar, b: Scalar) -> Scalar:
    a, b = _ordered(a, b)
    if not isinstance(b, Node):
        return a * b
    if not isinstance(a, Node):
        if b.op is np.multiply and not isinstance(b.args[0], Node):
            return multiply(a * b.args[0], b.args[1])
        if a in (0, 1):
            return b if a else 0.0
    return node(np.multiply, a, b)


def divide(a: Scalar, b: Scalar) -> Scalar:
    return multiply(a, apply(np.reciprocal, b))


def power(a: Scalar, b: Scalar) -> Scalar:
    if isinstance(a, Node) and not isinstance(b, Node):
        if b in (0, 0.5, 1):
            return apply(np.sqrt, a) if b == 0.5 else a if b else 1.0
        if b in range(-8, 9):
            return divide(1.0, power(a, -b)) if b < 0 else power(a, b // 2) * power(a, b - b // 2)
    return _fold(np.power, a, b)


def where(condition: Scalar, a: Scalar, b: Scalar) -> Scalar:
    if not isinstance(condition, Node):
        return a if condition else b
    return a if a == b else node(np.where, condition, a, b)


def _fold(op: Any, *args: Scalar) -> Scalar:
    if isinstance(op, Operation) or any(isinstance(arg, Node) for arg in args):
        return node(op, *args)
    with np.errstate(all="ignore"):
        return float(op(*map(np.float64, args)))  # type: ignore[arg-type]


_SIMPLIFIED: dict[Any, Callable[..., Scalar]] = {
    np.add: add,
    np.subtract: subtract,
    np.multiply: multiply,
    np.divide: divide,
    np.power: power,
    np.float_power: power,
    np.where: where,
    np.negative: lambda a: -a,
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.square: lambda a: a * a,
}


def apply(op: Any, *args: Scalar) -> Scalar:
    """`op` of `args`, simplified."""
    return _SIMPLIFIED[op](*args) if op in _SIMPLIFIED else _fold(op, *args)


def walk(roots: Iterable[Scalar]) -> list[Node]:
    """All nodes under `roots`, each after its arguments, depth first so that few values are alive at once."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, expanded = stack.pop()
        if not isinstance(current, Node):
            continue
        if expanded:
            order.append(current)
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            stack.extend((arg, False) for arg in reversed(current.args))
    return order


def symbols(roots: Iterable[Scalar], kind: type) -> list[Any]:
    """The symbols of one class under `roots`."""
    return [current.op for current in walk(roots) if isinstance(current.op, kind)]


def substitute(roots: list[Scalar], replacement: Callable[[Any], Scalar | None]) -> list[Scalar]:
    """`roots` with every symbol replaced for which `replacement` does not return None."""
    new: dict[Scalar, Scalar] = {}
    for current in walk(roots):
        if current.args:
            new[current] = apply(current.op, *(new.get(arg, arg) for arg in current.args))
        elif (other := replacement(current.op)) is not None:
            new[current] = other
    return [new.get(root, root) for root in roots]


def dependents(roots: Iterable[Scalar], varies: Callable[[Any], bool]) -> set[Node]:
    """The nodes under `roots` that depend on a symbol for which `varies` is true."""
    found: set[Node] = set()
    for current in walk(roots):
        if any(arg in found for arg in current.args) if current.args else varies(current.op):
            found.add(current)
    return found


def split_sums(roots: list[Scalar], varies: Callable[[Any], bool]) -> list[tuple[Scalar, Scalar]]:
    """Each root as the sum of a part that varies and a part that is fixed."""
    varying = dependents(roots, varies)
    parts: dict[Scalar, tuple[Scalar, Scalar]] = {}

    def split(value: Scalar) -> tuple[Scalar, Scalar]:
        return parts.get(value, (value, 0.0)) if value in varying else (0.0, value)

    for current in walk(roots):
        if current not in varying or current.op not in (np.add, np.subtract, np.multiply):
            continue
        (a, a_fixed), (b, b_fixed) = map(split, current.args)
        if current.op is not np.multiply:
            parts[current] = apply(current.op, a, b), apply(current.op, a_fixed, b_fixed)
        elif a == 0 or b == 0:
            parts[current] = a * b_fixed + a_fixed * b, a_fixed * b_fixed
    return [split(root) for root in roots]
