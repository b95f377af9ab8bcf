"""A sparse matrix kept as the sum of its cell matrices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.linear.vectors import AHEAD, LANES, absolute, fetch, load, load_part, store, total
from fem.runtime.jit import kernel, until_compiled
from fem.runtime.native import at
from fem.runtime.threads import parallel_map, thread_count

PLAIN_ENTRIES = 1_000_000  # of a matrix that is small enough to do without kernels
_ENTRIES_PER_THREAD = 500_000  # fewer do not repay the start of a thread


@dataclass(frozen=True, eq=False)
class CellPattern:
    """Where the entries of the cell matrices go. All cells share one local pattern, without the zero blocks.

    Attributes
    ----------
    size : int
        The order of the matrix.
    dofs : ndarray of int32, shape (cells, local dofs)
        The row and column of each local dof, or -1 for one that is left out of the matrix.
    blocks : ndarray of int64, shape (blocks, 4)
        First local row, number of rows, first local column and number of columns of each dense block. Blocks do not
        overlap. A cell's entries are its blocks one after the other, each row by row.
    centroids : ndarray, shape (cells, dim)
    groups : ndarray of int, shape (cells,)
        Cells with the same number belong in one subtree of a dissection: the children of a split cell.
    """

    size: int
    dofs: np.ndarray
    blocks: np.ndarray
    centroids: np.ndarray
    groups: np.ndarray

    def __post_init__(self) -> None:
        # The kernels check no bounds, and are compiled for these types alone.
        object.__setattr__(self, "dofs", np.require(self.dofs, np.int32, ["C", "W"]))
        object.__setattr__(self, "blocks", np.require(self.blocks, np.int64, ["C", "W"]).reshape(-1, 4))
        cells, local = self.dofs.shape
        if self.dofs.min(initial=-1) < -1 or self.dofs.max(initial=-1) >= self.size:
            raise InputError(f"The dofs of a pattern of size {self.size} must lie between -1 and {self.size - 1}.")
        if (self.blocks < 0).any() or (self.blocks[:, ::2] + self.blocks[:, 1::2] > local).any():
            raise InputError(f"The blocks of a pattern must lie within its {local} local rows and columns.")
        if len(self.centroids) != cells or len(self.groups) != cells:
            raise InputError(f"A pattern needs one centroid and one group for each of its {cells} cells.")

    def transposed(self) -> "CellPattern":
        return replace(self, blocks=self.blocks[:, [2, 3, 0, 1]])

    @property
    def width(self) -> int:
        """The number of entries of one cell."""
        return int(self.blocks[:, 1] @ self.blocks[:, 3])

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The local row and column of each entry of a cell."""
        return _places(self.blocks)


def _places(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places = [np.mgrid[i : i + m, j : j + n].reshape(2, -1) for i, m, j, n in blocks]
    rows, columns = np.hstack([np.empty((2, 0), int), *places])
    return rows, columns


@dataclass(frozen=True, eq=False)
class CellMatrix:
    """The matrix with the entries `entries`, shape (cells, entries of one cell), at the places `pattern`."""

    pattern: CellPattern
    entries: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "entries", np.require(self.entries, float, ["C", "W"]))
        shape = len(self.pattern.dofs), self.pattern.width
        if self.entries.shape != shape:
            raise InputError(f"The entries have shape {self.entries.shape}, but their pattern needs {shape}.")

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.products(x, 1)[0]

    def magnitudes(self, x: np.ndarray) -> np.ndarray:
        """The sum over the cells of ``|A_K| |x|``, shape (size,): the scale of the rounding error in ``A @ x``."""
        return self.products(x)[1]

    @property
    def whole_pattern(self) -> CellPattern:
        """That of all the cells, of which a subclass may hold only some."""
        return self.pattern

    def transposed(self) -> "CellMatrix":
        """Its blocks are transposed in place, to save memory, so this matrix is no longer valid."""
        rows, columns = self.pattern.places()
        block = np.repeat(np.arange(len(self.pattern.blocks)), self.pattern.blocks[:, 1] * self.pattern.blocks[:, 3])
        order = np.lexsort((rows, columns, block))
        parts = np.array_split(self.entries, 1 + self.entries.size // _ENTRIES_PER_THREAD)
        parallel_map(lambda part: np.copyto(part, part.take(order, axis=1)), parts)
        return replace(self, pattern=self.pattern.transposed())

    def diagonal_of(self, cells: np.ndarray) -> np.ndarray:
        """What some cells of the whole pattern add to the diagonal, shape (size,)."""
        diagonal = np.zeros(self.pattern.size + 1)
        if len(cells):
            rows, columns = self.pattern.places()
            (places,) = np.nonzero(rows == columns)
            dofs, entries = self.pattern.dofs[cells[:, None], rows[places]], self.entries[cells[:, None], places]
            np.add.at(diagonal, dofs.ravel(), entries.ravel())
        return diagonal[:-1]

    def to_sparse(self) -> Any:
        """The assembled matrix, as a ``scipy.sparse.csr_array``."""
        from scipy.sparse import csr_array

        rows, columns, values = terms_by_place(self.pattern.dofs, self.pattern.blocks, self.entries)
        return csr_array((values, (rows, columns)), shape=(self.pattern.size,) * 2)

    def products(self, x: np.ndarray, count: int = 2) -> np.ndarray:
        """The first `count` of ``A @ x`` and its magnitudes, in one pass over the entries, shape (count, size)."""
        x = np.require(x, float, ["C", "W"])
        if x.shape != (self.pattern.size,):
            raise InputError(f"A vector of shape {x.shape} does not fit a matrix of order {self.pattern.size}.")
        return self.sweep(_multiply, x, count)

    def sweep(self, work: Callable[..., None], given: np.ndarray, results: int = 2) -> np.ndarray:
        """Let each thread run `work` on its cells into so many vectors of its own, and add those up."""
        pattern, cells = self.pattern, len(self.entries)
        count = max(1, min(thread_count(), self.entries.size // max(_ENTRIES_PER_THREAD, 4 * pattern.size)))

        def share(part: int) -> np.ndarray:
            own, result = slice(cells * part // count, cells * (part + 1) // count), np.zeros((results, pattern.size))
            work(pattern.dofs[own], pattern.blocks, self.entries[own], given, result)
            return result

        whole, *others = parallel_map(share, range(count))
        for other in others:
            whole += other
        return whole


def terms_by_place(dofs: np.ndarray, blocks: np.ndarray, entries: np.ndarray) -> tuple[np.ndarray, ...]:
    """The row, the column and the value of each entry that is in the matrix."""
    rows, columns = (dofs[:, local] for local in _places(blocks))
    kept = (rows >= 0) & (columns >= 0) & (entries != 0)
    return rows[kept], columns[kept], entries[kept]


def _plain_multiply(
    dofs: np.ndarray, blocks: np.ndarray, entries: np.ndarray, x: np.ndarray, result: np.ndarray
) -> None:
    local, sums, start = np.append(x, 0)[dofs][:, :, None], np.zeros((len(result), *dofs.shape, 1)), 0
    for row, rows, column, columns in blocks.tolist():
        block = entries[:, start : (start := start + rows * columns)].reshape(-1, rows, columns)
        part = local[:, column : column + columns]
        sums[0, :, row : row + rows] += block @ part
        if len(result) == 2:
            sums[1, :, row : row + rows] += abs(block) @ abs(part)
    result += [np.bincount(dofs.ravel() + 1, part.ravel(), len(x) + 1)[1:] for part in sums]


@until_compiled(_plain_multiply, PLAIN_ENTRIES)
@kernel
def _multiply(dofs: np.ndarray, blocks: np.ndarray, entries: np.ndarray, x: np.ndarray, result: np.ndarray) -> None:
    """Add the product to the first row of `result`, and its magnitudes to the second, if there is one."""
    count, wanted = dofs.shape[1], len(result) == 2
    room = np.zeros(count * (1 + 2 * LANES) + LANES)
    aligned = -np.int64(room.ctypes.data) // 8 % LANES  # registers are stored fastest within a cache line
    source, products, sizes = at(x, 0), at(result, 0), at(result, len(x))
    for cell in range(len(dofs)):
        sums = at(room, aligned)  # within the loop, which keeps the room alive
        magnitudes, local = at(sums, LANES * count), at(sums, 2 * LANES * count)
        own, values = at(dofs, cell * count), at(entries, cell * entries.shape[1])
        for i in range(count):
            local[i] = source[own[i]] if own[i] >= 0 else 0.0
        for block in range(len(blocks)):
            top, height, left, width = blocks[block, 0], blocks[block, 1], blocks[block, 2], blocks[block, 3]
            for j in range(0, width, LANES):
                factors, row = load_part(at(local, left + j), 0, width - j), at(values, j)
                for i in range(LANES * top, LANES * (top + height), LANES):
                    fetch(row, AHEAD)
                    terms, row = load_part(row, 0, width - j) * factors, at(row, width)
                    store(at(sums, i), load(at(sums, i)) + terms)
                    if wanted:
                        store(at(magnitudes, i), load(at(magnitudes, i)) + absolute(terms))
            values = at(values, height * width)
        _empty_into(products, own, sums, count)
        if wanted:
            _empty_into(sizes, own, magnitudes, count)


@kernel
def _empty_into(vector: Any, dofs: Any, sums: Any, count: int) -> None:
    for i in range(count):
        if dofs[i] >= 0:
            vector[dofs[i]] += total(load(at(sums, LANES * i)))
        store(at(sums, LANES * i), 0.0)
