"""The frontal solver against SuperLU, on the matrices of the models."""

import numpy as np
import pytest

import fem
import problems
from fem.linear import LinearSolver, frontal
from problems import ScalarFlux, ScalarValue, Velocity
from problems.examples.verification import problem_for

AUGMENTED = ["forchheimer", "navier-stokes", "boussinesq", "sedimentation"]
MODELS = [*AUGMENTED, "banach-boussinesq", "banach-oberbeck"]
slow = pytest.mark.slow


def quick_for(*quick):
    return [model if model in quick else pytest.param(model, marks=slow) for model in MODELS]


@pytest.fixture
def agree(monkeypatch):
    """Solve with SuperLU, and with frontal factors in both precisions; compare every unknown in L²."""
    used = []
    solve = LinearSolver.solve
    monkeypatch.setattr(LinearSolver, "solve", lambda self, *a, **k: used.append(self) or solve(self, *a, **k))

    def squared_norm(field, coefficients):
        field.coefficients = coefficients
        return fem.integrate(fem.inner(field, field))

    def check(problem, mesh, order=None, tolerance=1e-8, **options):
        used.clear()
        reference = problem.solve(mesh, order, solver="superlu", **options).scheme.unknowns
        assert {solver.name for solver in used} == {"superlu"}
        for single_from in (np.inf, 0):
            used.clear()
            monkeypatch.setattr(frontal, "_SINGLE_FROM", single_from)
            solution = problem.solve(mesh, order, **options)
            assert {solver.name for solver in used} == {"frontal"}
            # Delayed pivots must not pile up towards the root.
            assert used[-1].factor_bytes < 1.5 * 8 * used[-1]._tree.costs()[0].sum()
            for name, field in solution.scheme.unknowns.items():
                ours, theirs = field.coefficients.copy(), reference[name].coefficients
                assert squared_norm(field, ours - theirs) <= tolerance**2 * squared_norm(field, theirs), name

    return check


def graded(dim, ratio, point):
    mesh = fem.box(2, dim=dim)
    while mesh.cell_diameters.max() < ratio * mesh.cell_diameters.min():
        mesh = fem.refine(mesh, (mesh.points[mesh.cells] == point).all(axis=2).any(axis=1))
    return mesh


@pytest.mark.parametrize("model", MODELS)
def test_every_model_in_2d(agree, model):
    example = problems.examples.get(f"{model}/verify-mixed", dim=2, divisions=4)
    agree(example.problem, example.mesh)


@slow
@pytest.mark.parametrize("model", MODELS)
def test_every_model_in_3d(agree, model):
    example = problems.examples.get(f"{model}/verify", dim=3, divisions=3 if model in AUGMENTED else 1)
    agree(example.problem, example.mesh, 0 if model in AUGMENTED else 2)


@pytest.mark.parametrize("model", quick_for("forchheimer", "banach-boussinesq"))
def test_a_mesh_graded_by_a_million(agree, model):
    # Rounding decides the stress in the smallest cells, which have 1e-13 of the area.
    agree(problem_for(model, 2), graded(2, 1e6, 0.5 if model in AUGMENTED else 0), tolerance=1e-6)


@slow
@pytest.mark.parametrize(("dim", "order", "ratio"), [(3, 0, 1e6), (2, 2, 1e10)])
def test_grading_in_3d_and_beyond_double_precision(agree, dim, order, ratio):
    agree(problem_for("forchheimer", dim), graded(dim, ratio, 0), order, tolerance=1e-6)


@pytest.mark.parametrize("contrast", [1e-8, 1e8])
@pytest.mark.parametrize("coefficient", ["darcy", "viscosity", "diffusivity"])
def test_contrasts(agree, coefficient, contrast):
    def jump(x):
        return np.where((abs(x - 0.5) < 0.25).all(axis=0), contrast, 1.0)

    if coefficient == "diffusivity":
        problem = problems.BanachBoussinesq(
            diffusivity=jump, buoyancy=[0, 1e-6], boundary=Velocity(0), scalar_boundary=ScalarValue(lambda x: x[0])
        )
    else:
        inflow = Velocity(lambda x: [1e-8 * x[1] * (1 - x[1]), 0])
        problem = problems.BrinkmanForchheimer(
            boundary={"right": problems.Outflow(), ...: inflow}, **{coefficient: jump}
        )
    agree(problem, fem.box(4, dim=2), tolerance=1e-6)


@slow
@pytest.mark.parametrize("model", [problems.Boussinesq, problems.BanachBoussinesq])
def test_a_high_rayleigh_number(agree, model):
    mesh, solution = fem.transform(fem.box(8, dim=2), lambda x: (1 - np.cos(np.pi * x)) / 2), None
    walls = {"left": ScalarValue(0.5), "right": ScalarValue(-0.5), ...: ScalarFlux(0)}
    for rayleigh in (1e3, 1e4, 4e4, 1e5, 3e5, 6e5, 1e6):
        problem = model(viscosity=0.71, buoyancy=[0, 0.71 * rayleigh], boundary=Velocity(0), scalar_boundary=walls)
        start, solution = solution, problem.solve(mesh, 2, initial=solution)
    assert abs(problems.scalar_flux(solution, "left")) == pytest.approx(8.8, rel=0.05)  # de Vahl Davis (1983)
    agree(problem, mesh, 2, initial=start)


@pytest.mark.parametrize("model", quick_for("boussinesq", "banach-oberbeck"))
def test_a_domain_in_three_pieces(agree, model):
    mesh = fem.submesh(fem.box(5, dim=2), lambda x: (abs(x[0] - 0.5) > 0.1) & ((x[0] < 0.5) | (abs(x[1] - 0.5) > 0.1)))
    assert mesh.pieces.max() == 2
    agree(problem_for(model, 2), mesh)
