"""Numbers the edges and facets of a set of simplices."""

from itertools import combinations

import numpy as np


def sub_simplices(dim: int, sub_dim: int) -> np.ndarray:
    """The local vertices of a simplex's entities, shape (entities, sub_dim + 1). Facet i is opposite vertex i."""
    entities = np.array(list(combinations(range(dim + 1), sub_dim + 1)))
    return entities[::-1] if sub_dim == dim - 1 else entities


def number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of a non-negative integer array in lexicographic order.

    Returns each row's number, shape (rows,), and one row index for each number, shape (distinct,).
    """
    base = int(rows.max(initial=0)) + 1
    keys = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    order = np.argsort(keys)
    first = np.diff(keys[order], prepend=-1) != 0
    numbers = np.empty(len(keys), np.int64)
    numbers[order] = np.cumsum(first) - 1
    return numbers, order[first]


def find_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Where each of `rows` stands in `table`, whatever the order within a row; -1 where it does not."""
    wanted = np.zeros(max(table.max(initial=0), rows.max(initial=0)) + 1, bool)
    wanted[rows] = True
    candidates = np.flatnonzero(wanted[table].all(axis=1))
    numbers, distinct = number_rows(np.sort(np.concatenate([table[candidates], rows]), axis=1))
    place = np.full(len(distinct), -1)
    place[numbers[: len(candidates)]] = candidates
    return place[numbers[len(candidates) :]]
