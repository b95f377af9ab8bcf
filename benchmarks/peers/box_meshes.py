"""Tagged box meshes as arrays, for the FEniCS scripts. Tags 1 to 6 are the sides x-, x+, y-, y+, z-, z+."""

import itertools

import numpy as np


def facets_of(cells):
    d = cells.shape[1] - 1
    f = np.sort(np.concatenate([np.delete(cells, i, 1) for i in range(d + 1)]), 1)
    u, n = np.unique(f, axis=0, return_counts=True)
    return u[n == 1]


def box(n, dim, lo=0.0, hi=1.0):
    """Kuhn triangulation of a cube: every square is cut from lower left to upper right."""
    pts = np.array(list(itertools.product(range(n + 1), repeat=dim)), float) / n * (hi - lo) + lo
    stride = (n + 1) ** np.arange(dim)[::-1]
    base = np.array(list(itertools.product(range(n), repeat=dim))) @ stride
    cells = np.concatenate(
        [base[:, None] + np.r_[0, np.cumsum(stride[list(p)])] for p in itertools.permutations(range(dim))]
    )
    fac = facets_of(cells)
    mid, tags = pts[fac].mean(1), np.full(len(fac), 7)
    for a in range(dim):
        tags[np.isclose(mid[:, a], lo)] = 2 * a + 1
        tags[np.isclose(mid[:, a], hi)] = 2 * a + 2
    return pts, cells, fac, tags


def alfeld(pts, cells, fac, tags):
    centre = len(pts) + np.arange(len(cells))
    kids = [np.c_[np.delete(cells, i, 1), centre] for i in range(cells.shape[1])]
    return np.r_[pts, pts[cells].mean(1)], np.concatenate(kids), fac, tags
