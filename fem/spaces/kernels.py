"""The compiled loops of evaluation and assembly. They know no element and no equation, so they compile once.

Cells are the last axis of the arrays, so that the inner loops are long and contiguous.
"""

from typing import Any

import numpy as np

from fem.runtime.jit import kernel, until_compiled
from fem.runtime.native import PLAIN, TRANSPOSED, at, blas, pointer
from fem.spaces import plain

_TILE, _TILE_ENTRIES = 12_000, 100_000  # coefficients and entries at a time, which stay in the cache


@until_compiled(plain.push_forward, plain.LARGEST)
@kernel
def push_forward(maps: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """out[a, q, c] = Σ_r maps[a, r, q, c] reference[r, q, c]. The maps have an entry for each point, or one for all."""
    size, points, cells = reference.shape
    out = np.zeros((len(maps), points, cells))
    for a in range(len(maps)):
        for q in range(points):
            own = q % maps.shape[2]
            for r in range(size):
                for c in range(cells):
                    out[a, q, c] += maps[a, r, own, c] * reference[r, q, c]
    return out


def _addresses(values: list[np.ndarray]) -> np.ndarray:
    """Where each array is, and the bytes from one of its points to the next. Stacking them would be a copy."""
    return np.array([(value.ctypes.data, value.strides[0] * (len(value) > 1)) for value in values], np.int64)


@until_compiled(plain.add_blocks, plain.LARGEST, _addresses)
@kernel
def add_blocks(
    values: np.ndarray,
    pairs: np.ndarray,
    blocks: np.ndarray,
    maps: tuple,
    bases: tuple,
    products: np.ndarray,
    cells: np.ndarray,
    out: np.ndarray,
    width: int,
) -> None:
    """Add Bᵀ D B to some blocks of each cell's entries, whose rows are `width` apart.

    `values[e]`, a contiguous array (q, c) in a list, couples the physical quantities `pairs[e]`. Each row of `blocks`
    is a block's first e, its last plus one, and its start among the entries; its pairs are sorted. The values, and the
    `maps` of test functions, trial functions and densities, have an entry for each point or one for all. They give the
    coefficients D[r, s, q, c] of the reference quantities. The `bases` B are (r, q, i), with the weights, and
    (s, q, j). Their `products` (r s q, i j) serve many cells at once, for more work; else a cell takes two steps.
    For those, the basis of fewer quantities follows in `bases` as two factors; see `_in_two_steps`.
    """
    left, right = bases[0], bases[1]
    rows, columns = left.shape[2], right.shape[2]
    depth = len(products) if len(products) else len(left) * len(right) * left.shape[1]
    tile = min(_TILE // depth, _TILE_ENTRIES // (rows * columns) if len(products) else _TILE)
    tile = min(max(tile // 8, 2) * 8, len(cells))
    pulled, found = np.empty((depth + len(right)) * tile), np.empty((tile if len(products) else 1) * rows * columns)
    half = np.empty(0 if len(products) else 2 * left.shape[1] * max(len(left) * columns, len(right) * rows))
    for first in range(0, len(cells), tile):
        count = min(tile, len(cells) - first)
        for block in range(len(blocks)):
            own = slice(blocks[block, 0], blocks[block, 1])
            _pull_back(values[own], pairs[own], maps, depth // (len(left) * len(right)), first, count, at(pulled, 0))
            if len(products):
                size = rows * columns
                factors = 1.0, at(products, 0), size, at(pulled, 0), count, 0.0, at(found, 0), size
                blas("gemm", (PLAIN, TRANSPOSED, size, count, depth) + factors)
            for c in range(count):
                result = at(found, c * rows * columns if len(products) else 0)
                if not len(products):
                    _in_two_steps(at(pulled, c), count, bases, at(half, 0), result)
                target = at(out, cells[first + c] * out.shape[1] + blocks[block, 2])
                if columns == width:
                    _add(target, result, rows * columns)
                    continue
                for i in range(rows):
                    _add(at(target, i * width), at(result, i * columns), columns)


@kernel
def _add(target: Any, source: Any, count: int) -> None:
    for i in range(count):
        target[i] += source[i]


@kernel
def _pull_back(
    values: np.ndarray, pairs: np.ndarray, maps: tuple, points: int, first: int, count: int, pulled: Any
) -> None:
    """D of `count` cells from the `first`. It needs room for a further (s, c) at its end."""
    tests, trials, densities = maps
    outer, inner, size = tests.shape[1], trials.shape[1], densities.shape[1]
    half = at(pulled, outer * inner * points * count)
    for i in range((outer * points + 1) * inner * count):
        pulled[i] = 0.0
    for q in range(points):
        density = at(densities, q % len(densities) * size + first)
        test_q, trial_q = q % tests.shape[2], q % trials.shape[2]
        for e in range(len(pairs)):
            a, b, value = pairs[e, 0], pairs[e, 1], at(pointer(values[e, 0] + q * values[e, 1], tests), first)
            for s in range(inner):
                target = at(half, s * count)
                factor = at(trials, ((b * inner + s) * trials.shape[2] + trial_q) * size + first)
                for c in range(count):
                    target[c] += density[c] * value[c] * factor[c]
            if e + 1 < len(pairs) and pairs[e + 1, 0] == a:
                continue
            for r in range(outer):
                factor = at(tests, ((a * outer + r) * tests.shape[2] + test_q) * size + first)
                for s in range(inner):
                    target, source = at(pulled, ((r * inner + s) * points + q) * count), at(half, s * count)
                    for c in range(count):
                        target[c] += factor[c] * source[c]
            for i in range(inner * count):
                half[i] = 0.0


@kernel
def _in_two_steps(pulled: Any, stride: int, bases: tuple, half: Any, result: Any) -> None:
    """One cell's block (i, j). D goes first with the basis of more quantities, which leaves the shorter product.

    The other basis is given as `polynomials` (q, p) times `coefficients` (p, r, i), or as the latter alone with q for
    p. At a high order there are far fewer polynomials than points.
    """
    left, right, polynomials, coefficients = bases
    swapped = len(left) > len(right)
    near, count = (left, len(right)) if swapped else (right, len(left))
    terms, points, size = near.shape
    apart, gap = points * stride * (len(right) if swapped else 1), points * size
    for q in range(points):
        for r in range(count):
            target, factors = (
                at(half, (q * count + r) * size),
                at(pulled, (r * (1 if swapped else terms) * points + q) * stride),
            )
            for j in range(size):
                target[j] = 0.0
            for s in range(0, terms - 2, 3):
                a, b, c = factors[s * apart], factors[(s + 1) * apart], factors[(s + 2) * apart]
                x, y, z = (
                    at(near, s * gap + q * size),
                    at(near, (s + 1) * gap + q * size),
                    at(near, (s + 2) * gap + q * size),
                )
                for j in range(size):
                    target[j] += a * x[j] + b * y[j] + c * z[j]
            for s in range(terms - terms % 3, terms):
                a, x = factors[s * apart], at(near, s * gap + q * size)
                for j in range(size):
                    target[j] += a * x[j]
    if len(polynomials):
        length, moments = count * size, at(half, points * count * size)
        arrays = 1.0, half, length, at(polynomials, 0), len(coefficients), 0.0, moments, length
        blas("gemm", (PLAIN, TRANSPOSED, length, len(coefficients), points) + arrays)
        half = moments
    rows, columns = left.shape[2], right.shape[2]
    tests, trials = (half, at(coefficients, 0)) if swapped else (at(coefficients, 0), half)
    blas(
        "gemm",
        (
            PLAIN,
            TRANSPOSED,
            columns,
            rows,
            count * len(coefficients),
            1.0,
            trials,
            columns,
            tests,
            rows,
            0.0,
            result,
            columns,
        ),
    )
