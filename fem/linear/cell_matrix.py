"""A sparse matrix kept as the sum of its cell matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.jit import kernel
from fem.threads import parallel_map, thread_count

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

    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The local row and column of each entry of a cell."""
        places = [np.mgrid[i : i + m, j : j + n].reshape(2, -1) for i, m, j, n in self.blocks]
        rows, columns = np.hstack([np.empty((2, 0), int), *places])
        return rows, columns


@dataclass(frozen=True, eq=False)
class CellMatrix:
    """The matrix with the entries `entries`, shape (cells, entries of one cell), at the places `pattern`."""

    pattern: CellPattern
    entries: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "entries", np.require(self.entries, float, ["C", "W"]))
        shape = len(self.pattern.dofs), int(self.pattern.blocks[:, 1] @ self.pattern.blocks[:, 3])
        if self.entries.shape != shape:
            raise InputError(f"The entries have shape {self.entries.shape}, but their pattern needs {shape}.")

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self._products(x)[0]

    def magnitudes(self, x: np.ndarray) -> np.ndarray:
        """The sum over the cells of ``|A_K| |x|``, shape (size,): the scale of the rounding error in ``A @ x``."""
        return self._products(x)[1]

    def to_sparse(self) -> Any:
        """The assembled matrix, as a ``scipy.sparse.csr_array``."""
        from scipy.sparse import csr_array

        rows, columns = (self.pattern.dofs[:, local] for local in self.pattern._places())
        kept = (rows >= 0) & (columns >= 0) & (self.entries != 0)
        return csr_array((self.entries[kept], (rows[kept], columns[kept])), shape=(self.pattern.size,) * 2)

    def _products(self, x: np.ndarray) -> np.ndarray:
        """``A @ x`` and its magnitudes in one pass over the entries, shape (2, size)."""
        x = np.require(x, float, ["C", "W"])
        if x.shape != (self.pattern.size,):
            raise InputError(f"A vector of shape {x.shape} does not fit a matrix of order {self.pattern.size}.")
        return self._sweep(_multiply, np.add, x)

    def _sweep(self, work: Callable[..., None], combine: np.ufunc, *vectors: np.ndarray) -> np.ndarray:
        """Let each thread run `work` on its cells into two vectors of its own, and combine those."""
        pattern, cells = self.pattern, len(self.entries)
        count = max(1, min(thread_count(), self.entries.size // max(_ENTRIES_PER_THREAD, 4 * pattern.size)))

        def sweep(part: int) -> np.ndarray:
            own, result = slice(cells * part // count, cells * (part + 1) // count), np.zeros((2, pattern.size))
            work(pattern.dofs[own], pattern.blocks, self.entries[own], *vectors, result)
            return result

        total, *others = parallel_map(sweep, range(count))
        for other in others:
            combine(total, other, out=total)
        return total


@kernel
def _multiply(dofs: np.ndarray, blocks: np.ndarray, entries: np.ndarray, x: np.ndarray, result: np.ndarray) -> None:
    local = np.empty(dofs.shape[1])
    for cell in range(len(dofs)):
        for i in range(len(local)):
            local[i] = x[dofs[cell, i]] if dofs[cell, i] >= 0 else 0.0
        at = 0
        for block in range(len(blocks)):
            first, width = blocks[block, 2], blocks[block, 3]
            for i in range(blocks[block, 0], blocks[block, 0] + blocks[block, 1]):
                row = dofs[cell, i]
                if row >= 0:
                    total = magnitude = 0.0
                    for j in range(width):
                        # Unsigned indices cannot wrap round, which lets the loop be vectorised.
                        term = entries[cell, np.uint64(at + j)] * local[np.uint64(first + j)]
                        total += term
                        magnitude += abs(term)
                    result[0, row] += total
                    result[1, row] += magnitude
                at += width
