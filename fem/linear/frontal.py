"""The multifrontal preconditioner: dense LU factorisations up the dissection tree, fed by the cell matrices."""

from functools import partial

import numpy as np

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.dissection import Dissection
from fem.linear.fronts import factorise_nodes
from fem.linear.memory import free_bytes, shortage
from fem.linear.preconditioner import Preconditioner, ZeroPivot
from fem.linear.schedule import Branch, Wave, peak_bytes, plan
from fem.linear.substitution import PIVOTS, REMAINDER, SHORT, SHORT_COLUMN, SIZE, backward, forward
from fem.linear.vectors import LANES
from fem.runtime.threads import blas_threads, parallel_map, thread_count

_SINGLE_FROM = 1e7  # entries of the factors, from which they are stored in single precision
_SOONER = 10  # by this factor for solves that need only a digit or two, and so no further iteration
# The substitutions that a factorisation costs, from which it is computed in single precision too: in 2D, and in 3D.
# A plane mesh of the same cost is much finer, and its factors lose more digits.
_HASTY_FROM = 120, 25
_SHORT_FROM = 150  # rows of a front whose factors, computed so, are stored in 16 bits; the small ones need more digits
_THREADED_SUBSTITUTION = 3.2e7  # bytes in a wave
_PERMUTED_AT_ONCE = 100_000  # numbers; fewer are not worth a thread
_DELAY_ALLOWANCE = 1.12  # on the predicted memory
# Pivots below this share of their column are delayed. A matrix without zero diagonal blocks seldom needs that, and with
# strong convection or in physical units the strict value would fill its factors, so it gets the lenient one first.
_STRICT, _LENIENT = 0.003, 1e-7


def _permute(vector: np.ndarray, order: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Nearly every access misses the cache, so on one thread this would take a quarter of a substitution."""

    def work(start: int) -> None:
        part = slice(start, start + _PERMUTED_AT_ONCE)
        vector.take(order[part], out=out[part], mode="clip")

    if len(order) > _PERMUTED_AT_ONCE:
        parallel_map(work, range(0, len(order), _PERMUTED_AT_ONCE))
    else:
        work(0)
    return out


class Frontal(Preconditioner):
    """Computes in double precision, and stores large factors in single precision unless `exact` is set.

    That halves the memory and the time of a substitution, and costs GMRES about one more iteration. If it is
    `hasty`, it computes the costliest factors in single precision too, for half the time and a few iterations more.
    """

    name = "frontal"

    def __init__(
        self, pattern: CellPattern, tree: Dissection, exact: bool = False, hasty: bool = True, rough: bool = False
    ) -> None:
        self._pattern, self._tree, self._threads = pattern, tree, thread_count()
        on_diagonal = pattern.blocks[pattern.blocks[:, 0] == pattern.blocks[:, 2], 1].sum()
        self._threshold = _STRICT if exact or on_diagonal < pattern.dofs.shape[1] else _LENIENT
        self._waves = plan(tree, self._threads)
        branches = [branch for wave in self._waves for branch in wave.branches]
        entries = sum(branch.entries for branch in branches)
        # With tiny cells single precision is likely to fail, so it is tried only to save memory.
        exact = exact or (len(tree.tiny) > 0 and 2 * peak_bytes(self._waves, self._threads, 8) < free_bytes())
        self.exact = bool(exact or entries * (_SOONER if rough else 1) < _SINGLE_FROM)
        self._type = np.dtype(np.float64 if self.exact else np.float32)
        # A substitution is bound by memory: the BLAS does about five operations in the time that it reads a byte.
        self.cost = sum(branch.operations for branch in branches) / (5 * self._type.itemsize * entries + 1)
        hasty = hasty and self.cost > _HASTY_FROM[pattern.centroids.shape[1] == 3]
        self._work = self._type if hasty else np.dtype(np.float64)
        # The zero blocks of the cell matrices leave zeros in the leaves' factors, which are not stored.
        density = pattern.width / max(1, pattern.dofs.shape[1]) ** 2
        zeros = max(0, 0.65 - density) * tree.costs()[0][tree.firsts == np.arange(len(tree.firsts))].sum()
        width = self._type.itemsize * (1 - zeros / (entries + 1))
        short = (self._work.itemsize == 4) & (tree.sizes() >= _SHORT_FROM)
        width *= 1 - (1 - SHORT_COLUMN / LANES) * tree.costs()[0][short].sum() / (entries + 1)
        self.cost *= self._type.itemsize / width  # a substitution reads less for it, and a factorisation does not
        self.needed_bytes = _DELAY_ALLOWANCE * peak_bytes(self._waves, self._threads, width, self._work.itemsize)
        self._table = np.zeros((len(tree.firsts), REMAINDER + 1), np.int64)
        self._table[:, SHORT] = short
        # By the last node of each branch: its L, U, labels, rows of the table and room for a front; its remainder; and
        # the bytes that it holds.
        self._factors: dict[int, list[np.ndarray]] = {}
        self._remainders: dict[int, np.ndarray] = {}
        self._held: dict[int, float] = {}
        self.factor_bytes = 0

    def build(self, matrix: CellMatrix, scales: np.ndarray, shift: np.ndarray, free: float) -> None:
        pattern = matrix.pattern
        self.release()
        arrays = pattern.dofs, pattern.blocks, matrix.entries, scales, shift[self._tree.order], self._threshold
        work = partial(self._factorise_branch, arrays, free)
        try:
            for wave in self._waves:
                with blas_threads(self._threads):
                    for branch in wave.branches[: wave.alone]:
                        work(branch)
                parallel_map(work, wave.branches[wave.alone :])
            if self._table[:, PIVOTS].sum() < pattern.size:
                raise ZeroPivot
        except BaseException as error:
            self.release()
            if isinstance(error, MemoryError):
                raise shortage(self.name, pattern.size, max(self.needed_bytes, free), free) from error
            raise
        self._remainders.clear()
        self.factor_bytes = sum(array.nbytes for arrays in self._factors.values() for array in arrays[:3])

    def apply(self, rhs: np.ndarray) -> np.ndarray:
        size = len(rhs)
        y, x = np.empty(size + max(len(wave.borders) for wave in self._waves)), np.empty(size)
        _permute(rhs, self._tree.order, y[:size])
        for wave in self._waves:
            y[size:] = 0
            self._sweep(wave, y)
            np.add.at(y, wave.borders, y[size : size + len(wave.borders)].copy())
        for wave in reversed(self._waves):
            self._sweep(wave, y, x)
        return _permute(x, self._tree.numbers, y[:size])

    def more_careful(self) -> Preconditioner | None:
        return Frontal(self._pattern, self._tree, hasty=False) if self._work.itemsize == 4 else None

    def in_double_precision(self) -> Preconditioner:
        twin = Frontal(self._pattern, self._tree, exact=True)
        twin._threshold = self._threshold
        return twin

    def release(self) -> None:
        self._factors, self._remainders, self._held, self.factor_bytes = {}, {}, {}, 0

    def _sweep(self, wave: Wave, *vectors: np.ndarray) -> None:
        step = backward if (back := len(vectors) > 1) else forward

        def sweep(branch: Branch) -> None:
            lower, upper, labels, table, room = self._factors[branch.last]
            step(table, upper if back else lower, labels, room, *vectors)

        if self._type.itemsize * sum(branch.entries for branch in wave.branches) > _THREADED_SUBSTITUTION:
            parallel_map(sweep, wave.branches)
        else:
            for branch in wave.branches:
                sweep(branch)

    def _factorise_branch(self, matrix: tuple, free: float, branch: Branch) -> None:
        t, table, first, last = self._tree, self._table, branch.first, branch.last
        tree = t.firsts, t.own_starts, t.borders, t.border_starts, t.cells, t.ranges, t.numbers
        arrays = [np.empty(0, kind) for kind in (self._work, self._type, self._type, np.int32)]
        used, needed = np.zeros((2, 4), np.int64)
        # Delayed pivots make the sizes uncertain, but pages that are never touched cost nothing.
        guess = np.array([branch.work, branch.entries / 2, branch.entries / 2, branch.labels])
        node = first
        while True:
            work = arrays[0]
            node = factorise_nodes(first, node, last, branch.spill, tree, matrix, table, *arrays, used, needed)
            if node > last:
                break
            self._held[last] = float(np.maximum(needed, guess) @ [array.itemsize for array in arrays])
            if (total := sum(list(self._held.values()))) > free:
                raise shortage(self.name, len(t.order), max(total, self.needed_bytes), free)
            for k, old in enumerate(arrays):
                if needed[k] > len(old):
                    arrays[k] = np.empty(needed[k] if first == last else int(1.5 * max(needed[k], guess[k])), old.dtype)
                    arrays[k][: used[k]] = old[: used[k]]
            table[first:node, REMAINDER] += arrays[0].ctypes.data - work.ctypes.data
        for array, length in zip(arrays, np.add(used, (0, LANES, LANES, 0)), strict=True):
            array.resize(length, refcheck=False)
        table[last, REMAINDER] = work.ctypes.data
        own = table[first : last + 1]
        self._factors[last], self._remainders[last] = [*arrays[1:], own, np.zeros(own[:, SIZE].max() + LANES)], work
        self._held[last] = sum(array.nbytes for array in arrays)
        for child in branch.children:
            self._held[child] -= self._remainders.pop(child).nbytes
