"""Divides a mesh's cells, and the matrices on them, between the ranks."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.dissection import Dissection
from fem.mesh.mesh import Mesh
from fem.runtime import distributed
from fem.spaces.region import Region

_rows: weakref.WeakKeyDictionary[Mesh, np.ndarray] = weakref.WeakKeyDictionary()


def own_rows(mesh: Mesh) -> np.ndarray | None:
    """Each cell's number among this rank's, or -1, shape (cells,); None if there is only one rank.

    The ranks take equal runs of the leaves of a dissection, so that each has a few whole subtrees.
    """
    if distributed.size() == 1:
        return None
    if mesh not in _rows:
        cells = np.arange(len(mesh.cells))
        graph = CellPattern(len(mesh.facets), mesh.cell_facets, np.empty((0, 4)), mesh.centroids, cells)
        order = distributed.broadcast(np.array(Dissection(graph).cells, np.int64))
        own = np.sort(np.array_split(order, distributed.size())[distributed.rank()])
        _rows[mesh] = np.full(len(cells), -1)
        _rows[mesh][own] = np.arange(len(own))
    return _rows[mesh]


def own_part(mesh: Mesh, measure: Region, far: bool = False) -> Region:
    """This rank's part of a measure. A facet goes with its first cell, or with its `far` one."""
    if (rows := own_rows(mesh)) is None:
        return measure
    members = measure.members(mesh)
    return measure(indices=members[rows[members if measure.of_cells else mesh.facet_cells[members, int(far)]] >= 0])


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


def zero_matrix(pattern: CellPattern, rows: np.ndarray | None) -> CellMatrix:
    """With room for this rank's cells only."""
    width = int(pattern.blocks[:, 1] @ pattern.blocks[:, 3])
    if rows is None:
        return CellMatrix(pattern, np.zeros((len(pattern.dofs), width)))
    own = rows >= 0
    part = replace(pattern, dofs=pattern.dofs[own], centroids=pattern.centroids[own], groups=pattern.groups[own])
    return SharedMatrix(part, np.zeros((len(part.dofs), width)), pattern, rows)
