"""The factors by themselves, since GMRES would hide a fault in them."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem.errors import OutOfMemoryError
from fem.linear import CellMatrix, CellPattern, LinearSolver, frontal, schedule
from fem.linear.dissection import Dissection
from fem.linear.substitution import LISTED, LOWER, PIVOTS, SHORT, SIZE, UPPER, most_runs, pack
from fem.runtime.native import at


@pytest.fixture
def many_branches(monkeypatch):
    """Small problems take the paths of large ones."""
    monkeypatch.setattr(schedule, "_LEAST_OPERATIONS", 1)
    monkeypatch.setattr(schedule, "_THREADED_OPERATIONS", 1)
    monkeypatch.setattr(frontal, "_THREADED_SUBSTITUTION", 1)


def substitution_error(matrix):
    """The error of one substitution, and the solver."""
    x = np.random.default_rng(0).normal(size=matrix.pattern.size)
    solver = LinearSolver(matrix.pattern)
    solver.update(matrix)
    solver.rebuild()
    error = abs(solver._scales[1] * solver._preconditioner.apply(solver._scales[0] * (matrix @ x)) - x).max()
    assert (solver.name, solver.factorisations) == ("frontal", 1)
    return error, solver


@given(inner=st.integers(0, 90), shared=st.integers(1, 70), rank=st.floats(0, 1), seed=st.integers(0, 99))
def test_fronts_of_any_shape_and_rank(inner, shared, rank, seed):
    """Two cells whose interior blocks lack rank, in columns that are spread at random."""
    rng, local = np.random.default_rng(seed), inner + shared
    rank = inner - int(min(inner, shared // 2) * rank)
    entries = rng.normal(size=(2, local, local))
    entries[:, :inner, :inner] = rng.normal(size=(2, inner, rank)) @ rng.normal(size=(2, rank, inner))
    entries[:, :inner, rng.permutation(inner)[: (inner - rank) // 2]] = 0
    dofs = np.array([[*range(k * inner, (k + 1) * inner), *range(2 * inner, 2 * inner + shared)] for k in (0, 1)])
    pattern = CellPattern(2 * inner + shared, dofs, np.array([[0, local, 0, local]]), np.eye(2), np.arange(2))
    error, solver = substitution_error(CellMatrix(pattern, entries.reshape(2, -1)))
    assert error < 1e-7
    if local > 60:
        assert solver._preconditioner._table[0, PIVOTS] <= rank


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("dim", [2, 3])
def test_any_number_of_threads(make, monkeypatch, many_branches, threads, dim):
    monkeypatch.setenv("MIXFEM_THREADS", str(threads))
    mesh = make.box(dim, {2: 12, 3: 4}[dim])
    for matrix in make.coercive(mesh, [2] * (dim + 1)), make.mixed_poisson(mesh, 11):
        error, solver = substitution_error(matrix)
        assert len(solver._preconditioner._waves) > 2
        assert error < 1e-10


def test_costly_factors_are_computed_in_single_precision(make, monkeypatch, many_branches):
    matrix = make.mixed_poisson(make.box(3, 4), 3)
    monkeypatch.setattr(frontal, "_SINGLE_FROM", 0)
    monkeypatch.setattr(frontal, "_HASTY_FROM", (0, 0))
    error, solver = substitution_error(matrix)
    assert 1e-9 < error < 1e-2 and solver._preconditioner._work == np.float32
    x = np.random.default_rng(0).standard_normal(matrix.pattern.size)
    np.testing.assert_allclose(solver.solve(matrix @ x, 1e-12), x, atol=1e-10)
    solver._fall_back()
    assert (solver._preconditioner._work, solver._preconditioner._type) == (np.float64, np.float32)


@pytest.mark.parametrize("kind", ["coercive", "mixed"])
def test_their_large_fronts_are_stored_in_16_bits(make, monkeypatch, many_branches, kind):
    mesh = make.box(3, 4)
    matrix = make.coercive(mesh, [2] * 4) if kind == "coercive" else make.mixed_poisson(mesh, 3)
    monkeypatch.setattr(frontal, "_SINGLE_FROM", 0)
    monkeypatch.setattr(frontal, "_HASTY_FROM", (0, 0))
    monkeypatch.setattr(frontal, "_SHORT_FROM", np.inf)
    single_error, single = substitution_error(matrix)
    monkeypatch.setattr(frontal, "_SHORT_FROM", 30)
    error, short = substitution_error(matrix)
    assert single_error < error < 3e-2
    assert short.factor_bytes < 0.9 * single.factor_bytes
    x = np.cos(np.arange(matrix.pattern.size))
    np.testing.assert_allclose(short.solve(matrix @ x, 1e-12), x, atol=1e-10)
    assert short.factorisations == 1


@numba.njit
def packed(front, row, lower, upper, labels, used):
    pack(at(front, 0), at(row, 0), at(lower, 0), at(upper, 0), at(labels, 0), at(used, 0))


@given(size=st.integers(1, 70), share=st.floats(0, 1), stride=st.integers(1, 3))
def test_a_packed_front_stays_within_the_room_that_is_made_for_it(size, share, stride):
    """Columns that are zero in turn make the most runs."""
    pivots, front, row = int(share * size), np.zeros((size, size)), np.zeros(SHORT + 1, np.int64)
    front[::stride], row[SIZE], row[PIVOTS] = 1, size, pivots
    lower, upper = np.zeros((2, size**2 + 8))
    labels, used = np.full(2 * size**2 + 50, -1, np.int32), np.zeros(4, np.int64)
    packed(front, row, lower, upper, labels, used)
    assert (labels[used[LISTED] :] == -1).all() and used[LISTED] <= most_runs(size, pivots)
    whole = [pivots * (2 * size - pivots + diagonal) // 2 for diagonal in (-1, 1)]
    assert (used[[LOWER, UPPER]] <= whole).all() and (stride > 1 or used[[LOWER, UPPER]].tolist() == whole)
    assert lower[: used[LOWER]].sum() + upper[: used[UPPER]].sum() == front.sum() - front[pivots:, pivots:].sum()


def test_large_factors_are_stored_in_single_precision(make, monkeypatch, many_branches):
    matrix = make.mixed_poisson(make.box(2, 12), 11)
    double = substitution_error(matrix)[1]
    monkeypatch.setattr(frontal, "_SINGLE_FROM", 0)
    error, single = substitution_error(matrix)
    assert 1e-10 < error < 1e-3
    assert single.factor_bytes < 0.6 * double.factor_bytes
    x = np.cos(np.arange(matrix.pattern.size))
    np.testing.assert_allclose(single.solve(matrix @ x, 1e-12), x, atol=1e-10)
    assert single.factorisations == 1


def cyclic_shift(cells, width=31):
    """Cell k maps its left dofs to its right ones, round a ring, so that pivots wait for long."""
    dofs = (width * np.arange(cells)[:, None] + np.arange(2 * width)) % (cells * width)
    angles = 2 * np.pi * np.arange(cells) / cells
    centroids = np.column_stack([np.cos(angles), np.sin(angles)])
    pattern = CellPattern(cells * width, dofs, np.array([[width, width, 0, width]]), centroids, np.arange(cells))
    return CellMatrix(pattern, np.tile(np.eye(width).ravel(), (cells, 1)))


def test_storage_grows_when_very_many_pivots_are_delayed():
    error, solver = substitution_error(cyclic_shift(32))
    assert error == 0
    assert solver._preconditioner._table[-1, PIVOTS] > np.diff(solver._tree.own_starts)[-1]


def test_growth_beyond_the_free_memory_is_stopped(make):
    matrix = make.coercive(make.box(2, 8), (2, 2, 2))
    backend = frontal.Frontal(matrix.pattern, Dissection(matrix.pattern))
    with pytest.raises(OutOfMemoryError):
        backend.build(
            matrix, np.ones((2, matrix.pattern.size)), np.zeros(matrix.pattern.size), backend.needed_bytes / 3
        )
    assert backend.factor_bytes == 0


def test_an_interrupted_factorisation_is_not_used(make, monkeypatch, many_branches):
    matrix = make.coercive(make.box(2, 8), (2, 2, 2))
    solver, factorise_nodes = LinearSolver(matrix.pattern), frontal.factorise_nodes

    def interrupt(first, node, last, *rest):
        if last == len(solver._tree.firsts) - 1:
            raise KeyboardInterrupt
        return factorise_nodes(first, node, last, *rest)

    solver.update(matrix)
    x = np.ones(matrix.pattern.size)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(frontal, "factorise_nodes", interrupt)
        solver.solve(matrix @ x)
    np.testing.assert_allclose(solver.solve(matrix @ x), x, rtol=1e-12)
