"""Evaluates a graph on a batch of points, one NumPy call a node."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from fem.symbolic.graph import Node, Operation, Scalar, walk


class Program:
    """The steps that compute `roots`. Calling it is safe from several threads at once.

    Points that are `kept` for many calls remember the values that depend on no field and no constant.
    """

    def __init__(self, roots: Iterable[Scalar], degree: int | None = None, prepare: bool = True) -> None:
        roots = list(roots)
        self._nodes = nodes = walk(roots)
        self._slots: dict[Scalar, int] = {}
        for value in (*roots, *(arg for current in nodes for arg in current.args)):
            self._slots.setdefault(value, len(self._slots))
        self._start = [None if isinstance(value, Node) else float(value) for value in self._slots]
        self._results = [self._slots[root] for root in roots]
        self._special, self._degree = [current.op for current in nodes if isinstance(current.op, Operation)], degree
        if prepare:
            self.prepare()

    def _steps(self, nodes: list[Node], needed_later: set[int]) -> list[tuple]:
        steps = []
        for current in reversed(nodes):
            args = [self._slots[arg] for arg in current.args]
            special = isinstance(current.op, Operation)
            function = current.op.evaluate if special else current.op
            steps.append((function, special, args, self._slots[current], tuple(set(args) - needed_later)))
            needed_later.update(args)
        return steps[::-1]

    @cached_property
    def _all_steps(self) -> list[tuple]:
        return self._steps(self._nodes, set(self._results))

    @cached_property
    def _fixed_and_changing(self) -> tuple[list[tuple], list[tuple]]:
        changing: set[Scalar] = set()
        for current in self._nodes:
            if not changing.isdisjoint(current.args) or (isinstance(current.op, Operation) and current.op.inputs()):
                changing.add(current)
        needed = set(self._results)
        later = self._steps([current for current in self._nodes if current in changing], needed)
        return self._steps([current for current in self._nodes if current not in changing], needed), later

    def prepare(self) -> None:
        """Bring up to date what is computed from other fields, such as their means."""
        for op in self._special:
            op.prepare(self._degree)

    def __call__(self, at: Any) -> list[Any]:
        """Each root as a number, or as an array of shape (points, cells) or (1, cells)."""
        if (kept := getattr(at, "kept", None)) is None:
            values = _run(self._all_steps, self._start, at)
        else:
            fixed, changing = self._fixed_and_changing
            if self not in kept:
                kept[self] = _run(fixed, self._start, at)
            values = _run(changing, kept[self], at)
        return [values[slot] for slot in self._results]

    def stacked(self, at: Any) -> np.ndarray:
        """All roots, shape (roots, points, cells)."""
        out = np.empty((len(self._results), *at.shape))
        for row, value in zip(out, self(at), strict=True):
            row[...] = value
        return out


def _run(steps: list[tuple], start: list[Any], at: Any) -> list[Any]:
    values = start.copy()
    with np.errstate(all="ignore"):
        for function, special, args, result, finished in steps:
            if special:
                values[result] = function(at, *[values[arg] for arg in args])
            elif len(args) == 2:
                values[result] = function(values[args[0]], values[args[1]])
            else:
                values[result] = function(*[values[arg] for arg in args])
            for slot in finished:
                values[slot] = None
    return values


class Watch:
    """Tells whether the fields and constants under some `roots` have changed since `note`. At first they have."""

    def __init__(self, roots: Iterable[Scalar]) -> None:
        ops = [current.op for current in walk(roots) if isinstance(current.op, Operation)]
        self.inputs = list(dict.fromkeys(holder for op in ops for holder in op.inputs()))
        self._seen: list | None = None

    def changed(self) -> bool:
        return self._seen is None or any(a.values is not b for a, b in zip(self.inputs, self._seen, strict=True))

    def reads(self, roots: Iterable[Scalar]) -> bool:
        """Whether any of the inputs under these `roots` is among its own."""
        return not set(self.inputs).isdisjoint(Watch(roots).inputs)

    def note(self) -> None:
        self._seen = [holder.values for holder in self.inputs]
