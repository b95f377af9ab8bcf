"""Equilibration of the rows and columns of a cell matrix."""

import numpy as np

from fem.errors import SingularError
from fem.linear.cell_matrix import PLAIN_ENTRIES, CellMatrix, terms_by_place
from fem.linear.vectors import AHEAD, LANES, absolute, fetch, load, load_part, store, total
from fem.runtime.jit import kernel, until_compiled
from fem.runtime.native import at

_MOST_SWEEPS = 12


def equilibrate(matrix: CellMatrix, start: np.ndarray | None = None) -> np.ndarray:
    """Scales for the rows and the columns, shape (2, size), that bring the absolute sum of each near to one.

    This is Ruiz's iteration. The scales are powers of two, so they add no rounding error.
    """
    scales = np.ones((2, matrix.pattern.size)) if start is None else start
    for _ in range(_MOST_SWEEPS):
        sums = matrix.sweep(_absolute_sums, scales)
        require_regular(sums)
        scales /= np.sqrt(sums)
        if sums.min() > 0.25 and sums.max() < 4:
            break
    return np.ldexp(1.0, np.frexp(scales)[1])


def diagonal_scales(matrix: CellMatrix) -> np.ndarray:
    """Scales that make the diagonal one, and then the rows and columns of the constraints, which have none.

    Ruiz's iteration hardly sees a viscous block that the units make tiny beside the pressure's, but this start does.
    It is not the first choice, since it misleads where the diagonal is rightly tiny, as in some mixed schemes.
    """
    diagonal = abs(matrix.diagonal_of(np.arange(len(matrix.whole_pattern.dofs))))
    scales = np.tile(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1)), (2, 1))
    if not diagonal.all():
        require_regular(sums := matrix.sweep(_absolute_sums, scales))
        scales /= np.where(diagonal > 0, 1, sums)
    return scales


def require_regular(sums: np.ndarray) -> None:
    """`sums` has one or more measures of each unknown's row or column, shape (measures, size)."""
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


def _plain_sums(
    dofs: np.ndarray, blocks: np.ndarray, entries: np.ndarray, scales: np.ndarray, sums: np.ndarray
) -> None:
    rows, columns, values = terms_by_place(dofs, blocks, entries)
    values = abs(values) * scales[0, rows] * scales[1, columns]
    sums += [np.bincount(places, values, sums.shape[1]) for places in (rows, columns)]


@until_compiled(_plain_sums, PLAIN_ENTRIES)
@kernel
def _absolute_sums(
    dofs: np.ndarray, blocks: np.ndarray, entries: np.ndarray, scales: np.ndarray, sums: np.ndarray
) -> None:
    count = dofs.shape[1]
    room = np.empty(count * (3 + LANES) + LANES)
    for cell in range(len(dofs)):
        row_sums, row_scales = at(room, 0), at(room, LANES * count)  # within the loop, which keeps the room alive
        column_scales, column_sums = at(row_scales, count), at(row_scales, 2 * count)
        for i in range(count):
            dof = dofs[cell, i]
            row_scales[i], column_scales[i] = (scales[0, dof], scales[1, dof]) if dof >= 0 else (0.0, 0.0)
            column_sums[i] = 0.0
            store(at(row_sums, LANES * i), 0.0)
        values = at(entries, cell * entries.shape[1])
        for block in range(len(blocks)):
            top, height, left, width = blocks[block, 0], blocks[block, 1], blocks[block, 2], blocks[block, 3]
            for j in range(0, width, LANES):
                factors, column_sum = load_part(at(column_scales, left + j), 0, width - j), load_part(values, 0, 0)
                for i in range(height):
                    fetch(at(values, i * width + j), AHEAD)
                    if dofs[cell, top + i] >= 0:
                        terms = absolute(load_part(at(values, i * width + j), 0, width - j)) * factors
                        terms, row_sum = terms * row_scales[top + i], at(row_sums, LANES * (top + i))
                        store(row_sum, load(row_sum) + terms)
                        column_sum += terms
                store(at(column_sums, left + j), load(at(column_sums, left + j)) + column_sum)
            values = at(values, height * width)
        for i in range(count):
            if dofs[cell, i] >= 0:
                sums[0, dofs[cell, i]] += total(load(at(row_sums, LANES * i)))
                sums[1, dofs[cell, i]] += column_sums[i]
