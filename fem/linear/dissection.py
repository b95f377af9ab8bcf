"""The nested dissection of a pattern: a tree of sets of cells, and the dofs that each node eliminates."""

import numpy as np

from fem.linear.bisection import bisect
from fem.linear.cell_matrix import CellPattern
from fem.linear.tiny_cells import tiny_cells
from fem.runtime.jit import kernel

_LEAF_DOFS = 120  # a leaf gets as many cells as have this many local dofs together


class Dissection:
    """A tree over the cells. A dof belongs to the smallest node that holds all its cells.

    The nodes are numbered in post-order, and the dofs are renumbered node by node.

    Attributes
    ----------
    cells : ndarray, shape (cells,)
    tiny : ndarray
        The cells that are so small that rounding matters.
    ranges : ndarray, shape (nodes, 2)
        The start and the stop of each node in `cells`.
    parents : ndarray, shape (nodes,)
        -1 for the root.
    firsts : ndarray, shape (nodes,)
        The first node of each node's subtree. The last child of node i is i - 1, the one before it firsts[i - 1] - 1.
    order, numbers : ndarray, shape (size,)
        The old number of each new dof, and the new number of each old one.
    own_starts : ndarray, shape (nodes + 1,)
        The first dof that belongs to each node.
    borders, border_starts : ndarray
        Node after node, in ascending order, the dofs of its cells that belong to its ancestors.
    """

    def __init__(self, pattern: CellPattern) -> None:
        self.cells, self.ranges = _cell_ranges(pattern)
        self.tiny = tiny_cells(pattern, self.cells)
        starts, stops = self.ranges.T
        self.firsts = np.asarray(np.searchsorted(stops, starts, side="right"))
        self.parents = _parents(self.firsts)

        # The first and the last place of each dof in `cells`; the extra one takes the dofs that are left out.
        places = np.empty(len(self.cells), np.int64)
        places[self.cells] = np.arange(len(places))
        first, last = np.full(pattern.size + 1, len(places)), np.full(pattern.size + 1, -1)
        for column in pattern.dofs.T:
            np.minimum.at(first, column, places)
            np.maximum.at(last, column, places)

        owners = np.full(pattern.size, len(starts) - 1)
        tree = pattern.dofs, self.cells, self.ranges, self.parents, self.firsts, first, last, owners
        pairs = np.empty((_climb(*tree, np.empty((0, 2), np.int32)), 2), np.int32)
        _climb(*tree, pairs)
        self.order = np.argsort(owners * (len(places) + 1) + first[:-1], kind="stable")
        self.numbers = np.empty(pattern.size, np.int32)
        self.numbers[self.order] = np.arange(pattern.size)
        self.own_starts = np.append(0, np.cumsum(np.bincount(owners, minlength=len(starts))))
        pairs[:, 1] = self.numbers.take(pairs[:, 1])
        pairs, self.border_starts = _sorted_by(_sorted_by(pairs, 1, pattern.size)[0], 0, len(starts))
        self.borders = pairs[:, 1].copy()

    def sizes(self) -> np.ndarray:
        """The order of each node's front, if no pivot is delayed."""
        return np.diff(self.border_starts + self.own_starts).astype(float)

    def costs(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries of each node's factors and the operations that make them, if no pivot is delayed."""
        border, front = np.diff(self.border_starts).astype(float), self.sizes()
        return front**2 - border**2, 2 / 3 * (front**3 - border**3)


class Undivided(Dissection):
    """One node with all the cells, for a preconditioner that finds its own order. It takes no kernel."""

    def __init__(self, pattern: CellPattern) -> None:
        self.cells, self.tiny = np.arange(len(pattern.dofs)), np.empty(0, int)
        self.ranges, self.own_starts = np.array([[0, len(self.cells)]]), np.array([0, pattern.size])
        self.order = self.numbers = np.arange(pattern.size)  # type: ignore[assignment]

    def costs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([len(self.order) ** 1.5]), np.array([len(self.order) ** 2.0])


def _cell_ranges(pattern: CellPattern) -> tuple[np.ndarray, np.ndarray]:
    """The cells in the order of the leaves, and each node's range of them."""
    _, groups, members = np.unique(pattern.groups, return_inverse=True, return_counts=True)
    leaf = max(1, _LEAF_DOFS // max(1, pattern.dofs.shape[1]))
    order, parts = bisect(pattern.dofs, np.asarray(pattern.centroids, float), groups, max(1, leaf // members.max()))
    cells = np.argsort(np.argsort(order)[groups], kind="stable")
    ranges = np.append(0, np.cumsum(members[order]))[parts]
    # A group that is too large for a leaf has its cells as children.
    alone = np.flatnonzero(members[groups[cells]] > leaf)
    ranges = np.vstack([ranges, np.column_stack([alone, alone + 1])])
    return cells, ranges[np.lexsort((-ranges[:, 0], ranges[:, 1]))]


@kernel
def _sorted_by(pairs: np.ndarray, column: int, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """`pairs` (n, 2) in the stable order of a column of numbers below `bound`; and where each number starts."""
    starts, found = np.zeros(bound + 2, np.int64), np.empty_like(pairs)
    for i in range(len(pairs)):
        starts[pairs[i, column] + 2] += 1
    for key in range(bound):
        starts[key + 2] += starts[key + 1]
    for i in range(len(pairs)):
        place = starts[pairs[i, column] + 1]
        found[place, 0], found[place, 1], starts[pairs[i, column] + 1] = pairs[i, 0], pairs[i, 1], place + 1
    return found, starts[:-1]


@kernel
def _parents(firsts: np.ndarray) -> np.ndarray:
    parents = np.empty(len(firsts), np.int64)
    for node in range(len(firsts)):
        parents[node] = -1
        child = node - 1
        while child >= firsts[node]:
            parents[child] = node
            child = firsts[child] - 1
    return parents


@kernel
def _climb(
    dofs: np.ndarray,
    cells: np.ndarray,
    ranges: np.ndarray,
    parents: np.ndarray,
    firsts: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    owners: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Follow each dof from its leaves up to its owner. Count the (node, dof) on the way; list those that fit."""
    previous = np.empty(len(owners), np.int64)
    for dof in range(len(owners)):
        previous[dof] = -1
    count = 0
    for leaf in range(len(firsts)):
        if firsts[leaf] < leaf:
            continue
        for place in range(ranges[leaf, 0], ranges[leaf, 1]):
            for i in range(dofs.shape[1]):
                dof, node = dofs[cells[place], i], leaf
                if dof < 0:
                    continue
                while previous[dof] < ranges[node, 0]:
                    if ranges[node, 0] <= first[dof] and last[dof] < ranges[node, 1]:
                        owners[dof] = node
                        break
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = node, dof
                    count += 1
                    node = parents[node]
                previous[dof] = place
    return count
