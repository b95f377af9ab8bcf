"""Forward and backward substitution through the fronts of one branch, in double precision whatever the factors' own."""

import numpy as np

from fem.jit import kernel
from fem.linear.fronts import FACTORS, LABELS, PIVOTS, SIZE
from fem.linear.native import at


@kernel
def forward(table: np.ndarray, factors: np.ndarray, labels: np.ndarray, y: np.ndarray) -> None:
    """Overwrite `y`, which is numbered by rows, with the solution of the branch's part of L."""
    for node in range(len(table)):
        size, pivots = table[node, SIZE], table[node, PIVOTS]
        rows, column = at(labels, table[node, LABELS]), at(factors, table[node, FACTORS])
        local = np.empty(size)
        for i in range(size):
            local[i] = y[rows[i]]
        for k in range(pivots):
            below, value = at(local, k + 1), local[k]
            for i in range(size - k - 1):
                below[i] -= value * column[i]
            column = at(column, size - k - 1)
        for i in range(size):
            y[rows[i]] = local[i]


@kernel
def backward(table: np.ndarray, factors: np.ndarray, labels: np.ndarray, y: np.ndarray, x: np.ndarray) -> None:
    """Solve the branch's rows of U x = y, given `x` on the columns that were eliminated after them."""
    for node in range(len(table) - 1, -1, -1):
        size, pivots = table[node, SIZE], table[node, PIVOTS]
        rows, columns = at(labels, table[node, LABELS]), at(labels, table[node, LABELS] + size)
        row = at(factors, table[node, FACTORS] + size * size - (size - pivots) * (size - pivots))
        local = np.empty(size)
        for j in range(pivots, size):
            local[j] = x[columns[j]]
        for k in range(pivots - 1, -1, -1):
            row = at(row, k - size)
            known, total = at(local, k), 0.0
            for j in range(1, size - k):
                total += row[j] * known[j]
            local[k] = x[columns[k]] = (y[rows[k]] - total) / row[0]
