"""Equilibration of the rows and columns of a cell matrix."""

import numpy as np

from fem.errors import SingularError
from fem.jit import kernel
from fem.linear.cell_matrix import CellMatrix

_MOST_SWEEPS = 12


def equilibrate(matrix: CellMatrix) -> np.ndarray:
    """Scales for the rows and the columns, shape (2, size), that bring the absolute sum of each near to one.

    This is Ruiz's iteration. The scales are powers of two, so they add no rounding error.
    """
    scales = np.ones((2, matrix.pattern.size))
    for _ in range(_MOST_SWEEPS):
        sums = matrix._sweep(_absolute_sums, np.add, scales)
        if not np.isfinite(sums).all():
            raise SingularError(
                "The matrix has entries that are not finite. Check that every coefficient and law is finite on the "
                "whole domain, and at the current iterate."
            )
        if not sums.all():
            raise SingularError(
                f"The matrix is singular: {np.count_nonzero(~sums.all(axis=0))} of its unknowns have a row or a "
                "column of zeros. Check that no coefficient vanishes and that every unknown has an equation."
            )
        scales /= np.sqrt(sums)
        if sums.min() > 0.25 and sums.max() < 4:
            break
    return np.ldexp(1.0, np.frexp(scales)[1])


@kernel
def _absolute_sums(
    dofs: np.ndarray, blocks: np.ndarray, entries: np.ndarray, scales: np.ndarray, sums: np.ndarray
) -> None:
    column_scales, column_sums = np.empty(dofs.shape[1]), np.empty(dofs.shape[1])
    for cell in range(len(dofs)):
        for i in range(dofs.shape[1]):
            column_scales[i] = scales[1, dofs[cell, i]] if dofs[cell, i] >= 0 else 0.0
            column_sums[i] = 0.0
        at = 0
        for block in range(len(blocks)):
            first, width = blocks[block, 2], blocks[block, 3]
            for i in range(blocks[block, 0], blocks[block, 0] + blocks[block, 1]):
                row = dofs[cell, i]
                if row >= 0:
                    scale, total = scales[0, row], 0.0
                    for j in range(width):
                        term = abs(entries[cell, np.uint64(at + j)]) * scale * column_scales[np.uint64(first + j)]
                        total += term
                        column_sums[np.uint64(first + j)] += term
                    sums[0, row] += total
                at += width
        for i in range(dofs.shape[1]):
            if dofs[cell, i] >= 0:
                sums[1, dofs[cell, i]] += column_sums[i]
