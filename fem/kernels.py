"""The compiled loops of evaluation and assembly. They know no element and no equation, so they compile once.

Cells are the last axis of the arrays, so that the inner loops are long and contiguous.
"""

import numpy as np

from fem.jit import kernel


@kernel
def push_forward(maps: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """out[a, q, c] = Σ_r maps[a, r, c] reference[r, q, c]."""
    size, points, cells = reference.shape
    out = np.zeros(reference.shape)
    for a in range(size):
        for q in range(points):
            for r in range(size):
                for c in range(cells):
                    out[a, q, c] += maps[a, r, c] * reference[r, q, c]
    return out


@kernel
def contract(
    values: np.ndarray,
    pairs: np.ndarray,
    test_maps: np.ndarray,
    trial_maps: np.ndarray,
    measures: np.ndarray,
    products: np.ndarray,
    cells: np.ndarray,
    out: np.ndarray,
    start: int,
) -> None:
    """Add test basis × pointwise coefficients × trial basis to one block of each cell's entries.

    `values[e, q, c]` couples the test and trial quantities `pairs[e]`. They are pulled back to the reference cell,
    where one matrix product with the weighted `products` of the reference bases, shape (r s q, i j), serves all cells.
    """
    count, points, size = values.shape
    pulled = np.zeros((test_maps.shape[1], trial_maps.shape[1], points, size))
    factor = np.empty(size)
    for e in range(count):
        for r in range(pulled.shape[0]):
            for s in range(pulled.shape[1]):
                for c in range(size):
                    factor[c] = measures[c] * test_maps[pairs[e, 0], r, c] * trial_maps[pairs[e, 1], s, c]
                for q in range(points):
                    for c in range(size):
                        pulled[r, s, q, c] += factor[c] * values[e, q, c]
    block = np.dot(pulled.reshape(-1, size).T, products)
    for c in range(size):
        row = out[cells[c], start:]
        for j in range(block.shape[1]):
            row[j] += block[c, j]
