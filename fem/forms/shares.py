"""Divides a mesh's cells between the ranks."""

import weakref

import numpy as np

from fem.linear.cell_matrix import CellPattern
from fem.linear.dissection import Dissection
from fem.linear.shared_matrix import rows_here
from fem.mesh.mesh import Mesh
from fem.runtime import distributed
from fem.spaces.region import Region

_ranks: weakref.WeakKeyDictionary[Mesh, np.ndarray] = weakref.WeakKeyDictionary()


def cell_ranks(mesh: Mesh) -> np.ndarray:
    """The rank of each cell, shape (cells,).

    The ranks take equal runs of the leaves of a dissection, so that each has a few whole subtrees.
    """
    if distributed.size() == 1:
        return np.zeros(len(mesh.cells), int)
    if mesh not in _ranks:
        cells = np.arange(len(mesh.cells))
        graph = CellPattern(len(mesh.facets), mesh.cell_facets, np.empty((0, 4)), mesh.centroids, cells)
        order = distributed.broadcast(np.array(Dissection(graph).cells, np.int64))
        _ranks[mesh] = np.argsort(order) * distributed.size() // len(order)
    return _ranks[mesh]


def own_rows(mesh: Mesh) -> np.ndarray | None:
    """Each cell's number among this rank's, or -1, shape (cells,); None if there is only one rank."""
    return rows_here(cell_ranks(mesh))


def own_part(mesh: Mesh, measure: Region, far: bool = False) -> Region:
    """This rank's part of a measure. A facet goes with its first cell, or with its `far` one."""
    if (rows := own_rows(mesh)) is None:
        return measure
    members = measure.members(mesh)
    return measure(indices=members[rows[members if measure.of_cells else mesh.facet_cells[members, int(far)]] >= 0])
