"""The two-level solver gives the direct solver's answers, and fails as loudly."""

import io
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
from flow_samples import driven, halved, heated, round_annulus, size
from gmsh_samples import meshed, pipe
from pytest import approx

import estimators
import fem
from estimators import problem as solving
from fem.forms.form import FixedLevel, selected
from fem.linear import choice, frontal, memory
from fem.linear.two_level import cycle
from fem.nonlinear.equations import Equations
from fem.runtime import progress
from problems import (
    Flow,
    Outflow,
    ScalarFlux,
    ScalarOutflow,
    ScalarValue,
    Slip,
    Transport,
    Velocity,
    examples,
    flow_rate,
    goals,
    scalar_flux,
)
from problems.examples.example import graded_box

pytestmark = pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
slow = pytest.mark.slow


def lid(divisions=3, dim=3, viscosity=0.01):
    boundary = {"top": Velocity([1, 0, 0][:dim]), ...: Velocity(0)}
    return Flow(viscosity=viscosity, boundary=boundary), fem.box(divisions, dim=dim)


def air(dim=3):
    heat, force = heated(305, 295, 0.025, capacity=1206), lambda T: [0, -11.8 * 300 / T, 0][:dim]
    return Flow(viscosity=1.8e-5, density=1.2, force=force, boundary=Velocity(0), scalars=heat), graded_box(
        4, dim, 0.03
    )


def cold_plate():
    walls = {"left": ScalarValue(293), "right": ScalarOutflow(), "bottom": ScalarFlux(1e5), ...: ScalarFlux(0)}
    heat = Transport(diffusivity={"low": 400, "high": 0.6}, capacity=4.2e6, boundary=walls)
    mesh = fem.transform(halved(fem.box((6, 4, 2)), 1), lambda x: x * np.array([[0.02], [0.002], [0.001]]))
    return Flow(viscosity=1e-3, density=1e3, solid="low", boundary=driven(20), scalars={"T": heat}), mesh


def sand_and_clay():
    mesh = fem.retag(fem.box(4, dim=3), cells={"clay": lambda x: x.sum(0) < 1.2, "sand": lambda x: x.sum(0) > 1.2})
    return Flow(viscosity=1e-3, density=1e3, darcy={"sand": 1e7, "clay": 1e13}, boundary=driven(1e4)), mesh


def film():
    walls = {"bottom": Velocity(0), ...: Slip()}
    return Flow(viscosity=1, force=[1, 0, 1], boundary=walls), fem.periodic(graded_box(4, 3), ("left", "right"))


def under_the_atmosphere():
    """A drop of 0.01 Pa beside a level of 1e5."""
    ends = {side: Outflow(pressure=lambda x, p=p: 1e5 + p - 9810 * x[2]) for side, p in (("left", 0.01), ("right", 0))}
    flow = Flow(viscosity=1e-3, density=1e3, force=[0, 0, -9810], boundary=ends | {...: Velocity(0)})
    return flow, fem.box(3, dim=3, upper=0.01)


def jet():
    walls = {"bottom": Velocity([0, 1]), "top": Outflow(), "right": Velocity(0)}
    return Flow(viscosity=0.01, axisymmetric=True, boundary=walls), fem.box((5, 15), upper=(1, 3))


def couette():
    return Flow(
        viscosity=0.1, boundary={"inner": Velocity(lambda x: [-x[1], x[0]]), "outer": Slip(length=0.5)}
    ), round_annulus(3, 16)


def round_pipe():
    boundary = {"in": Outflow(pressure=0.05), "out": Outflow(), "wall": Velocity(0)}
    return Flow(viscosity=1e-3, density=1e3, boundary=boundary), fem.curve(meshed(pipe, 0.005), "wall")


def membrane():
    """A wall whose velocity depends on an unknown."""
    walls = driven(1) | {"top": Velocity(lambda T: [0.05 * T, 0.01 * T])}
    return Flow(viscosity=1, boundary=walls, scalars=heated(1, 0, 0.05)), fem.box(6)


def gap(thinness):
    return Flow(viscosity=1, boundary=driven(1)), fem.box(3, dim=3, upper=(1, 1 / thinness, 1))


CASES = {
    "lid": lid,
    "air": air,
    "plane air": partial(air, 2),
    "sand and clay": sand_and_clay,
    "cold plate": cold_plate,
    "melt": lambda: (Flow(viscosity=lambda shear_rate: shear_rate**-0.5, boundary=driven(10)), graded_box(3, 3)),
    "film": film,
    "atmosphere": under_the_atmosphere,
    "jet": jet,
    "couette": couette,
    "pipe": round_pipe,
    "membrane": membrane,
    "gap": partial(gap, 20),
    "thin gap": partial(gap, 200),
    "layers": lambda: (lid(viscosity=1)[0], fem.layers(fem.box(2, dim=3), "top", thinnest=0.01)),
}
QUICK = [("lid", 1), ("jet", 1)]
SLOW = [("lid", 0), ("lid", 3), *((name, order) for name in CASES for order in (1, 2) if (name, order) not in QUICK)]


@pytest.fixture
def alone(monkeypatch):
    """With no direct solver to fall back on."""
    after_failure = choice.Choice.after_failure

    def refuse(self, stall=""):
        assert not isinstance(self.current, cycle.TwoLevel), stall
        after_failure(self, stall)

    monkeypatch.setattr(choice.Choice, "after_failure", refuse)


def linearised(flow, mesh, order=1, solver="two-level"):
    """The solver with the Jacobian at rest; and a smooth vector, with its image."""
    scheme = flow.discretise(mesh, order)
    equations = Equations(scheme.form, scheme.unknowns, 2 * order + 4, solver)
    equations.solver.update(matrix := equations.system.jacobian())
    for name, field in scheme.unknowns.items():
        field.interpolate(lambda x: np.sin(3 * x) if name[0] == "u" else x[0])  # noqa: B023
    x = equations.numbering.read()[equations.system.free]
    return equations.solver, x, matrix @ x


@pytest.mark.parametrize(("name", "order"), [*QUICK, *(pytest.param(*case, marks=slow) for case in SLOW)])
def test_it_agrees_with_the_direct_solver(alone, name, order):
    flow, mesh = CASES[name]()
    direct, iterated = (flow.solve(mesh, order, solver=solver) for solver in ("frontal", "two-level"))
    for field in ("u", "p", *flow.scalars):
        expected = direct[field].at(mesh.centroids)
        assert iterated[field].at(mesh.centroids) == approx(expected, abs=1e-6 * np.ptp(expected))


def test_mass_balances_to_rounding(alone):
    flow, mesh = Flow(viscosity=0.1, boundary=driven(1)), fem.box(3, dim=3)
    solution = flow.solve(mesh, solver="two-level")
    assert flow_rate(solution, "left") == approx(-flow_rate(solution, "right"), rel=1e-13)
    assert size(fem.div(solution["u"])) < 1e-13 * size(fem.grad(solution["u"]))


@slow
def test_heat_balances(alone):
    flow, mesh = cold_plate()
    solution = flow.solve(mesh, solver="two-level")
    assert scalar_flux(solution, "left") + scalar_flux(solution, "right") == approx(2, rel=1e-6)


def test_water_under_its_weight_stays_at_rest(alone):
    flow = Flow(viscosity=1e-3, density=1e3, force=[0, -9810], boundary=Velocity(0))
    solution = flow.solve(fem.box(6, upper=0.01), solver="two-level")
    assert abs(solution["u"].at(solution.mesh.centroids)).max() < 1e-12


@slow
@pytest.mark.parametrize("dim", [2, 3])
def test_goals_and_time_steps_use_it(alone, dim):
    (flow, mesh), heat, names = air(dim), goals.scalar_flux("right"), ("frontal", "two-level")
    direct, iterated = (estimators.adapt(flow, mesh, 1, goal=heat, levels=1, solver=name) for name in names)
    assert iterated.column("goal_error") == approx(direct.column("goal_error"), rel=1e-3)
    direct, iterated = (estimators.evolve(flow, mesh, 1, end=1, step=0.5, solver=name).solution for name in names)
    assert heat(iterated) == approx(heat(direct), rel=1e-5)


@slow
@pytest.mark.parametrize("dim", [2, 3])
def test_iterations_hardly_grow_with_the_mesh_and_the_error_is_what_was_asked(alone, dim):
    counts = []
    for divisions in {2: (8, 32), 3: (4, 10)}[dim]:
        solver, x, rhs = linearised(*lid(divisions, dim))
        assert np.linalg.norm(solver.solve(rhs, 1e-6) - x) < 1e-5 * np.linalg.norm(x)
        counts.append(solver.iterations)
    assert counts[1] < 1.3 * counts[0] < 70


@slow
@pytest.mark.parametrize(("length", "temperature"), [(1e-6, 1e8), (1e4, 1e-9)])
def test_units_do_not_matter(alone, length, temperature):
    def nusselt(length, temperature):
        heat, force = heated(temperature, 0), lambda T: [0, 1e4 * T / temperature / length**3]
        flow = Flow(viscosity=1, force=force, boundary=Velocity(0), scalars=heat)
        return scalar_flux(flow.solve(fem.box(6, upper=length), solver="two-level"), "right") / temperature

    assert nusselt(length, temperature) == approx(nusselt(1, 1), rel=1e-7)


def poisson(mesh, declared=True):
    """A scheme of a user's own, with no condition yet."""
    (u, v), (trace, test) = fem.unknown(mesh, "DG", 2), fem.unknown(mesh, "facet", 2)
    n, gap, test_gap = fem.normal(mesh), u - trace, v - test
    sides = (36 / fem.cell_height(mesh) * gap - fem.grad(u) @ n) * test_gap - fem.grad(v) @ n * gap
    form = fem.grad(u) @ fem.grad(v) * fem.dx + sides * fem.dK + (fem.hybrid(u, trace) if declared else 0)
    return form, {"u": u, "trace": trace}, v


def test_a_users_own_scheme_can_declare_its_layout(alone):
    form, unknowns, v = poisson(fem.box(5))
    fem.solve(
        form + 2 * v * fem.dx + fem.fixed_value(unknowns["trace"], lambda x: x[0] ** 2, fem.ds),
        unknowns,
        solver="two-level",
    )
    assert unknowns["u"].at([0.3, 0.5]) == approx(0.09, rel=1e-7)


@pytest.mark.parametrize("direct_fits", [True, False])
def test_a_singular_problem_raises_although_its_load_is_consistent(monkeypatch, direct_fits):
    form, unknowns, v = poisson(mesh := fem.box(5))
    if not direct_fits:
        too_large(monkeypatch, sum(field.space.size for field in unknowns.values()))
    with pytest.raises(fem.SingularError, match="boundary conditions"):
        fem.solve(form + (fem.coordinates(mesh)[0] - 0.5) * v * fem.dx, unknowns, solver="two-level")


@pytest.mark.parametrize("hasty", [False, pytest.param(True, marks=slow)])
def test_so_does_a_flow_whose_pressure_has_no_level(monkeypatch, hasty):
    if hasty:  # as the coarse factors of a large mesh are
        monkeypatch.setattr(frontal, "_SINGLE_FROM", 0)
        monkeypatch.setattr(frontal, "_HASTY_FROM", (0, 0))
    flow, mesh = lid(4)
    scheme = flow.discretise(mesh, 0)
    too_large(monkeypatch, scheme.dofs // 2)
    with pytest.raises(fem.SingularError):
        fem.solve(
            selected(scheme.form, lambda part: not isinstance(part, FixedLevel)), scheme.unknowns, solver="two-level"
        )


def test_a_scheme_without_a_layout_is_refused():
    form, unknowns, _ = poisson(fem.box(2), declared=False)
    with pytest.raises(fem.InputError, match="fem.hybrid"):
        fem.solve(form, unknowns, solver="two-level")
    example = examples.get("forchheimer/verify", divisions=2)
    with pytest.raises(fem.InputError, match="as_flow"):
        example.problem.solve(example.mesh, solver="two-level")
    with pytest.raises(fem.InputError, match="'facet' trace"):
        fem.hybrid(unknowns["trace"], unknowns["u"])


def too_large(monkeypatch, size):
    """Let no direct solver fit from so many unknowns."""
    require = memory.require
    monkeypatch.setattr(
        memory,
        "require",
        lambda name, n, needed: require(name, n, 1e15 if n >= size and name != "two-level" else needed),
    )


@pytest.fixture
def blind(monkeypatch):
    """The cycle sees nothing of every third unknown."""
    apply = cycle.TwoLevel.apply
    monkeypatch.setattr(cycle.TwoLevel, "apply", lambda self, rhs: apply(self, rhs) * (np.arange(len(rhs)) % 3 > 0))


def test_after_a_stall_the_direct_solver_takes_over(blind):
    solver, x, rhs = linearised(*lid(6, 2))
    assert solver.solve(rhs, 1e-8) == approx(x, abs=1e-7) and solver.name == "frontal"


@slow
def test_if_that_does_not_fit_the_error_says_what_was_tried(blind, monkeypatch):
    too_large(monkeypatch, 600)
    flow, mesh = lid(6, 2)
    with pytest.raises(fem.SolveError, match="two-level solver stalled.*direct solver was tried next.*GB"):
        flow.solve(mesh, solver="two-level", max_steps=3)


@slow
def test_the_default_is_direct_where_that_is_faster_and_fits(monkeypatch):
    assert linearised(*lid(), solver=None)[0].name == "frontal"
    monkeypatch.setattr(choice, "_BREAK_EVEN", 1e-3)
    assert linearised(*lid(5), solver=None)[0].name == "two-level"
    assert linearised(*lid(5), solver="frontal")[0].name == "frontal"


@slow
def test_the_default_turns_to_it_where_the_factors_do_not_fit(monkeypatch):
    direct, lean = (linearised(*lid(6), solver=name)[0].needed_bytes for name in ("frontal", "two-level"))
    assert lean < 0.7 * direct
    monkeypatch.setenv("MIXFEM_MEMORY_GB", str(0.8 * direct / 1e9))
    assert linearised(*lid(6), solver=None)[0].name == "two-level"
    monkeypatch.setenv("MIXFEM_MEMORY_GB", str(0.8 * lean / 1e9))
    with pytest.raises(fem.OutOfMemoryError, match="'two-level' needs about"):
        linearised(*lid(6), solver=None)


@slow
def test_many_solves_with_one_matrix_get_its_factors_after_all(monkeypatch):
    monkeypatch.setattr(choice, "_BREAK_EVEN", 1e-3)
    solver, x, rhs = linearised(*lid(5), solver=None)
    solver._choice.patience, names = 100, []
    for factor in range(1, 6):
        assert solver.solve(factor * rhs, 1e-6) == approx(factor * x, abs=1e-3)
        names.append(solver.name)
    assert (names[0], names[-1]) == ("two-level", "frontal")


@slow
def test_the_predicted_memory_is_close_to_what_is_allocated():
    for traced in (False, True):  # the first round loads the kernels
        solver, _, rhs = linearised(*lid(8))
        if traced:
            tracemalloc.start()
        solver.solve(rhs, 1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.8 * peak < solver.needed_bytes < 1.3 * peak


def test_a_start_from_the_lowest_order_saves_steps_and_changes_no_result(monkeypatch):
    flow, mesh = lid(8, 2, viscosity=1 / 400)
    from_rest = flow.solve(mesh, 2)
    monkeypatch.setattr(solving, "_LARGE", 0)
    started = flow.solve(mesh, 2)
    assert len(started.steps) < len(from_rest.steps)
    assert started["u"].coefficients == approx(from_rest["u"].coefficients, abs=1e-9)


@slow
def test_a_start_from_the_lowest_order_does_not_hide_an_instability(monkeypatch):
    walls = {"bottom": ScalarValue(1), "top": ScalarValue(0), ...: ScalarFlux(0)}
    heat = {"T": Transport(diffusivity=1, boundary=walls)}
    flow = Flow(viscosity=1, force=lambda T: [0, 2800 * T], boundary=Velocity(0), scalars=heat)
    from_rest = scalar_flux(flow.solve(fem.box(4), 2), "top")
    monkeypatch.setattr(solving, "_LARGE", 0)
    assert scalar_flux(flow.solve(fem.box(4), 2), "top") == approx(from_rest) and from_rest > 1.01


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_solve_shows_its_progress_on_a_terminal_alone(monkeypatch, terminal):
    import tqdm

    monkeypatch.setattr(sys, "stderr", screen := type("Screen", (io.StringIO,), {"isatty": lambda _: terminal})())
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, mininterval=0))
    flow, mesh = lid(4, 2)
    flow.solve(mesh, solver="two-level")
    assert (
        "Newton step 1 changed 1e+00; linear iteration 2, error" in screen.getvalue()
        if terminal
        else not screen.getvalue()
    )
