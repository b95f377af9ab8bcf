import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem.errors import InputError, OutOfMemoryError, SingularError
from fem.linear import CellMatrix, CellPattern, LinearSolver, frontal, superlu

each_solver = pytest.mark.parametrize("name", ["frontal", "superlu"])


def solver_for(matrix, name=None):
    solver = LinearSolver(matrix.pattern, name)
    solver.update(matrix)
    return solver


def wave(matrix):
    return np.cos(np.arange(matrix.pattern.size))


@each_solver
@given(dim=st.integers(2, 3), divisions=st.integers(1, 2), pieces=st.integers(1, 3), seed=st.integers(0, 99))
def test_against_a_dense_solve(make, name, dim, divisions, pieces, seed):
    per_entity = np.random.default_rng(seed).integers(0, 3, dim + 1) + np.eye(dim + 1, dtype=int)[seed % (dim + 1)]
    matrix = make.coercive(make.box(dim, divisions, pieces=pieces), per_entity, seed)
    solver = solver_for(matrix, name)
    np.testing.assert_allclose(
        solver.solve(wave(matrix)), np.linalg.solve(make.dense(matrix), wave(matrix)), atol=1e-12
    )
    assert (solver.name, solver.factorisations) == (name, 1)


@each_solver
@pytest.mark.parametrize(
    ("dim", "grading", "contrast"), [(2, 1, 1), (3, 1, 1), (2, 1e6, 1), (2, 1, 1e8), (3, 1e3, 1e4)]
)
def test_saddle_points(make, name, dim, grading, contrast):
    mesh = make.box(dim, {2: 16, 3: 4}[dim], grading, pieces=2)
    matrix = make.mixed_poisson(mesh, 3, np.where(mesh.centroids[:, 0] % 2 > 0.5, contrast, 1))
    solver, rhs = solver_for(matrix, name), matrix @ wave(matrix)
    x = solver.solve(rhs, 1e-14)
    assert (abs(matrix @ x - rhs) < 1e-12 * matrix.magnitudes(x)).all()
    assert (solver.name, solver.factorisations) == (name, 1)


@each_solver
def test_one_cell_and_no_unknowns(name):
    blocks, centroids, groups = np.array([[0, 3, 0, 3]]), np.zeros((1, 2)), np.zeros(1, int)
    entries = np.array([[0.0, 9, 2, 9, 9, 9, 4, 9, 0]])
    matrix = CellMatrix(CellPattern(2, np.array([[0, -1, 1]]), blocks, centroids, groups), entries)
    np.testing.assert_allclose(solver_for(matrix, name).solve(np.array([2.0, 8])), [2, 1])
    empty = solver_for(CellMatrix(CellPattern(0, np.full((1, 3), -1), blocks, centroids, groups), entries), name)
    assert empty.solve(np.zeros(0)).shape == empty.solve(np.zeros(0), 0.1, dated=True).shape == (0,)


@pytest.mark.parametrize("scale", [0, 1e-200, 1e200])
def test_the_size_of_the_load_does_not_matter(make, scale):
    matrix = make.coercive(make.box(2, 3), (1, 1, 1))
    x = scale * wave(matrix)
    np.testing.assert_allclose(solver_for(matrix).solve(matrix @ x), x, atol=1e-12 * scale)


@each_solver
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_old_factors_serve_a_nearby_matrix_but_not_a_distant_one(make, name, tolerance):
    mesh = make.box(3, 4)
    matrix = make.coercive(mesh, (3, 0, 3, 0))
    solver, x = solver_for(matrix, name), wave(matrix)
    solver.solve(x)
    matrix.entries[:] += 0.02 * np.random.default_rng(5).normal(size=matrix.entries.shape)
    solver.update(matrix)
    assert np.linalg.norm(solver.solve(matrix @ x, tolerance) - x) < 2 * tolerance * np.linalg.norm(x)
    assert solver.factorisations == 1
    matrix = make.coercive(mesh, (3, 0, 3, 0), seed=1)
    matrix.entries[:] *= np.geomspace(1, 1e4, len(mesh.cells))[:, None]
    solver.update(matrix)
    assert np.linalg.norm(solver.solve(matrix @ x, tolerance) - x) < 2 * tolerance * np.linalg.norm(x)
    assert (solver.name, solver.factorisations) == (name, 2)


@each_solver
@pytest.mark.parametrize("single", [False, True])
@given(dim=st.integers(2, 3), divisions=st.integers(1, 4), copies=st.integers(1, 5), consistent=st.booleans())
def test_singular_matrices_raise(make, name, single, dim, divisions, copies, consistent):
    matrix = make.mixed_poisson(make.box(dim, divisions, 3.0), copies, closed=True)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SingularError, match="boundary conditions"):
        patch.setattr(frontal, "_SINGLE_FROM", 0 if single else np.inf)
        solver_for(matrix, name).solve(matrix @ wave(matrix) if consistent else wave(matrix))


def shifted_laplacian(make, shift):
    pattern = make.pattern(make.box(2, 12), (1, 0, 0))
    return CellMatrix(pattern, np.tile(((3 + shift) * np.eye(3) - 1).ravel(), (len(pattern.dofs), 1)))


@each_solver
def test_ill_conditioned_is_not_singular(make, name):
    matrix = shifted_laplacian(make, 1e-12)
    np.testing.assert_allclose(solver_for(matrix, name).solve(matrix @ wave(matrix)), wave(matrix), atol=1e-3)


@each_solver
def test_old_factors_do_not_hide_that_there_is_no_solution(make, name):
    solver = solver_for(shifted_laplacian(make, 1e-3), name)
    solver.solve(np.ones(169))
    solver.update(shifted_laplacian(make, 0))
    with pytest.raises(SingularError):
        solver.solve(np.ones(169), 1e-2)


@pytest.mark.parametrize(("value", "cause"), [(0, "zeros"), (np.nan, "not finite"), (np.inf, "not finite")])
def test_broken_entries_are_named(make, value, cause):
    matrix = make.coercive(make.box(2, 2), (1, 0, 1))
    matrix.entries[3] = value
    with pytest.raises(SingularError, match=cause):
        solver_for(matrix).solve(wave(matrix))


def test_wrong_factors_fail_the_residual_check(make, monkeypatch):
    matrix = make.coercive(make.box(2, 8), (1, 1, 1))

    def half_blind(self, rhs):
        return rhs * (np.arange(len(rhs)) % 2)

    monkeypatch.setattr(frontal.Frontal, "apply", half_blind)
    solver = solver_for(matrix)
    np.testing.assert_allclose(solver.solve(matrix @ wave(matrix)), wave(matrix), atol=1e-10)
    assert solver.name == "superlu"
    monkeypatch.setattr(superlu.SuperLU, "apply", half_blind)
    with pytest.raises(SingularError):
        solver_for(matrix).solve(wave(matrix))


def test_bad_input(make):
    matrix = make.coercive(make.box(2, 2), (1, 0, 0))
    with pytest.raises(InputError, match="'frontal', 'superlu'"):
        LinearSolver(matrix.pattern, "pardiso")
    with pytest.raises(InputError, match="update"):
        LinearSolver(matrix.pattern).solve(wave(matrix))
    solver = solver_for(matrix)
    with pytest.raises(InputError, match="shape"):
        solver.solve(np.ones(3))
    with pytest.raises(InputError, match="accuracy"):
        solver.solve(wave(matrix), -1)
    with pytest.raises(InputError, match="other dofs"):
        solver.update(make.coercive(make.box(2, 3), (1, 0, 0)))
    with pytest.raises(SingularError, match="not finite"):
        solver.solve(np.nan * wave(matrix))


@each_solver
def test_lack_of_memory_is_reported_before_any_factorisation(make, monkeypatch, name):
    monkeypatch.setenv("MIXFEM_MEMORY_GB", "0.001")
    with pytest.raises(OutOfMemoryError, match=r"needs about 0\.\d+ GB for 2,967 unknowns, but 0\.001 GB .* coarser"):
        LinearSolver(make.pattern(make.box(3, 4), (3, 0, 3, 0)), name)


@each_solver
@pytest.mark.parametrize("diagonal", [0, 1e-18, 1e-9, 1e-3])
def test_a_diagonal_that_is_no_use(make, name, diagonal):
    pattern = make.pattern(make.box(2, 8), (1, 2, 0))
    entries = np.random.default_rng(0).normal(size=(128, 81))
    entries[:, ::10] = diagonal
    matrix = CellMatrix(pattern, entries)
    solver = solver_for(matrix, name)
    np.testing.assert_allclose(solver.solve(matrix @ wave(matrix)), wave(matrix), atol=1e-8)
    assert (solver.name, solver.factorisations) == (name, 1)
