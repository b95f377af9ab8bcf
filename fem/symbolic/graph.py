"""Scalar formulas as a graph in which equal subformulas are one node, and zeros and ones fold away."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np


class Operation:
    """What a node does when a plain NumPy function will not serve. One without arguments is a symbol."""

    def evaluate(self, at: Any, *values: Any) -> Any:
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

    def inputs(self) -> list:
        """What a symbol reads that may change: objects whose array `values` is then replaced."""
        return []


class Identity(Operation):
    """The value of its first argument, with a check or a mark that a subclass adds."""

    def evaluate(self, at: Any, *values: Any) -> Any:
        return values[0]

    def slopes(self, node: Node) -> list[tuple[Scalar, Scalar]]:
        return [(node.args[0], 1.0)]


@dataclass(frozen=True)
class Argument(Operation):
    """A symbol for one of the `arguments` that it is evaluated at, which need be no points of a mesh."""

    index: int

    def evaluate(self, at: Any, *values: Any) -> Any:
        return at.arguments[self.index]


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
    for root, other in ((a, b), (b, a)):
        if root.op in _SQUARES and (rest := _without(other, root)) is not None:
            return multiply(rest, _SQUARES[root.op](*root.args))
    return node(np.multiply, a, b)


# These have a kink at zero that their squares have not, so derivatives must see the square.
_SQUARES: dict[Any, Callable[..., Scalar]] = {
    np.sqrt: lambda a: a,
    np.absolute: lambda a: a * a,
    np.hypot: lambda a, b: a * a + b * b,
}


def _without(product: Scalar, factor: Node, depth: int = 3) -> Scalar | None:
    """The other factors of a `product`, if `factor` is among them."""
    if product is factor:
        return 1.0
    if depth and isinstance(product, Node) and product.op is np.multiply:
        for first, second in (product.args, product.args[::-1]):
            if (rest := _without(first, factor, depth - 1)) is not None:
                return multiply(rest, second)
    return None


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
    path: list[Node] = []
    pending = [iter(roots)]
    while pending:
        for current in pending[-1]:
            if current not in seen and isinstance(current, Node):
                seen.add(current)
                path.append(current)
                pending.append(iter(current.args))
                break
        else:
            pending.pop()
            if path:
                order.append(path.pop())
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


def unchecked(roots: list[Scalar]) -> list[Scalar]:
    """`roots` without their checks and marks."""
    new: dict[Scalar, Scalar] = {}
    for current in walk(roots):
        if args := [new.get(arg, arg) for arg in current.args]:
            new[current] = args[0] if isinstance(current.op, Identity) else apply(current.op, *args)
    return [new.get(root, root) for root in roots]


def dependents(roots: Iterable[Scalar], varies: Callable[[Any], bool]) -> set[Node]:
    """The nodes under `roots` that depend on a symbol for which `varies` is true."""
    found: set[Node] = set()
    for current in walk(roots):
        if any(arg in found for arg in current.args) if current.args else varies(current.op):
            found.add(current)
    return found


def is_affine(roots: list[Scalar], varies: Callable[[Any], bool]) -> bool:
    """Whether `roots` are, by their structure, of degree one at most in the symbols that vary."""
    varying = dependents(roots, varies)
    for current in varying:
        moving = [arg in varying for arg in current.args]
        if current.op is np.multiply:
            fine = not all(moving)
        elif current.op is np.where:
            fine = not moving[0]
        elif isinstance(current.op, Identity):
            fine = not any(moving[1:])
        else:
            fine = not moving or current.op in (np.add, np.subtract)
        if not fine:
            return False
    return True


def magnitudes(roots: list[Scalar], floor: Callable[[Any], Scalar] = lambda symbol: 0.0) -> list[Scalar]:
    """What `roots` would be if nothing in their sums and products cancelled, with a `floor` added to each symbol."""
    sizes: dict[Scalar, Scalar] = {}

    def size(value: Scalar) -> Scalar:
        return sizes[value] if value in sizes else apply(np.absolute, value)

    for current in walk(roots):
        if not current.args:
            sizes[current] = size(current) + floor(current.op)
        elif current.op in (np.add, np.subtract, np.multiply):
            sizes[current] = apply(np.multiply if current.op is np.multiply else np.add, *map(size, current.args))
    return [size(root) for root in roots]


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
