"""A cell matrix of which each rank holds some cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.runtime import distributed


@dataclass(frozen=True, eq=False)
class SharedMatrix(CellMatrix):
    """A matrix of which this rank holds the cells with `rows`. Its products are those of the `whole`, on every rank."""

    whole: CellPattern
    rows: np.ndarray

    @property
    def whole_pattern(self) -> CellPattern:
        return self.whole

    def transposed(self) -> CellMatrix:
        return replace(super().transposed(), whole=self.whole.transposed())  # type: ignore[call-arg]

    def diagonal_of(self, cells: np.ndarray) -> np.ndarray:
        return distributed.total(super().diagonal_of(np.setdiff1d(self.rows[cells], [-1])))

    def sweep(self, work: Callable[..., None], given: np.ndarray, results: int = 2) -> np.ndarray:
        return distributed.total(super().sweep(work, given, results))


def rows_here(ranks: np.ndarray) -> np.ndarray | None:
    """For cells with these `ranks`, each one's number among this rank's, or -1; None if there is only one rank."""
    if distributed.size() == 1:
        return None
    own = ranks == distributed.rank()
    return np.where(own, np.cumsum(own) - 1, -1)


def zero_matrix(pattern: CellPattern, rows: np.ndarray | None) -> CellMatrix:
    """With room for this rank's cells only."""
    if rows is None:
        return CellMatrix(pattern, np.zeros((len(pattern.dofs), pattern.width)))
    own = rows >= 0
    part = replace(pattern, dofs=pattern.dofs[own], centroids=pattern.centroids[own], groups=pattern.groups[own])
    return SharedMatrix(part, np.zeros((len(part.dofs), pattern.width)), pattern, rows)
