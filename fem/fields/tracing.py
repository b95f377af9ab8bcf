"""The compiled kernel that follows particles from cell to cell.

A particle moves in the reference simplex, with dξ/dt = a(ξ, t) / b(ξ) for polynomials a and b. By Piola's map, a is the
reference flux and b holds the determinant, so curved cells need no inverse map, and periodic sides are like any others.
"""

import numpy as np

from fem.runtime.jit import kernel

LEAVES, CLOSED = -1, -2  # in place of a neighbour
STAYED, TOO_LONG = -1, -2  # in place of the facet that a particle left by

_TOLERANCE = 1e-8  # of a step, in reference coordinates
_LONGEST = 0.4  # step, in those, so that the points make a smooth line
_BEYOND = 1e-10  # a particle has crossed a facet when its barycentric coordinate is this far below zero
_GRAZING = 1e-3  # of a step; the place of a crossing is known better than this, unless the path grazes the facet
_SLIDE = 1e-2  # the length of a step that ignores the facets
_MOST_STALLS = 100  # crossings without headway; more than any vertex has cells
# The pair of Dormand and Prince (J. Comput. Appl. Math. 6, 1980). The last row gives the step.
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_ERRORS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_NODES = _WEIGHTS.sum(axis=1)


@kernel
def _rate(
    tables: tuple, cell: int, at: np.ndarray, time: float, terms: np.ndarray, rates: np.ndarray, row: int
) -> None:
    """Write the rates of the barycentric coordinates `at` into one `row` of `rates`."""
    factors, a, b, lengths, floors = tables
    dim = len(at) - 1
    terms[0] = 1.0
    for i in range(1, max(a.shape[3], lengths[cell])):
        terms[i] = terms[factors[i, 0]] * (at[factors[i, 1]] - 1 / (dim + 1))
    below = 0.0
    for i in range(lengths[cell]):
        below += b[cell, i] * terms[i]
    below, rates[row, 0] = max(below, floors[cell]), 0.0
    for axis in range(dim):
        above = 0.0
        for power in range(a.shape[1] - 1, -1, -1):
            above *= time
            for i in range(a.shape[3]):
                above += a[cell, power, axis, i] * terms[i]
        rates[row, axis + 1] = above / below
        rates[row, 0] -= above / below


@kernel
def _step(
    tables: tuple, cell: int, at: np.ndarray, t: float, dt: float, terms: np.ndarray, rates: np.ndarray, end: np.ndarray
) -> float:
    """Write its `end` and the `rates`, of which the first is given; return the error over the tolerance."""
    for stage in range(1, 7):
        for j in range(len(at)):
            end[j] = at[j]
            for earlier in range(stage):
                end[j] += dt * _WEIGHTS[stage, earlier] * rates[earlier, j]
        _rate(tables, cell, end, t + _NODES[stage] * dt, terms, rates, stage)
    worst = 0.0
    for j in range(len(at)):
        error = 0.0
        for stage in range(7):
            error += dt * _ERRORS[stage] * rates[stage, j]
        worst += abs(error)
    return worst / _TOLERANCE


@kernel
def _crossing(start: float, end: float, first: float, last: float) -> float:
    """The first share of a step at which the cubic with these values and slopes is beyond zero; or else two."""
    if min(start, end, start + first / 3, end - last / 3) >= -_BEYOND:  # it lies within the hull of these
        return 2.0
    square, cube = 3 * (end - start) - 2 * first - last, 2 * (start - end) + first + last
    for part in range(8):
        low, high = part / 8, (part + 1) / 8
        if start + high * (first + high * (square + high * cube)) < -_BEYOND:
            for _ in range(40):
                middle = (low + high) / 2
                if start + middle * (first + middle * (square + middle * cube)) < -_BEYOND:
                    high = middle
                else:
                    low = middle
            return high
    return 2.0


@kernel
def _settle(at: np.ndarray, end: np.ndarray) -> None:
    """Move to `end`, or to the cell's boundary if that is just outside."""
    total = 0.0
    for j in range(len(at)):
        total += max(end[j], 0.0)
    for j in range(len(at)):
        at[j] = max(end[j], 0.0) / total


@kernel
def _cut_short(
    tables: tuple,
    cell: int,
    neighbours: np.ndarray,
    at: np.ndarray,
    t: float,
    dt: float,
    terms: np.ndarray,
    rates: np.ndarray,
    end: np.ndarray,
) -> tuple[int, float]:
    """The first facet that a step crosses, or -1, and the time to there. The step's `end` is moved to that place."""
    share, facet = 2.0, -1
    for j in range(len(at)):
        own = _crossing(at[j], end[j], dt * rates[0, j], dt * rates[6, j])
        if own < share and neighbours[cell, j] != CLOSED:
            share, facet = own, j
    if facet < 0:
        return facet, dt
    _step(tables, cell, at, t, share * dt, terms, rates, end)
    rest = -end[facet] / rates[6, facet]
    if not (abs(rest) < _GRAZING * dt and 0 <= share * dt + rest <= dt):  # Newton's correction needs a slope
        rest = 0.0
    for j in range(len(at)):
        end[j] += rest * rates[6, j]
    end[facet] = 0.0
    return facet, share * dt + rest


@kernel
def _note(record: np.ndarray, count: np.ndarray, path: int, cell: int, t: float, at: np.ndarray) -> None:
    if count[0] < len(record):
        record[count[0], 0], record[count[0], 1], record[count[0], 2] = path, cell, t
        for j in range(len(at)):
            record[count[0], 3 + j] = at[j]
    count[0] += 1


@kernel
def follow(
    tables: tuple,
    neighbours: np.ndarray,
    seams: np.ndarray,
    cells: np.ndarray,
    starts: np.ndarray,
    duration: float,
    most_steps: int,
    whole: bool,
    exits: np.ndarray,
    record: np.ndarray,
) -> int:
    """Return how many points the `whole` paths have, or else their ends, and `record` as many as there is room for.

    Parameters
    ----------
    tables : tuple
        For each monomial an earlier one and the coordinate that multiplies it; the coefficients of a, shape (cells,
        powers of t, dim, monomials), and of b; how many of the latter count; and a lower bound of b in each cell.
    neighbours : ndarray of int, shape (cells, dim + 1)
        The far side of each facet, as in `Mesh.facet_sides`; or `LEAVES` or `CLOSED`.
    seams : ndarray of bool, shape (cells, dim + 1)
        At these a path has two points, one on each periodic side.
    exits : ndarray of int, shape (particles,)
        It gets the side that each has left by, or `STAYED`, or `TOO_LONG`.
    record : ndarray, shape (points, dim + 4)
        It gets the particle, the cell, the time and the barycentric coordinates.
    """
    corners, count, terms = starts.shape[1], np.zeros(1, np.int64), np.empty(len(tables[0]))
    at, end, rates = np.empty(corners), np.empty(corners), np.empty((7, corners))
    for path in range(len(starts)):
        cell, t, dt, stalls, exits[path] = cells[path], 0.0, duration, 0, TOO_LONG
        _settle(at, starts[path])
        _note(record, count, path, cell, t, at)
        for _ in range(most_steps):
            _rate(tables, cell, at, t, terms, rates, np.int64(0))
            speed = 1e-300
            for j in range(corners):
                speed = max(speed, abs(rates[0, j]))
            # A particle that only circles an edge, where the velocity jumps, gets a short step along it.
            slides = stalls > _MOST_STALLS
            dt = min(dt, (_SLIDE if slides else _LONGEST) / speed, duration - t)
            error = _step(tables, cell, at, t, dt, terms, rates, end)
            if not error <= 1:
                dt *= max(0.1, 0.8 * error**-0.2) if error < np.inf else 0.1
                continue
            facet, taken = -1, dt
            if not slides:
                facet, taken = _cut_short(tables, cell, neighbours, at, t, dt, terms, rates, end)
            _settle(at, end)
            t, dt = duration if taken >= duration - t else t + taken, dt * min(5.0, 0.9 * (error + 1e-10) ** -0.2)
            stalls = stalls + 1 if facet >= 0 and taken * speed < _SLIDE / _MOST_STALLS else 0
            beyond = neighbours[cell, facet] if facet >= 0 else CLOSED
            if beyond == LEAVES or t == duration:
                exits[path] = cell * corners + facet if beyond == LEAVES else STAYED
                break
            jumps = facet >= 0 and seams[cell, facet]
            if jumps or (whole and not stalls):
                _note(record, count, path, cell, t, at)
            if facet >= 0:  # neighbours list their common vertices in the same order
                cell, entry = beyond // corners, beyond % corners
                for j in range(corners - 1):
                    end[j + (j >= entry)] = at[j + (j >= facet)]
                end[entry] = 0.0
                _settle(at, end)
            if jumps:
                _note(record, count, path, cell, t, at)
        _note(record, count, path, cell, t, at)
    return count[0]
