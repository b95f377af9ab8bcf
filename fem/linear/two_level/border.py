"""Extends a preconditioner to the few unknowns that every cell shares, whose rows and columns are dense."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.preconditioner import ZeroPivot
from fem.linear.shared_matrix import SharedMatrix
from fem.runtime import distributed

Apply = Callable[[np.ndarray], np.ndarray]


class Border:
    """For [[A, B], [C, D]], block elimination with a preconditioner in the place of A⁻¹. The last rows are exact.

    `columns` are the local dofs of the border.

    Attributes
    ----------
    dofs : ndarray
        Their numbers.
    """

    def __init__(self, pattern: CellPattern, columns: np.ndarray) -> None:
        self._columns, self.dofs = columns, pattern.dofs[0, columns]

    def interior(self, pattern: CellPattern) -> CellPattern:
        """The pattern of A, with the numbering of the whole."""
        if not len(self.dofs):
            return pattern
        dofs = pattern.dofs.copy()
        dofs[:, self._columns] = -1
        return replace(pattern, dofs=dofs)

    def without(self, matrix: CellMatrix) -> CellMatrix:
        """A, which shares the entries of the whole `matrix`."""
        whole = {"whole": self.interior(matrix.whole)} if isinstance(matrix, SharedMatrix) else {}
        return replace(matrix, pattern=self.interior(matrix.pattern), **whole)  # type: ignore[arg-type]

    def lines(self, matrix: CellMatrix) -> np.ndarray:
        """The border's rows and its columns, shape (2, border, size)."""
        pattern, places = matrix.pattern, matrix.pattern.places()
        found = np.zeros((2, len(self.dofs), pattern.size + 1))
        for lines, own, other in zip(found, places, places[::-1], strict=True):
            for line, column in zip(lines, self._columns, strict=True):
                np.add.at(line, pattern.dofs[:, other[own == column]], matrix.entries[:, own == column])
        return distributed.total(found[:, :, :-1].copy())

    def scale(self, matrix: CellMatrix, scales: np.ndarray) -> None:
        """Give the border's rows and columns unit length, beside the other `scales`, shape (2, size)."""
        if len(self.dofs):
            scales[:, self.dofs] = 0
            lines = self.lines(matrix)
            lengths = np.linalg.norm(lines * scales[::-1, None], axis=2)
            alone = np.sqrt(abs(lines[0][:, self.dofs].diagonal()))
            scales[:, self.dofs] = 1 / np.where(lengths.all(axis=0), lengths, alone)

    def build(self, matrix: CellMatrix, scales: np.ndarray, inner: Apply) -> None:
        """`inner` is the preconditioner of the scaled A, which gives zero on the border."""
        if len(self.dofs):
            self._rows, columns = self.lines(matrix) * scales[::-1, None] * scales[:, self.dofs, None]
            self._responses = -np.array([inner(column) for column in columns])
            self._responses[:, self.dofs] = np.eye(len(self.dofs))
            try:
                self._inverse = np.linalg.inv(self._rows @ self._responses.T)
            except np.linalg.LinAlgError as error:
                raise ZeroPivot from error

    def complete(self, x: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """The solution for `rhs`, from the `x` that the preconditioner of A gives for it."""
        return x + self._inverse @ (rhs[self.dofs] - self._rows @ x) @ self._responses if len(self.dofs) else x
