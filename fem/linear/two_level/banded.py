"""The kernels that factorise the patches' banded block matrices, and that solve with them.

A factorised row of blocks is -D⁻¹ [L, -I, U], so both substitutions only add products with parts of it. A patch must
not change the mass in any of its cells. So its plain solution y is projected, as y - W B y: the rows of B are the
cells' balances, and W = A⁻¹Bᵀ (B A⁻¹Bᵀ)⁻¹.
"""

from typing import Any, NamedTuple

import numpy as np

from fem.linear.two_level.patches import Bands
from fem.linear.two_level.strips import Strips, add_products, store_rows
from fem.linear.vectors import LANES, load, load_part, store
from fem.runtime.jit import kernel
from fem.runtime.native import PLAIN, TRANSPOSED, at, blas


class Factors(NamedTuple):
    """Those of all patches, with so many rows in a `block`. Each Wᵀ is in `projections`, from one of the `starts`."""

    strips: Strips
    block: int
    projections: np.ndarray
    starts: np.ndarray


@kernel
def factorise_patches(
    start: int, stop: int, bands: Bands, cells: Strips, order: int, factors: Factors, slack: float
) -> None:
    """`cells` are the condensed matrices, of this `order`. The balances may be missed by the share `slack`."""
    b = factors.block
    for patch in range(start, stop):
        top, bottom = bands.starts[patch], bands.starts[patch + 1]
        size, count = (bottom - top) * b, bands.counts[patch] * (order > bands.columns.shape[2] * b)
        room = np.zeros((bands.offsets[bottom] - bands.offsets[top]) * b * b)
        spare, pivots = np.empty((b + count) * (size + b + count)), np.empty(b + count, np.int64)
        pushes, balances = np.zeros((count, size)), np.zeros((count, size))
        for row in range(top, bottom):
            first, width = bands.first[row], (bands.stop[row] - bands.first[row]) * b
            own, inverse = at(room, (bands.offsets[row] - bands.offsets[top]) * b * b), at(spare, b * width)
            _gather(bands, row, cells, order, b, at(spare, 0), pushes, balances, (row - top) * b)
            for above in range(first, row):
                done, length = (above + 1 - bands.first[above]) * b, (bands.stop[above] - bands.first[above]) * b
                upper = at(room, (bands.offsets[above] - bands.offsets[top]) * b * b + done)
                left, right = at(spare, (above - first) * b), at(spare, (above + 1 - first) * b)
                _product(b, length - done, b, left, width, upper, length, PLAIN, 1.0, right, width)
            for i in range(b):
                diagonal = at(spare, i * width + (row - first) * b)
                for j in range(b):
                    inverse[i * b + j], diagonal[j] = -diagonal[j], -1.0 * (i == j)
            _invert(inverse, b, pivots)
            _product(b, width, b, inverse, b, at(spare, 0), width, PLAIN, 0.0, own, width)
            store_rows(own, b, width, factors.strips, bands.offsets[row] * b * b, row * b)
        if count:
            _solve_many(bands, top, bottom, b, room, pushes, spare)
            _store_projection(pushes, balances, slack, spare, pivots, factors.projections[factors.starts[patch] :])


@kernel
def _gather(
    bands: Bands,
    row: int,
    cells: Strips,
    order: int,
    b: int,
    target: Any,
    pushes: np.ndarray,
    balances: np.ndarray,
    place: int,
) -> None:
    """A row of blocks; and at its `place`, the parts of the pressures' columns and of the balances."""
    corners, width = bands.columns.shape[2], (bands.stop[row] - bands.first[row]) * b
    for i in range(b * width):
        target[i] = 0.0
    for which in range(2):
        if bands.sides[row, which] < 0:
            continue
        cell, side = bands.sides[row, which] // corners, bands.sides[row, which] % corners
        for i in range(b):
            stored, last = cell * order + side * b + i, (cell + 1) * order - 1
            numbers, scale = at(cells.numbers, stored * order), np.float64(cells.scales[stored])
            for other in range(corners):
                column = bands.columns[row, which, other]
                if column >= 0:
                    part, source = at(target, i * width + (column - bands.first[row]) * b), at(numbers, other * b)
                    for j in range(b):
                        part[j] += scale * source[j]
            if len(pushes):
                slot, balance = bands.slots[row, which], np.float64(cells.numbers[last * order + side * b + i])
                pushes[slot, place + i] = scale * numbers[order - 1]
                balances[slot, place + i] = cells.scales[last] * balance


@kernel
def _solve_many(
    bands: Bands, top: int, bottom: int, b: int, room: np.ndarray, x: np.ndarray, spare: np.ndarray
) -> None:
    """Overwrite each row of `x` with the solution for it, by the factors in `room`."""
    count, size = x.shape
    for step in range(2 * (bottom - top)):
        forward = top + step < bottom
        row = top + step if forward else 2 * bottom - top - 1 - step
        left, right = (bands.first[row], row + 1) if forward else (row + 1, bands.stop[row])
        own = at(room, ((bands.offsets[row] - bands.offsets[top]) * b + left - bands.first[row]) * b)
        width, known = (bands.stop[row] - bands.first[row]) * b, at(x, (left - top) * b)
        _product(count, b, (right - left) * b, known, size, own, width, TRANSPOSED, 0.0, at(spare, 0), b)
        for k in range(count if left < right else 0):
            part = at(x, k * size + (row - top) * b)
            for i in range(b):
                part[i] = spare[k * b + i] + (0.0 if forward else part[i])


@kernel
def _store_projection(
    responses: np.ndarray, balances: np.ndarray, slack: float, spare: np.ndarray, pivots: np.ndarray, target: np.ndarray
) -> None:
    """Round an inner edge one balance follows from the others, so their matrix needs the `slack` to be regular."""
    count, size = responses.shape
    schur = at(spare, 0)
    _product(count, count, size, at(responses, 0), size, at(balances, 0), size, TRANSPOSED, 0.0, schur, count)
    for k in range(count):
        schur[k * count + k] = schur[k * count + k] * (1 + slack) or 1.0
    _invert(schur, count, pivots)
    found = at(spare, count * count)
    _product(count, size, count, schur, count, at(responses, 0), size, PLAIN, 0.0, found, size)
    for i in range(count * size):
        target[i] = found[i]


@kernel
def _product(
    rows: int, columns: int, depth: int, a: Any, lda: int, b: Any, ldb: int, how: int, keep: float, c: Any, ldc: int
) -> None:
    """C = keep C + A B, or with B transposed. All are stored row by row, so the BLAS sees their transposes."""
    if columns and depth:
        blas("gemm", (how, PLAIN, columns, rows, depth, 1.0, b, ldb, a, lda, keep, c, ldc))


@kernel
def _invert(a: Any, n: int, pivots: np.ndarray) -> None:
    """In place, by Gauss and Jordan's elimination with partial pivoting."""
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(a[i * n + k]) > abs(a[best * n + k]) else best
        pivots[k], row, other = best, at(a, k * n), at(a, best * n)
        for j in range(n if best != k else 0):
            row[j], other[j] = other[j], row[j]
        factor, row[k] = 1 / row[k], 1.0
        for j in range(n):
            row[j] *= factor
        for i in range(n):
            if i != k:
                other = at(a, i * n)
                factor, other[k] = other[k], 0.0
                for j in range(n):
                    other[j] -= factor * row[j]
    for k in range(n - 1, -1, -1):
        for i in range(n if pivots[k] != k else 0):
            a[i * n + k], a[i * n + pivots[k]] = a[i * n + pivots[k]], a[i * n + k]


@kernel
def smooth_patches(
    start: int,
    stop: int,
    bands: Bands,
    cells: Strips,
    places: np.ndarray,
    factors: Factors,
    rhs: np.ndarray,
    x: np.ndarray,
) -> None:
    """Solve for the unknowns of one patch after the other.

    `places` tells for each of the `cells` where the unknowns of each side begin in `x`, and then where its pressure is.
    """
    b, corners, parts = factors.block, bands.columns.shape[2], places.shape[1]
    order, most = corners * b + parts - corners, 0
    for patch in range(start, stop):
        most = max(most, bands.starts[patch + 1] - bands.starts[patch])
    room = np.empty(order + 2 * LANES + b + most * (b + 2), x.dtype)
    # Pointers, since each mention of an array would count its references.
    first, last, offsets, sides = at(bands.first, 0), at(bands.stop, 0), at(bands.offsets, 0), at(bands.sides, 0)
    slots, numbers, scales, place = at(bands.slots, 0), at(cells.numbers, 0), at(cells.scales, 0), at(places, 0)
    inverses, weights, loads, known = at(factors.strips.numbers, 0), at(factors.strips.scales, 0), at(rhs, 0), at(x, 0)
    for patch in range(start, stop):
        top, bottom = bands.starts[patch], bands.starts[patch + 1]
        size, count = (bottom - top) * b, bands.counts[patch] * (parts > corners)
        local, found, gains = at(room, 0), at(room, order + LANES), at(room, order + LANES + b)
        y = at(gains, 2 * most - top * b)
        for row in range(top, bottom):
            part, width = at(y, row * b), (last[row] - first[row]) * b
            for which in range(2 * row, 2 * row + 1 + (sides[2 * row + 1] >= 0)):
                cell, side = sides[which] // corners, sides[which] % corners
                own, stored = at(place, cell * parts), cell * order + side * b
                for other in range(corners):
                    _copy(at(local, other * b), at(known, own[other]), b)
                local[corners * b] = known[own[parts - 1]]
                if which == 2 * row:
                    for i in range(b):
                        part[i], found[i] = -loads[own[side] + i], 0.0
                add_products(at(numbers, stored * order), order, at(scales, stored), b, local, order, part)
            lower, reach = at(inverses, offsets[row] * b * b), (row + 1 - first[row]) * b
            add_products(lower, width, at(weights, row * b), b, at(y, first[row] * b), reach, found)
            for i in range(b):
                part[i] = found[i]
        for k in range(count):
            gains[k] = 0.0
        for row in range(bottom - 1, top - 1, -1):
            part, width, reach = at(y, row * b), (last[row] - first[row]) * b, (last[row] - row - 1) * b
            if reach:
                upper = at(inverses, offsets[row] * b * b + width - reach)
                add_products(upper, width, at(weights, row * b), b, at(part, b), reach, part)
            for which in range(2 * row, 2 * row + (1 + (sides[2 * row + 1] >= 0)) * (count > 0)):
                stored, gain = (sides[which] // corners + 1) * order - 1, at(gains, slots[which])
                balance = at(numbers, stored * order + sides[which] % corners * b)
                add_products(balance, 0, at(scales, stored), 1, part, b, gain)
        for k in range(count):
            response, change, gain = at(factors.projections, factors.starts[patch] + k * size), at(y, top * b), gains[k]
            for i in range(0, size, LANES):
                store(at(change, i), load(at(change, i)) - load_part(at(response, i), 0, size - i) * gain)
        for row in range(top, bottom):
            target = at(known, place[sides[2 * row] // corners * parts + sides[2 * row] % corners])
            for i in range(b):
                target[i] -= y[row * b + i]


@kernel
def _copy(target: Any, source: Any, count: int) -> None:
    """Both need room up to the next multiple of `LANES`."""
    for i in range(0, count, LANES):
        store(at(target, i), load(at(source, i)))
