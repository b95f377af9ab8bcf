"""Block Gauss–Seidel over the patches, for the condensed matrices of the cells."""

import numpy as np

from fem.linear.layout import Layout
from fem.linear.two_level.banded import Factors, factorise_patches, smooth_patches
from fem.linear.two_level.patches import Patches
from fem.linear.two_level.strips import empty_strips, rounding_of, store_rows
from fem.runtime import distributed
from fem.runtime.threads import parallel_map

_THREADED_BYTES = 3e7  # of a sweep; less does not repay threads for each colour
# The balances of a patch are redundant only to the rounding of their rows, whose square the slack must far exceed.
_SLACK, _LEAST_SLACK = 1e3, 1e-9


class Smoother:
    """`places` are those of the condensation. Numbers are stored as `kind`.

    Attributes
    ----------
    bytes, operations : float
        Of this rank's matrices and factors, and of making the latter.
    """

    def __init__(self, layout: Layout, patches: Patches, places: np.ndarray, kind: type[np.number]) -> None:
        self._patches, self._ranks, self._kind, bands = patches, layout.ranks, kind, patches.bands
        self._block, self._order = block, order = layout.on_facet.shape[1], len(layout.outer)
        self._places = places[patches.cells[distributed.rank()]]
        self._floats = np.promote_types(kind, np.float32)
        self._rows = len(self._places) * order
        self._starts = np.append(0, np.cumsum(len(layout.kept) * block * np.diff(bands.starts) * bands.counts))
        self.bytes = np.dtype(kind).itemsize * (self._rows * order + block**2.0 * bands.offsets[-1])
        self.bytes += self._floats.itemsize * self._starts[-1] + 4.0 * (self._rows + block * len(bands.first))
        self.operations = block**3 * float(np.square(np.diff(bands.offsets), dtype=float).sum())
        readers = np.zeros(len(layout.patches), int)
        for cells in patches.cells:
            readers[layout.facets[cells]] += 1
        self._shared = (block * np.flatnonzero(readers > 1)[:, None] + np.arange(block)).ravel()

    def begin(self) -> None:
        """Make room for the condensed matrices."""
        self._cells = empty_strips(self._rows * self._order, self._rows, self._kind)

    def store(self, first: int, matrices: np.ndarray) -> None:
        """Those of this rank's own cells from the `first`, shape (cells, order, order)."""
        order = self._order
        store_rows(matrices, len(matrices) * order, order, self._cells, first * order**2, first * order)

    def factorise(self) -> None:
        """Once all are stored."""
        self._fetch_neighbours()
        b, bands = self._block, self._patches.bands
        strips = empty_strips(b * b * bands.offsets[-1], b * len(bands.first), self._kind)
        self._factors = factors = Factors(strips, b, np.empty(self._starts[-1], self._floats), self._starts)
        slack = max(_SLACK * rounding_of(self._kind) ** 2, _LEAST_SLACK)
        spans = [span for colour in self._patches.colours for span in colour]
        parallel_map(lambda span: factorise_patches(*span, bands, self._cells, self._order, factors, slack), spans)

    def release(self) -> None:
        self._cells = empty_strips(0, 0, self._kind)
        self._factors = Factors(self._cells, self._block, np.empty(0, self._floats), self._starts)

    def sweep(self, rhs: np.ndarray, x: np.ndarray) -> None:
        """Improve `x` on this rank's cells. Both vectors are condensed."""
        arguments = self._patches.bands, self._cells, self._places, self._factors, rhs, x
        for spans in self._patches.colours:
            before = x[self._shared]
            parallel_map(lambda span: smooth_patches(*span, *arguments), spans, self.bytes < _THREADED_BYTES)
            x[self._shared] = before + distributed.total(x[self._shared] - before)

    def _fetch_neighbours(self) -> None:
        """The matrices of the cells that other ranks own."""
        if distributed.size() == 1:
            return
        me, ranks, lists, order = distributed.rank(), self._ranks, self._patches.cells, self._order
        arrays = (
            self._cells.numbers[: self._rows * order].reshape(-1, order**2),
            self._cells.scales.reshape(-1, order),
        )
        rows = np.cumsum(ranks == me) - 1
        wanted = [rows[cells[(ranks[cells] == me) & (rank != me)]] for rank, cells in enumerate(lists)]
        for rank, parts in enumerate(distributed.swap([[array[part] for array in arrays] for part in wanted])):
            for array, part in zip(arrays, parts, strict=True):
                array[(ranks[lists[me]] == rank) & (rank != me)] = part
