"""Integrates pointwise coefficients against basis functions, batch by batch, into the cells' vectors and matrices."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from fem.elements.element import Element
from fem.forms.player import play
from fem.forms.tape import Tape
from fem.mesh.mesh import Mesh
from fem.runtime.jit import can_wait, doing_without
from fem.runtime.threads import parallel_map, thread_count
from fem.spaces.batches import Batch, Rule, Task, are_small, quadrature_rule, tasks, trimmed_table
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
    left, row = trimmed_table(*test, rules[0], facet_rows)
    right, column = trimmed_table(*trial, rules[1], False) if trial else (np.ones((1, len(rules[1].points), 1)), 0)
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
            self._batches[key], self._room = task.kept_batch(), self._room - points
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
        self.mesh, self._facet_rows, self._far = mesh, facet_rows, far
        self._entries = [entry for group in groups.values() for block in group.values() for entry in block]
        self._kept: dict[Task, Batch | None] = {}

    def keep_batches(self, shelf: Shelf) -> Self:
        self._kept = {task: shelf.batch(task) for group in self._rounds.values() for task in group}
        return self

    def add_to(self, out: np.ndarray, rows: np.ndarray | None = None) -> None:
        """`rows` gives each cell's row, where `out` holds only some cells."""

        # A system's vectors are asked for again and again, which repays a tape.
        repeated = bool(self._kept) and not self._far and self._entries[0].trial is None
        waiting = repeated and can_wait(play)
        tape = self._tape if repeated and not waiting else None

        def work(task: Task) -> None:
            batch = self._kept.get(task) or task.batch()
            if tape:
                tape.add_to(out, batch, rows)
            else:
                self._add_batch(batch, out, rows)

        with doing_without() if waiting else nullcontext():
            for group in self._rounds.values():
                entries = self._entries_each * sum(len(task.members) for task in group)
                brief = tape is not None and all(self._kept[task] for task in group)
                parallel_map(work, group, brief or (are_small(group) and entries <= _SHARED_FROM))

    @cached_property
    def _tape(self) -> Tape:
        return Tape(
            self.mesh, [(start, near(test), value) for start, test, _, value in self._entries], self._facet_rows
        )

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
