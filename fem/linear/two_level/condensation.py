"""Eliminates the unknowns inside each cell, which leaves those on its facets and the mean of its pressure."""

from collections.abc import Callable

import numpy as np

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.layout import Layout
from fem.linear.preconditioner import ZeroPivot
from fem.linear.vectors import LANES
from fem.runtime import distributed
from fem.runtime.threads import parallel_map

_BATCH_ENTRIES = 1_000_000  # of the matrices that a thread applies at a time


class Condensation:
    """With i for the inner dofs of a cell and o for the outer ones, it keeps A_oi A_ii⁻¹ and A_ii⁻¹ [I, -A_io].

    A condensed vector has numbers of a `kind`: the outer unknowns facet by facet, then the cells' mean pressures, and
    then room for a register. Fixed dofs have a place in it too, and are zero.

    Attributes
    ----------
    dofs : ndarray, shape (condensed size,)
        The dof at each place, or -1.
    places : ndarray, shape (cells, sides + kept dofs)
        Where the unknowns of each of a cell's facets begin, and where its mean pressure is.
    bytes : float
        Of this rank's matrices.
    """

    def __init__(self, pattern: CellPattern, layout: Layout, kind: type[np.number]) -> None:
        (cells, sides), block, kept = layout.facets.shape, layout.on_facet.shape[1], len(layout.kept)
        self._layout, self._kind, self._split = layout, kind, len(layout.patches) * block
        self.places = np.c_[layout.facets * block, self._split + np.arange(cells * kept).reshape(cells, kept)]
        self.dofs = np.full(self._split + cells * kept + LANES, -1, np.int32)
        self._by_facet(self.dofs)[layout.facets] = pattern.dofs[:, layout.on_facet]
        self.dofs[self.places[:, sides:]] = pattern.dofs[:, layout.kept]
        (self._own,) = np.nonzero(layout.ranks == distributed.rank())
        self._inner = pattern.dofs[self._own[:, None], layout.inner]
        # This rank's rows of what the cells add to their sides, for each facet; the last row is zero.
        rows = np.full(cells * sides + 1, len(self._own) * sides)
        rows[:-1].reshape(cells, sides)[self._own] = np.arange(len(self._own) * sides).reshape(-1, sides)
        self._sides = rows[layout.sides.T]
        self._foreign = np.flatnonzero(layout.ranks[layout.sides[:, 0] // sides] != distributed.rank())
        self.bytes = self._inner.size * (len(layout.inner) + 2.0 * len(layout.outer)) * np.dtype(kind).itemsize

    def begin(self, pattern: CellPattern) -> None:
        """Make room for matrices with this `pattern`."""
        order, (cells, i) = np.append(self._layout.inner, self._layout.outer), self._inner.shape
        entries = np.full((len(order),) * 2, -1)
        entries[pattern.places()] = np.arange(pattern.width)
        self._order, self._entries = order, entries[order][:, order]
        self._reduction = np.empty((cells, len(order) - i, i), self._kind)
        self._extension = np.empty((cells, i, len(order)), self._kind)

    def release(self) -> None:
        self._reduction = self._extension = np.empty((0, 0, 0), self._kind)

    def eliminate(self, matrix: CellMatrix, scales: np.ndarray, cells: slice) -> np.ndarray:
        """The Schur complements of some of this rank's `cells`, scaled, shape (cells, outer dofs, outer dofs).

        Both rows of `scales` end in a zero. A fixed dof gets a row and a column of the identity.
        """
        dofs, i = matrix.pattern.dofs[cells][:, self._order], self._inner.shape[1]
        dense = matrix.entries[cells].take(self._entries, axis=1)
        dense *= self._entries >= 0
        dense *= scales[0][dofs][:, :, None]
        dense *= scales[1][dofs][:, None]
        np.einsum("cii->ci", dense)[dofs < 0] = 1
        try:
            # Not by the inverse, which would lose the digits that thin cells have left.
            rows = np.concatenate([np.broadcast_to(np.eye(i), (len(dofs), i, i)), -dense[:, :i, i:]], axis=2)
            self._extension[cells] = extension = np.linalg.solve(dense[:, :i, :i], rows)
        except np.linalg.LinAlgError as error:
            raise ZeroPivot from error
        self._reduction[cells] = dense[:, i:, :i] @ extension[:, :, :i]
        schur = dense[:, i:, :i] @ extension[:, :, i:]
        schur += dense[:, i:, i:]
        return schur

    def reduce(self, rhs: np.ndarray) -> np.ndarray:
        """The condensed right-hand side. The whole one ends in a zero."""
        sides, block = self._layout.on_facet.shape
        by_side, lost = np.zeros((len(self._own) * sides + 1, block), self._kind), np.zeros(len(self.dofs), self._kind)

        def work(cells: slice) -> None:
            found = (self._reduction[cells] @ rhs[self._inner[cells], None])[:, :, 0]
            by_side[:-1].reshape(-1, sides * block)[cells] = found[:, : sides * block]
            lost[self.places[self._own[cells], sides:]] = found[:, sides * block :]

        self._in_batches(work)
        first, second = by_side.take(self._sides, axis=0)
        np.add(first, second, out=self._by_facet(lost))
        return rhs.take(self.dofs) - distributed.total(lost)

    def extend(self, x: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """The whole solution for `rhs`, from a condensed one that is right on this rank's cells, and is overwritten."""
        whole, facets = np.zeros(len(rhs), self._kind), self._layout.facets

        def work(cells: slice) -> None:
            own, inner = self._own[cells], self._inner[cells]
            kept = self.places[own, facets.shape[1] :]
            known = np.hstack([rhs[inner], self._by_facet(x).take(facets[own], axis=0).reshape(len(own), -1), x[kept]])
            whole[inner], whole[self.dofs[kept]] = (self._extension[cells] @ known[:, :, None])[:, :, 0], x[kept]

        self._in_batches(work)
        self._by_facet(x)[self._foreign] = 0
        whole[self.dofs[: self._split]] = x[: self._split]
        return distributed.total(whole)[:-1]

    def _by_facet(self, condensed: np.ndarray) -> np.ndarray:
        return condensed[: self._split].reshape(len(self._layout.patches), -1)

    def _in_batches(self, work: Callable[[slice], None]) -> None:
        size = _BATCH_ENTRIES // (len(self._order) * (self._inner.shape[1] + 1)) + 1
        parallel_map(work, [slice(first, first + size) for first in range(0, len(self._own), size)])
