"""Integrates pointwise coefficients against basis functions, batch by batch, into the cells' vectors and matrices."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from fem.elements.element import Element
from fem.mesh.mesh import Mesh
from fem.runtime.threads import parallel_map, thread_count
from fem.spaces.batches import Batch, Rule, Task, are_small, quadrature_rule, table, tasks
from fem.spaces.kernels import add_blocks
from fem.spaces.region import Region
from fem.spaces.space import Kind
from fem.spaces.symbols import Opposite, Quantity, near
from fem.symbolic.graph import Scalar
from fem.symbolic.program import Program

Side = tuple[Element, Kind]

_LEAST_SAVING = 600
_LARGEST_TABLE = 2**20
# A basis is factored if it has more functions than this, and then takes less than this share of the work.
_FEW_FUNCTIONS, _WORTHWHILE = 20, 0.8
_RANK_TOLERANCE = 1e-13  # of the largest singular value: what lies below is rounding
_KEPT_POINTS = 250_000
_SHARED_FROM = 4_000_000  # entries


class Entry(NamedTuple):
    """∫ value × test × trial goes to the block of a cell's entries that begins at `start`. A vector has no trial."""

    start: int
    test: Quantity | Opposite
    trial: Quantity | Opposite | None
    value: Scalar


def by_facet(test: Quantity | Opposite, trial: Quantity | Opposite | None) -> bool:
    """Whether their block is stored as one for each facet, because functions of different facets never meet."""
    if trial is None or isinstance(test, Opposite) != isinstance(trial, Opposite):
        return False
    return all(
        element.facets_only and element.on_facet.sum() == element.size for element, _ in map(_side, (test, trial))
    )


@lru_cache(512)
def _basis(side: Side | None, rule: Rule, facet_only: bool) -> tuple[np.ndarray, int]:
    """A reference basis (quantities, points, functions) without the functions at its ends that are zero on a facet.

    Also the number of its first function.
    """
    if side is None:
        return np.ones((1, len(rule.points), 1)), 0
    basis = table(*side, rule)
    if not (facet_only or side[0].facets_only):
        return basis, 0
    first, last = np.flatnonzero(on_facet := side[0].on_facet[rule.facet])[[0, -1]].tolist()
    return (basis * on_facet)[:, :, first : last + 1], first


def _factored(basis: np.ndarray, wanted: bool) -> tuple[np.ndarray, np.ndarray]:
    """A basis (r, q, i) as orthonormal columns (q, p) times coefficients (p, r, i); or none, if that saves no work."""
    by_point = basis.transpose(1, 0, 2)
    points, count, size = by_point.shape
    if wanted and size > _FEW_FUNCTIONS:
        columns, sizes, _ = np.linalg.svd(by_point.reshape(points, -1), full_matrices=False)
        columns = columns[:, sizes > _RANK_TOLERANCE * sizes[0]].copy()
        if 0 < columns.shape[1] * (points + size) < _WORTHWHILE * points * size:
            return columns, (columns.T @ by_point.reshape(points, -1)).reshape(-1, count, size)
    return np.empty((0, 0)), by_point.copy() if wanted else np.empty((0, 0, 0))


@lru_cache(512)
def _tables(
    test: Side, trial: Side | None, rules: tuple[Rule, Rule], summed: bool, facet_rows: bool, apart: bool
) -> tuple[tuple[np.ndarray, ...], np.ndarray, int, int]:
    """The bases and the products of `add_blocks`, the place in a block of their first entry, and the block's width.

    The products are `summed` over the points for values that are constant in each cell. The block may be stored with
    its facets `apart`.
    """
    (left, row), (right, column) = _basis(test, rules[0], facet_rows), _basis(trial, rules[1], False)
    left, width = left * rules[0].weights[:, None], trial[0].size if trial else 1
    # One product with a table serves all cells, but takes a factor of the quantities of one side more work.
    entries, most = left.shape[2] * right.shape[2], max(len(left), len(right))
    products, depth = np.empty(0), len(left) * len(right) * left.shape[1]
    if summed or not trial or (entries * (most - 1) < _LEAST_SAVING and entries * depth < _LARGEST_TABLE):
        products = np.einsum("rqi,sqj->rsij" if summed else "rqi,sqj->rsqij", left, right, optimize=summed)
    place, width = (row * right.shape[2], right.shape[2]) if apart else (row * width + column, width)
    factors = _factored(right if len(left) > len(right) else left, products.size == 0)
    return (left.copy(), right.copy(), *factors), products.reshape(-1, entries).copy(), place, width


class Shelf:
    """Keeps batches, with their maps and values, for the integrators of one system, as long as they are few.

    On a small mesh, making a batch costs more than integrating over it.
    """

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self._batches: dict[tuple, Batch] = {}
        self._room = _KEPT_POINTS * (
            len(mesh.cells) * len(quadrature_rule(mesh.dim, degree, None).points) < _KEPT_POINTS / 2
        )

    def batch(self, task: Task) -> Batch | None:
        key = task.rule, task.far_rule, task.of_cells, task.members.tobytes() if self._room else b""
        if key not in self._batches and (points := len(task.members) * len(task.rule.points)) < self._room:
            self._batches[key], self._room = task.batch(), self._room - points
            self._batches[key].kept = {}
        return self._batches.get(key)


class Integrator:
    """Adds some entries, integrated over one measure, to an array of shape (cells, entries of one cell).

    With `facet_rows`, only the test functions that belong to a facet see the integral over it. A facet's integral goes
    to its first cell, or to its `far` one.
    """

    def __init__(
        self, mesh: Mesh, measure: Region, degree: int, entries: Iterable[Entry], facet_rows: bool, far: bool = False
    ) -> None:
        # The blocks that have the same bases are integrated together.
        groups: dict[tuple[Side, Side | None, tuple[bool, bool], bool], dict[int, list[Entry]]] = defaultdict(dict)
        for entry in sorted((entry for entry in entries if entry.value != 0), key=lambda entry: near(entry.test).index):
            beyond = isinstance(entry.test, Opposite), isinstance(entry.trial, Opposite)
            key = (
                _side(entry.test),
                _side(entry.trial) if entry.trial else None,
                beyond,
                by_facet(entry.test, entry.trial),
            )
            groups[key].setdefault(entry.start, []).append(entry)
        self._groups = [
            (*key, [(start, [_pair(entry) for entry in block]) for start, block in group.items()])
            for key, group in groups.items()
        ]
        self.program = Program(entry.value for group in groups.values() for block in group.values() for entry in block)
        # Batches with one rule never share a cell, so they can write side by side.
        self._rounds: dict[Rule | None, list[Task]] = defaultdict(list)
        self._entries_each = sum(a[0].size * b[0].size * len(blocks) for a, b, *_, blocks in self._groups if b)
        for task in tasks(mesh, measure, degree) if groups else []:
            # At a high order, even one batch of a matrix is worth sharing among the threads.
            shared = len(task.members) * self._entries_each > _SHARED_FROM and len(mesh.cells) < 2 * len(task.members)
            parts = np.array_split(task.members, min(thread_count(), len(task.members)) if shared else 1)
            self._rounds[task.far_rule if far else task.rule] += [replace(task, members=part) for part in parts]
        self._facet_rows, self._far = facet_rows, far
        self._kept: dict[Task, Batch | None] = {}

    def keep_batches(self, shelf: Shelf) -> Self:
        self._kept = {task: shelf.batch(task) for group in self._rounds.values() for task in group}
        return self

    def add_to(self, out: np.ndarray, rows: np.ndarray | None = None) -> None:
        """`rows` gives each cell's row, where `out` holds only some cells."""

        def work(task: Task) -> None:
            self._add_batch(self._kept.get(task) or task.batch(), out, rows)

        for group in self._rounds.values():
            entries = self._entries_each * sum(len(task.members) for task in group)
            parallel_map(work, group, are_small(group) and entries <= _SHARED_FROM)

    def _add_batch(self, batch: Batch, out: np.ndarray, rows: np.ndarray | None) -> None:
        results = iter([_by_cell(value, len(batch.cells)) for value in self.program(batch)])
        cells, ones = np.array(_seen(batch, self._far).cells, np.int64), np.ones((1, 1, 1, len(batch.cells)))
        cells = cells if rows is None else rows[cells]
        for test, trial, beyond, apart, blocks in self._groups:
            left, right = _seen(batch, beyond[0]), _seen(batch, beyond[1])
            straight = not (batch.curved or left.curved or right.curved)
            kinds: dict[bool, tuple[list, list, list]] = defaultdict(lambda: ([], [], []))
            for start, pairs in blocks:
                found = [next(results) for _ in pairs]
                values, all_pairs, ranges = kinds[straight and all(len(value) == 1 for value in found)]
                ranges.append((len(values), len(values) + len(found), start))
                values += found
                all_pairs += pairs
            maps = left.maps(*test), right.maps(*trial) if trial else ones, np.ascontiguousarray(batch.densities)
            sides = (test[0], left.reference_kind(test[1])), trial and (trial[0], right.reference_kind(trial[1]))
            for summed, (values, all_pairs, ranges) in kinds.items():
                bases, products, offset, width = _tables(
                    *sides, (left.rule, right.rule), summed, self._facet_rows, apart
                )
                places = np.add(ranges, (0, 0, offset))
                add_blocks(values, np.array(all_pairs), places, maps, bases, products, cells, out, width)


def _by_cell(value: float | np.ndarray, cells: int) -> np.ndarray:
    """A contiguous array of shape (points or 1, cells)."""
    if isinstance(value, float) or value.shape[-1] != cells:
        return np.full((len(np.atleast_2d(value)), cells), value, float)
    return np.ascontiguousarray(value, float)


def _pair(entry: Entry) -> tuple[int, int]:
    return near(entry.test).index, near(entry.trial).index if entry.trial else 0


def _seen(batch: Batch, far: bool) -> Batch:
    return batch.far_side() if far else batch  # type: ignore[return-value]


def _side(symbol: Quantity | Opposite) -> Side:
    return near(symbol).dofs.space.element, near(symbol).kind
