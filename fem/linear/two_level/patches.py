"""The patches of the smoother: their facets, the bands of their matrices, and an order that threads can share."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fem.linear.layout import Layout
from fem.runtime import distributed

# A chunk is the patches of some neighbouring cells. There are enough for the threads, and each fits the cache.
_CHUNKS, _CHUNK_CELLS = 128, (16, 512)


class Bands(NamedTuple):
    """The rows of the patches' block matrices, patch after patch. A row belongs to one facet.

    Attributes
    ----------
    starts : ndarray, shape (patches + 1,)
        The first row of each patch.
    first, stop : ndarray, shape (rows,)
        The range of the rows that each is coupled to, once its patch is factorised.
    offsets : ndarray, shape (rows + 1,)
        The number of blocks before each row.
    sides : ndarray, shape (rows, 2)
        Those of the facet's cells, each as cell × sides + side; or -1.
    columns : ndarray, shape (rows, 2, sides)
        The row of each facet of these cells; or -1 for one that is not in the patch.
    slots : ndarray, shape (rows, 2)
        The number of each of these cells within the patch.
    counts : ndarray, shape (patches,)
        How many cells each patch has.
    """

    starts: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    offsets: np.ndarray
    sides: np.ndarray
    columns: np.ndarray
    slots: np.ndarray
    counts: np.ndarray


class Patches:
    """This rank's patches. `live` marks the facets that have unknowns, and `order` is that of a dissection.

    Attributes
    ----------
    cells : list of ndarray
        For each rank, its own cells and then those of other ranks that its patches reach.
    bands : Bands
        It counts cells by their places in this rank's list.
    colours : list of list of (int, int)
        Ranges of patches. Those of one colour share no cell, on any rank, so they can be smoothed side by side.
    """

    def __init__(self, layout: Layout, live: np.ndarray, order: np.ndarray) -> None:
        (cells, corners), sides = layout.facets.shape, layout.sides
        owners, chunk_of_cell = _chunks(layout.ranks, order)
        patch, facet = _unique_pairs(layout.patches[live], np.flatnonzero(live)[:, None])
        # A patch goes with the first of its cells.
        place = np.argsort(order[np.argsort(layout.ranks[order], kind="stable")])
        key = np.full(layout.patches.max() + 1, cells)
        np.minimum.at(key, patch, place[sides[facet, 0] // corners])
        chunk = chunk_of_cell[np.argsort(place)][key[patch]]

        reached = np.where(sides[facet] >= 0, sides[facet], sides[facet, :1]) // corners
        touching, touched = _unique_pairs(chunk[:, None], reached)
        colour = _colours(touching, touched, len(owners))
        self.cells = []
        for rank in range(distributed.size()):
            own = np.flatnonzero(layout.ranks == rank)
            self.cells.append(np.append(own, np.setdiff1d(touched[owners[touching] == rank], own)))

        (mine,) = np.nonzero(owners[chunk] == distributed.rank())
        mine = mine[np.lexsort((patch[mine], key[patch[mine]]))]
        bands = _bands(np.cumsum(np.diff(patch[mine], prepend=-1) != 0) - 1, facet[mine], layout.facets, sides)
        local, held = np.empty(cells, int), self.cells[distributed.rank()]
        local[held] = np.arange(len(held))
        moved = local[bands.sides // corners] * corners + bands.sides % corners
        self.bands = bands._replace(sides=np.where(bands.sides < 0, -1, moved).astype(np.int32))

        ends = np.searchsorted(chunk[mine][bands.starts[:-1]], np.arange(len(owners) + 1)).tolist()
        self.colours = [
            [span for span, own in zip(pairwise(ends), colour == wanted, strict=True) if own and span[0] < span[1]]
            for wanted in range(colour.max() + 1)
        ]


def _unique_pairs(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In lexicographic order."""
    keys = np.sort(a.astype(np.int64) << 32 | b, axis=None)
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], 1 << 32)


def _chunks(ranks: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rank of each chunk, and the chunk of each cell."""
    size, chunks, owners = np.clip(len(order) // _CHUNKS, *_CHUNK_CELLS), np.empty(len(order), int), list[int]()
    for rank in range(distributed.size()):
        own = order[ranks[order] == rank]
        chunks[own] = len(owners) + np.arange(len(own)) // size
        owners += [rank] * -(-len(own) // size)
    return np.array(owners), chunks


def _colours(chunks: np.ndarray, cells: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` chunks the least number that no earlier one has with which it shares a cell."""
    from scipy.sparse import csr_array

    touches = csr_array((np.ones(len(cells)), (chunks, cells)), shape=(count, cells.max(initial=0) + 1))
    meeting, colours = (touches @ touches.T).tocsr(), np.full(count, -1)
    for chunk, (start, stop) in enumerate(pairwise(meeting.indptr)):
        taken = set(colours[meeting.indices[start:stop]].tolist())
        colours[chunk] = min(set(range(len(taken) + 1)) - taken)
    return colours


def _bands(patch: np.ndarray, facet: np.ndarray, cell_facets: np.ndarray, sides_of_facets: np.ndarray) -> Bands:
    """For rows that are sorted by `patch` and then by `facet`. Cuthill and McKee's order makes the bands narrow."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    rows, sides = np.arange(len(facet)), sides_of_facets[facet]
    cells = np.where(sides >= 0, sides, sides[:, :1]) // cell_facets.shape[1]
    keys, wanted = patch << 32 | facet, patch[:, None, None] << 32 | cell_facets[cells]
    columns = np.searchsorted(keys[:-1], wanted)
    coupled = (keys[columns] == wanted) & (sides >= 0)[:, :, None]
    graph = csr_array((np.ones(coupled.sum()), (np.nonzero(coupled)[0], columns[coupled])), shape=(len(rows),) * 2)
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1] if len(rows) else rows
    order = order[np.argsort(patch[order], kind="stable")]
    columns = np.where(coupled, np.argsort(order)[columns], -1)[order]

    first = np.minimum.accumulate(np.where(columns < 0, len(rows), columns).min(axis=(1, 2))[::-1])[::-1]
    stop = np.searchsorted(first, rows, side="right")
    distinct, slots = np.unique(patch[:, None] << 32 | cells[order], return_inverse=True)
    counts = np.bincount(distinct >> 32)
    slots = slots.reshape(-1, 2) - (np.cumsum(counts) - counts)[patch, None]
    starts, offsets = (np.append(0, np.cumsum(sizes)) for sizes in (np.bincount(patch), stop - first))
    return Bands(starts, first.copy(), stop, offsets, sides[order], columns.astype(np.int32), slots, counts)
