"""The kernels that assemble, eliminate and store the fronts of a range of nodes."""

from typing import Any

import numpy as np

from fem.jit import kernel
from fem.linear.elimination import eliminate
from fem.linear.native import at, pointer

# Numba's cache of these kernels holds copies of those in elimination.py, and misses a change there: delete it then.

# The columns of the table of fronts: the order, the pivots, the offsets of the factors and of the labels in their
# branch's arrays, and the address of the remainder. A remainder is the labels of the delayed rows, those of the
# delayed columns, and the Schur complement.
SIZE, PIVOTS, FACTORS, LABELS, REMAINDER = range(5)


@kernel
def factorise_nodes(
    first: int,
    node: int,
    last: int,
    spill: int,
    tree: tuple,
    matrix: tuple,
    table: np.ndarray,
    work: np.ndarray,
    factors: np.ndarray,
    single: bool,
    labels: np.ndarray,
    used: np.ndarray,
    needed: np.ndarray,
) -> int:
    """Factorise the branch of the nodes `first` to `last`, from `node` on; return the node that it stopped before.

    `work` is a stack of remainders with the current front on top, and `factors` is raw bytes. `used` counts what is
    taken of `work`, `factors` and `labels`. If they are too short for a node, `needed` tells how long they must be.
    Rows that belong above the branch are labelled from `spill` on, in the order of the last node's border.
    """
    firsts, own_starts, borders, border_starts, cells, ranges, numbers = tree
    dofs, blocks, entries, scales, shift, threshold = matrix
    stack, local_scales = np.empty(128, np.int64), np.empty(dofs.shape[1])
    width = 4 if single else 8
    while node <= last:
        start, own = own_starts[node], own_starts[node + 1] - own_starts[node]
        border, outer = at(borders, border_starts[node]), border_starts[node + 1] - border_starts[node]
        complete, base, child = own, used[0], node - 1
        while child >= firsts[node]:
            complete += table[child, SIZE] - table[child, PIVOTS] - (border_starts[child + 1] - border_starts[child])
            if child >= first:
                base = (table[child, REMAINDER] - np.int64(work.ctypes.data)) // 8
            child = firsts[child] - 1
        size = complete + outer
        needed[0] = used[0] + 2 * complete + size * size
        needed[1] = used[1] + width * (size * size - outer * outer)
        needed[2] = used[2] + 2 * size
        if needed[0] > len(work) or needed[1] > len(factors) or needed[2] > len(labels):
            break

        front, rows, columns = at(work, used[0] + 2 * complete), at(labels, used[2]), at(labels, used[2] + size)
        for i in range(size * size):
            front[i] = 0.0
        for i in range(own):
            rows[i] = columns[i] = start + i
            front[i * size + i] = shift[start + i]
        for i in range(outer):
            rows[complete + i] = columns[complete + i] = border[i]
        places = np.empty(max(size, dofs.shape[1]), np.int64)

        if firsts[node] == node:
            for place in range(ranges[node, 0], ranges[node, 1]):
                cell = cells[place]
                for i in range(dofs.shape[1]):
                    dof = dofs[cell, i]
                    places[i] = -1
                    if dof >= 0:
                        places[i], local_scales[i] = _find(rows, size, numbers[dof]), scales[1, dof]
                values = at(entries, cell * entries.shape[1])
                for block in range(len(blocks)):
                    left, count = blocks[block, 2], blocks[block, 3]
                    for i in range(blocks[block, 0], blocks[block, 0] + blocks[block, 1]):
                        if places[i] >= 0:
                            row, scale = at(front, places[i]), scales[0, dofs[cell, i]]
                            _add_row(row, size, at(places, left), at(local_scales, left), scale, values, count)
                        values = at(values, count)

        delayed_so_far, child = own, node - 1
        while child >= firsts[node]:
            remainder = pointer(table[child, REMAINDER], np.float64)
            order = table[child, SIZE] - table[child, PIVOTS]
            delayed = order - (border_starts[child + 1] - border_starts[child])
            for i in range(delayed):
                places[i] = delayed_so_far
                rows[delayed_so_far], columns[delayed_so_far] = remainder[i], remainder[delayed + i]
                delayed_so_far += 1
            k = 0
            for i in range(delayed, order):
                dof = borders[border_starts[child] + i - delayed]
                if dof < start + own:
                    places[i] = dof - start
                else:
                    while border[k] < dof:
                        k += 1
                    places[i] = complete + k
            _extend_add(front, size, at(places, 0), at(remainder, 2 * delayed), order)
            child = firsts[child] - 1

        pivots = eliminate(front, size, complete, rows, columns, at(stack, 0), threshold)
        address = np.int64(factors.ctypes.data) + used[1]
        if single:
            _pack(front, size, pivots, pointer(address, np.float32))
        else:
            _pack(front, size, pivots, pointer(address, np.float64))

        # The remainder moves down over those of the children.
        order, delayed, remainder = size - pivots, complete - pivots, at(work, base)
        for i in range(delayed):
            remainder[i], remainder[delayed + i] = rows[pivots + i], columns[pivots + i]
        for j in range(order):
            source, target = at(front, (pivots + j) * size + pivots), at(remainder, 2 * delayed + j * order)
            for i in range(order):
                target[i] = source[i]
        above, count = at(borders, border_starts[last]), border_starts[last + 1] - border_starts[last]
        for i in range(complete, size):
            if rows[i] >= own_starts[last + 1]:
                rows[i] = spill + _find(above, count, rows[i])

        table[node, SIZE], table[node, PIVOTS] = size, pivots
        table[node, FACTORS], table[node, LABELS] = used[1] // width, used[2]
        table[node, REMAINDER] = np.int64(work.ctypes.data) + 8 * base
        used[0] = base + 2 * delayed + order * order
        used[1] += width * (size * size - order * order)
        used[2] = needed[2]
        node += 1
    return node


@kernel
def _find(ascending: Any, count: int, value: int) -> int:
    low = 0
    while count > 1:
        half = count >> 1
        low += half if ascending[low + half] <= value else 0
        count -= half
    return low


@kernel
def _add_row(row: Any, stride: int, places: Any, scales: Any, scale: float, values: Any, count: int) -> None:
    for j in range(count):
        if places[j] >= 0:
            row[places[j] * stride] += scale * scales[j] * values[j]


@kernel
def _extend_add(front: Any, size: int, places: Any, schur: Any, order: int) -> None:
    for j in range(order):
        source, target = at(schur, j * order), at(front, places[j] * size)
        for i in range(order):
            target[places[i]] += source[i]


@kernel
def _pack(front: Any, size: int, pivots: int, packed: Any) -> None:
    """Store the columns of L below the diagonal one after the other, then the rows of U from the diagonal on."""
    for k in range(pivots):
        source = at(front, k * size + k + 1)
        for i in range(size - k - 1):
            packed[i] = source[i]
        packed = at(packed, size - k - 1)
    for k in range(pivots):
        source = at(front, k * size + k)
        for j in range(size - k):
            packed[j] = source[j * size]
        packed = at(packed, size - k)
