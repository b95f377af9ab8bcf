"""Evaluates a graph on a batch of points, one NumPy call a node."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fem.symbolic.graph import Node, Operation, Scalar, walk

if TYPE_CHECKING:
    from fem.batches import Points


class Program:
    """The steps that compute `roots`. Calling it is safe from several threads at once."""

    def __init__(self, roots: Iterable[Scalar], degree: int | None = None) -> None:
        roots = list(roots)
        nodes = walk(roots)
        slots: dict[Scalar, int] = {}
        for value in (*roots, *(arg for current in nodes for arg in current.args)):
            slots.setdefault(value, len(slots))
        self._start = [None if isinstance(value, Node) else float(value) for value in slots]
        self._results = [slots[root] for root in roots]
        self._steps = []
        needed_later = set(self._results)
        for current in reversed(nodes):
            args = [slots[arg] for arg in current.args]
            special = isinstance(current.op, Operation)
            function = current.op.evaluate if special else current.op
            self._steps.append((function, special, args, slots[current], set(args) - needed_later))
            needed_later.update(args)
            if special:
                current.op.prepare(degree)
        self._steps.reverse()

    def __call__(self, at: Points) -> list[Any]:
        """Each root as a number, or as an array of shape (points, cells) or (1, cells)."""
        values: list[Any] = self._start.copy()
        with np.errstate(all="ignore"):
            for function, special, args, result, finished in self._steps:
                operands = [values[arg] for arg in args]
                values[result] = function(at, *operands) if special else function(*operands)
                for slot in finished:
                    values[slot] = None
        return [values[slot] for slot in self._results]

    def stacked(self, at: Points) -> np.ndarray:
        """All roots, shape (roots, points, cells)."""
        out = np.empty((len(self._results), *at.shape))
        for row, value in zip(out, self(at), strict=True):
            row[...] = value
        return out
