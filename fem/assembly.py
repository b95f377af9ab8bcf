"""Integrates pointwise coefficients against basis functions, batch by batch, into the cells' vectors and matrices."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fem.batches import Batch, Rule, Task, table, tasks
from fem.elements.element import Element
from fem.kernels import contract
from fem.measures import Measure
from fem.mesh.mesh import Mesh
from fem.symbolic.graph import Scalar
from fem.symbolic.program import Program
from fem.symbolic.symbols import Kind, Quantity
from fem.threads import parallel_map

Side = tuple[Element, Kind]


class Entry(NamedTuple):
    """∫ value × test × trial goes to the block of a cell's entries that begins at `start`. A vector has no trial."""

    start: int
    test: Quantity
    trial: Quantity | None
    value: Scalar


@lru_cache(256)
def _products(test: Side, trial: Side | None, rule: Rule, summed: bool, facet_rows: bool) -> np.ndarray:
    """Weighted products of the reference bases, shape (r s q, i j); summed over q for cellwise constant values."""
    left = table(*test, rule) * rule.weights[:, None]
    if facet_rows:
        left = left * test[0].on_facet[rule.facet]
    right = table(*trial, rule) if trial else np.ones((1, len(rule.points), 1))
    products = np.einsum("rqi,sqj->rsij" if summed else "rqi,sqj->rsqij", left, right)
    return np.ascontiguousarray(products.reshape(-1, left.shape[2] * right.shape[2]))


class Integrator:
    """Adds some entries, integrated over one measure, to an array of shape (cells, entries of one cell).

    With `facet_rows`, only the test functions that belong to a facet see the integral over it.
    """

    def __init__(self, mesh: Mesh, measure: Measure, degree: int, entries: Iterable[Entry], facet_rows: bool) -> None:
        groups: dict[tuple[int, Side, Side | None], list[Entry]] = defaultdict(list)
        for entry in entries:
            if entry.value != 0:
                groups[entry.start, _side(entry.test), _side(entry.trial) if entry.trial else None].append(entry)
        self._groups = [
            (*key, np.array([(e.test.index, e.trial.index if e.trial else 0) for e in group]))
            for key, group in groups.items()
        ]
        self._program = Program(entry.value for group in groups.values() for entry in group)
        self._tasks = list(tasks(mesh, measure, degree)) if groups else []
        self._facet_rows = facet_rows

    def add_to(self, out: np.ndarray, rows: np.ndarray | None = None) -> None:
        """`rows` gives each cell's row, where `out` holds only some cells."""

        def work(task: Task) -> None:
            self._add_batch(task.batch(), out, rows)

        # Batches of one rule never share a cell, so they can write side by side.
        for rule in dict.fromkeys(task.rule for task in self._tasks):
            parallel_map(work, [task for task in self._tasks if task.rule is rule])

    def _add_batch(self, batch: Batch, out: np.ndarray, rows: np.ndarray | None) -> None:
        results = iter(self._program(batch))
        cells, ones = np.array(batch.cells, np.int64), np.ones((1, 1, len(batch.cells)))
        cells = cells if rows is None else rows[cells]
        for start, test, trial, pairs in self._groups:
            values = [next(results) for _ in pairs]
            summed = all(isinstance(value, float) or len(value) == 1 for value in values)
            stacked = np.empty((len(values), 1 if summed else batch.shape[0], len(cells)))
            for row, value in zip(stacked, values, strict=True):
                row[...] = value
            products = _products(test, trial, batch.rule, summed, self._facet_rows)
            trial_maps = batch.maps(*trial) if trial else ones
            contract(stacked, pairs, batch.maps(*test), trial_maps, batch.measures, products, cells, out, start)


def _side(quantity: Quantity) -> Side:
    return quantity.dofs.space.element, quantity.kind
