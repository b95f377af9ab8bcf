"""A sparse matrix kept as the sum of its cell matrices."""

from dataclasses import dataclass

import numpy as np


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


@dataclass(frozen=True, eq=False)
class CellMatrix:
    """The matrix with the entries `entries`, shape (cells, entries of one cell), at the places `pattern`."""

    pattern: CellPattern
    entries: np.ndarray
