"""Runs in time, against exact solutions."""

import copy
import json
import math
import shutil
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from pytest import approx
from scipy.special import erfc, jn_zeros

import estimators
import fem
from estimators import evolve, terms
from estimators.drivers import growth
from estimators.drivers.tableaus import FOURTH, STARTING, THIRD
from fem import ds, dx, grad
from fem.nonlinear import equations
from problems import (
    Flow,
    Outflow,
    ScalarFlux,
    ScalarValue,
    Slip,
    Transport,
    Velocity,
    flow_rate,
    force,
    goals,
    scalar_flux,
)
from problems.examples.verification import problem_for

slow = pytest.mark.slow


def size(field):
    return np.sqrt(fem.integrate(fem.inner(field, field)))


class Reaction(estimators.Problem):
    """∂u/∂t = κΔu + s(u, t), with no flux through the boundary."""

    def __init__(self, source, diffusivity=1.0):
        self.source, self.diffusivity = source, diffusivity

    def discretise(self, mesh, order):
        (u, v), clock = fem.unknown(mesh, "P", order), estimators.Clock()
        rest = clock.rate(u) - self.source(u, clock.time)
        form = (rest * v + self.diffusivity * grad(u) @ grad(v)) * dx
        parts = {"cells": terms.residual(rest, weight=fem.cell_size(mesh) ** 2), "jumps": terms.normal_jump(grad(u))}
        return estimators.Scheme({"u": u}, form, parts, clock=clock)


class Steady(estimators.Problem):
    def discretise(self, mesh, order):
        u, v = fem.unknown(mesh, "P", order)
        return estimators.Scheme({"u": u}, u * v * dx)


def mean(solution):
    return {"mean": fem.integrate(solution["u"])}


@pytest.mark.parametrize("method", [STARTING, THIRD, FOURTH])
def test_the_methods_have_their_orders_and_are_l_stable(method):
    stages, A = len(method.embedded), method.matrix
    b, c = A[-1], A.sum(axis=1)
    trees = [(1, c**0, 1), (2, c, 2), (3, c**2, 3), (3, A @ c, 6)]
    trees += [(4, c**3, 4), (4, c * (A @ c), 8), (4, A @ c**2, 12), (4, A @ A @ c, 24)]
    for order, vector, inverse in trees:
        assert order > method.order or b @ vector == approx(1 / inverse, abs=1e-14)
        assert order >= method.order or method.embedded @ vector == approx(1 / inverse, abs=1e-14)
    one_step = np.linalg.solve(np.eye(stages) - 0.05j * A, np.ones(stages))[-1]
    assert abs(one_step - exp(0.05j)) == approx(abs(method.constant) * 0.05 ** (method.order + 1), rel=0.02)
    factors = [
        abs(np.linalg.solve(np.eye(stages) - z * A, np.ones(stages))[-1]) for z in (-1e9, *1j * np.logspace(-2, 4))
    ]
    assert factors[0] < 1e-7 and max(factors) <= 1 + 1e-12


def test_logistic_growth_converges_at_third_order_and_lands_on_the_end():
    def error(step):
        run = evolve(
            Reaction(lambda u, t: u * (1 - u)), fem.box(1), initial={"u": 0.1}, end=2.1, step=step, quantities=mean
        )
        assert run.times[-1] == 2.1 and run.stopped_by == "end"
        assert run.times[:-1] == approx(step * np.arange(len(run) - 1))
        return abs(run.column("mean") - 1 / (1 + 9 * exp(-run.times))).max()

    assert error(0.2) / error(0.1) == approx(8, rel=0.2)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_error_follows_the_tolerance(tolerance):
    run = evolve(Reaction(lambda u, t: 20 * cos(20 * t)), fem.box(1), end=1, tolerance=tolerance, quantities=mean)
    assert tolerance / 100 < abs(run.column("mean") - sin(20 * run.times)).max() < 10 * tolerance
    assert run.peak("mean")[1] == approx(1, abs=10 * tolerance)


def test_a_jump_in_the_data_is_found():
    run = evolve(Reaction(lambda u, t: np.where(t < 0.337, 1.0, -1.0)), fem.box(1), end=1, quantities=mean)
    assert run.column("mean")[-1] == approx(2 * 0.337 - 1, abs=2e-3)


def test_a_step_that_fails_is_divided_and_a_blow_up_is_an_error():
    problem = Reaction(lambda u, t: u**2)
    with pytest.warns(fem.AccuracyWarning, match="too long"):
        run = evolve(problem, fem.box(1), initial={"u": 1}, end=0.9, step=0.9, quantities=mean)
    assert len(run) > 2 and run.times[-1] == 0.9
    with pytest.raises(fem.SolveError, match="blow up") as caught:
        evolve(problem, fem.box(1), initial={"u": 1}, end=2, tolerance=1e-2, quantities=mean)
    sofar = caught.value.history
    assert sofar.times[-1] == approx(1, abs=0.02)
    assert mean(sofar.solution)["mean"] == sofar.column("mean")[-1]


def test_factors_are_kept_and_memory_does_not_grow(monkeypatch):
    solvers, used, make = [], [], equations.LinearSolver
    monkeypatch.setattr(equations, "LinearSolver", lambda *a, **k: solvers.append(make(*a, **k)) or solvers[-1])
    tracemalloc.start()
    try:
        note = lambda run: used.append(tracemalloc.get_traced_memory()[0])  # noqa: E731
        evolve(Reaction(lambda u, t: cos(t) - u), fem.box(40), end=1, step=1 / 25, on_time=note)
    finally:
        tracemalloc.stop()
    assert len(solvers) == 1 and solvers[0].factorisations <= 3
    assert used[-1] - used[5] < 3 * 8 * 41**2


def test_a_model_of_ones_own_keeps_its_content_on_a_mesh_that_follows():
    peak = {"u": lambda x: exp(-200 * ((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2))}
    run = evolve(
        Reaction(lambda u, t: 0), fem.box(4), initial=peak, end=0.05, tolerance=1e-3, max_dofs=500, quantities=mean
    )
    assert run.column("mean") == approx(run.column("mean")[0], rel=1e-9)
    assert run.column("dofs").max() <= 500 and len(set(run.column("cells"))) > 1


def vortices(x, t):
    s, c = sin(pi * x), cos(pi * x)
    return [s[0] * c[1] * exp(-0.2 * pi**2 * t), -c[0] * s[1] * exp(-0.2 * pi**2 * t)]


def test_decaying_vortices_with_their_pressure():
    run = evolve(
        Flow(viscosity=0.1, boundary=Slip()),
        fem.box(4),
        4,
        initial={"u": lambda x: vortices(x, 0)},
        end=0.5,
        step=0.0625,
    )
    u, p = run.solution["u"], run.solution["p"]
    assert size(u - fem.coefficient(u.mesh, lambda x: vortices(x, 0.5))) < 3e-5
    assert size(p - fem.coefficient(u.mesh, lambda x: cos(2 * pi * x).sum(axis=0) / 4 * exp(-0.2 * pi**2))) < 3e-4


def test_an_accelerated_fluid_has_its_pressure_from_the_start():
    walls = {"left": Velocity(lambda t: [3 * t, 0]), "right": Outflow(), ...: Slip()}
    push = lambda solution: {"push": force(solution, "left")[0]}  # noqa: E731
    run = evolve(Flow(viscosity=1e-3, density=1000, boundary=walls), fem.box(2), end=1, step=0.5, quantities=push)
    assert run.column("push") == approx(-3000, rel=1e-4)


@slow
def test_water_starts_in_a_pipe_under_a_pressure_drop():
    """Szymanski's series. At this Reynolds number, an inlet that holds its profile too weakly blows up."""
    ends = {"bottom": Outflow(pressure=1), "top": Outflow(), "right": Velocity(0)}
    mesh = fem.transform(fem.box((3, 8)), lambda x: [0.005 * x[0], 0.02 * (x[1] + 0.1 * x[0] * sin(pi * x[1]))])
    run = evolve(Flow(viscosity=1e-3, density=1e3, axisymmetric=True, boundary=ends), mesh, 2, end=5)
    zeros = jn_zeros(0, 50)
    exact = pi * 0.005**4 * 50 / 8e-3 * (1 - 32 * (exp(-0.2 * zeros**2) / zeros**4).sum())
    assert flow_rate(run.solution, "top") == approx(exact, rel=5e-3)


@slow
def test_a_wall_that_starts_to_move():
    walls = {"bottom": Velocity(lambda t: [t, 0]), "top": Velocity(0), ...: Outflow()}
    run = evolve(Flow(viscosity=0.01, boundary=walls), fem.box((2, 16)), 2, end=1, tolerance=1e-5)
    assert run.solution["u"].at([0.5, 0.1])[0] == approx(1.5 * erfc(0.5) - exp(-0.25) / np.sqrt(pi), rel=1e-3)


@slow
def test_a_sudden_heating_in_si_units_leaves_the_fluid_at_rest():
    steel = Transport(diffusivity=40, capacity=4e6, boundary={"left": ScalarValue(393), ...: ScalarFlux(0)})
    flow = Flow(viscosity=1, boundary=Velocity(0), scalars={"T": steel})
    coldest = lambda solution: {"coldest": solution["T"].in_cells(np.eye(3, 2)).min()}  # noqa: E731
    with warnings.catch_warnings(action="error"):
        run = evolve(flow, fem.box((32, 2), upper=(0.2, 0.02)), 2, initial={"T": 293}, end=40, quantities=coldest)
    assert run.column("coldest").min() > 293 - 0.2
    assert run.solution["T"].at([0.02, 0.01]) - 293 == approx(100 * erfc(0.5), rel=2e-3)
    assert not run.solution["u"].coefficients.any()


@slow
def test_a_flow_that_swings_is_seldom_searched_for_growing_modes(monkeypatch):
    searches = []
    monkeypatch.setattr(growth, "slowest_modes", lambda *arguments: searches.append(1) or np.empty(0))
    walls = {"left": Outflow(pressure=lambda t: 50 * cos(t)), "right": Outflow(), ...: Velocity(0)}
    run = evolve(Flow(viscosity=0.01, boundary=walls), fem.box(1), 0, end=20, step=0.25)
    assert 5 < len(searches) < len(run) / 4


def test_water_under_its_weight_starts_to_move_from_nothing():
    heat = Transport(diffusivity=0.6, capacity=4.2e6, boundary={"bottom": ScalarFlux(500), ...: ScalarFlux(0)})
    weight = lambda T: [0, -9810 * (1 - 2e-4 * (T - 293))]  # noqa: E731
    water = Flow(viscosity=1e-3, density=1e3, force=weight, boundary=Velocity(0), scalars={"T": heat})
    for end in 10 ** np.arange(1, 3.5, 0.5):  # the first instant leaves a velocity just above its rounding errors
        run = evolve(water, fem.box((3, 2), upper=(0.03, 0.02)), end=end, initial={"T": 293}, steps=1)
        assert 4.2e6 * fem.integrate(run.solution["T"] - 293) == approx(15 * run.times[-1], rel=1e-6)


@pytest.mark.parametrize(
    "pressure", [lambda t: 2 * t if t < 1 else 2, lambda x, t: min(2 * t, 2) + x[0], lambda *, t: math.fabs(2 * t)]
)
def test_a_function_may_take_the_time_for_a_number(pressure):
    flow = Flow(viscosity=1, boundary={"left": Outflow(pressure=pressure), "right": Outflow(), ...: Slip()})
    run = evolve(flow, fem.box(1), 0, end=1, step=0.5)
    assert flow_rate(run.solution, "right") == approx(1, rel=1e-6)


@slow
def test_a_suspension_settles_with_a_sharp_front():
    """Kynch (1952): the front falls at f(c)/c = 0.81."""
    solids = Transport(diffusivity=1e-3, drift=lambda c: [0, -c * (1 - c) ** 2], boundary=ScalarFlux(0))
    flow = Flow(viscosity=1, boundary=Velocity(0), scalars={"c": solids})

    def record(solution):
        return {"solids": fem.integrate(solution["c"]), "least": solution["c"].in_cells(np.eye(3, 2)).min()}

    run = evolve(
        flow, fem.box((2, 8), upper=(0.25, 1)), initial={"c": 0.1}, end=0.5, max_dofs=20_000, quantities=record
    )
    points, c = run.solution["c"].along((0.1, 0), (0.1, 1), 2001)
    assert points[c > 0.05, 1].max() == approx(1 - 0.81 * 0.5, abs=0.01)
    assert run.column("least").min() > -0.002
    assert run.column("solids") == approx(0.025, rel=1e-12)
    mesh = run.solution.mesh
    assert mesh.cell_diameters[mesh.centroids[:, 1] > 0.85].min() > 2 * mesh.cell_diameters.min()


@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
@slow
@pytest.mark.parametrize("kind", ["axisymmetric", "3D", "periodic"])
def test_a_sinking_blob_keeps_its_mass_and_bounds_across_meshes(kind):
    mesh = fem.box(2, dim=3) if kind == "3D" else fem.box(4)
    mesh = fem.periodic(mesh, ("left", "right")) if kind == "periodic" else mesh
    flow = Flow(
        viscosity=1e-2,
        density=0,
        force=lambda c: [0, -c, 0][: mesh.dim],
        boundary=Velocity(0),
        scalars={"c": Transport(diffusivity=1e-5, capacity=2, boundary=ScalarFlux(0))},
        axisymmetric=kind == "axisymmetric",
    )

    def record(solution):
        c, u = solution["c"], solution["u"]
        r = fem.coordinates(solution.mesh)[0] if kind == "axisymmetric" else 1
        corners = c.in_cells(np.eye(mesh.dim + 1, mesh.dim))
        expansion = abs(fem.integrate(r * u @ fem.normal(u.mesh), fem.dK, per_cell=True)).max()
        meshes.add(solution.mesh.centroids.tobytes())
        return {"mass": fem.integrate(r * c), "least": corners.min(), "most": corners.max(), "expansion": expansion}

    blob, meshes = {"c": lambda x: np.where((x[0] < 0.5) & (x[1] > 0.5), 1.0, 0.0)}, set()
    run = evolve(
        flow,
        mesh,
        0,
        initial=blob,
        end=1.6,
        step=0.1,
        max_dofs={"periodic": 3000, "3D": 12_000}.get(kind, 1500),
        quantities=record,
    )
    assert len(meshes) > 1
    assert run.column("mass") == approx(run.column("mass")[0], rel=1e-9)
    assert run.column("least").min() > -0.02 and run.column("most").max() < 1.02
    assert run.column("expansion").max() < 1e-9


@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
def test_a_source_may_leave_the_bounds_even_within_one_step():
    heat = Transport(diffusivity=1e-6, source=lambda x, t: x[0] * np.maximum(1 - t, 0), boundary=ScalarFlux(0))
    run = evolve(Flow(viscosity=1, boundary=Velocity(0), scalars={"T": heat}), fem.box(2), end=1, step=1)
    assert run.solution["T"].at([[0.1, 0.3], [0.9, 0.3]]) == approx([0.05, 0.45], rel=1e-3)


@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
@pytest.mark.parametrize("speed", [12, pytest.param(40, marks=slow)])
def test_the_limiter_leaves_the_fluxes_in_balance(speed, tmp_path):
    """The whole flux of a plug flow against a cold wall is the same at both ends."""
    ends = {"left": ScalarValue(1), "right": ScalarValue(0), ...: ScalarFlux(0)}
    flow = Flow(viscosity=1, boundary=Velocity([speed, 0]), scalars={"T": Transport(diffusivity=1, boundary=ends)})
    mesh = fem.box((3, 1))
    solution, steady = evolve(flow, mesh, end=10).solution, flow.solve(mesh)
    shown = solution["T"].coefficients
    assert abs(shown - steady["T"].coefficients).max() > 1e-3
    solution.save(tmp_path / "last.npz")
    for kept in solution, copy.deepcopy(solution), estimators.load_solution(tmp_path / "last.npz", flow):
        assert scalar_flux(kept, "right") == approx(speed / (1 - exp(-speed)), rel=1e-3)
        assert scalar_flux(kept, "left") == approx(-speed / (1 - exp(-speed)), rel=1e-3)
        assert goals.scalar_flux("right")(kept) == approx(speed / (1 - exp(-speed)), rel=1e-3)
        assert np.array_equal(kept["T"].coefficients, shown)


@slow
def test_a_sum_of_goals_takes_fluxes_before_the_limiter_and_values_after_it():
    ends = {"left": ScalarValue(1), "right": ScalarValue(0), ...: ScalarFlux(0)}
    heat = {"T": Transport(diffusivity=1, boundary=ends)}
    flow = Flow(viscosity=1, force=lambda T: [0, T], boundary=Velocity([12, 0]), scalars=heat)
    solution = evolve(flow, fem.box((3, 1)), end=10).solution
    goal = goals.scalar_flux("right") / 12 - 2 * goals.at("T", [0.7, 0.4])
    assert goal(solution) == approx(scalar_flux(solution, "right") / 12 - 2 * solution["T"].at([0.7, 0.4]), rel=1e-10)
    assert goals.force("top", [0, 1])(solution) == approx(force(solution, "top")[1], rel=1e-10)


@slow
def test_a_papers_model_settles_on_its_steady_solution():
    flow = problem_for("boussinesq", 2).as_flow()
    run, steady = evolve(flow, fem.box(4), end=20, tolerance=1e-2), flow.solve(fem.box(4))
    assert run.column("error_u")[-1] == approx(steady.errors["u"], rel=1e-3)


def test_long_steps_do_not_hold_an_unstable_layer_at_rest():
    """Between free walls, at Ra = 1e4 and Pr = ∞, a roll with the wave number π grows at the rate Ra/4π² - 2π²."""
    walls = {"bottom": ScalarValue(1), "top": ScalarValue(0), ...: ScalarFlux(0)}
    heat = {"T": Transport(diffusivity=1, boundary=walls)}
    layer = Flow(viscosity=1, density=0, force=lambda T: [0, 1e4 * T], boundary=Slip(), scalars=heat)
    start = {"T": lambda x: 1 - x[1] + 1e-8 * cos(pi * x[0]) * sin(pi * x[1])}
    record = lambda solution: {"roll": solution["u"].at([0.01, 0.5])[1]}  # noqa: E731
    run = evolve(layer, fem.box(3), 3, initial=start, end=5, steps=8, quantities=record)
    rates = np.diff(np.log(run.column("roll"))) / np.diff(run.times)
    assert rates == approx(1e4 / 4 / pi**2 - 2 * pi**2, rel=0.01)
    with pytest.warns(fem.AccuracyWarning) as told:
        evolve(layer, fem.box(3), 3, initial=start, end=5, step=0.1, steps=1)
    assert any("unstable" in str(warning.message) for warning in told)


def heated():
    heat = Transport(diffusivity=0.1, boundary={"left": ScalarValue(lambda t: 300 + t), ...: ScalarFlux(0)})
    return Flow(viscosity=lambda t: 0.1 + t, force=lambda T: [0, T], boundary=Velocity(0), scalars={"T": heat})


@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
@slow
def test_a_killed_run_resumes_and_leaves_its_files(tmp_path):
    kept = []

    def run(**options):
        given = {"end": 1, "step": 0.125, "frames": 2, "quantities": lambda s: {"T": fem.integrate(s["T"]) - 300}}
        return evolve(heated(), fem.box(2), **given | options)

    def kill(sofar):
        kept.append(copy.deepcopy(sofar.solution))
        if sofar.times[-1] > 0.7:
            raise KeyboardInterrupt

    whole = run()
    with pytest.raises(KeyboardInterrupt):
        run(output=tmp_path, on_time=kill)
    with pytest.raises(fem.InputError, match="already holds a run"):
        run(output=tmp_path)
    with pytest.raises(fem.InputError, match="the initial T differs"):
        run(output=tmp_path, resume=True, initial={"T": 301})
    resumed = run(output=tmp_path, resume=True)
    assert resumed.column("T") == approx(whole.column("T"), abs=2e-4)
    assert (tmp_path / "frames.pvd").read_text().count("frame-") == 3
    assert (tmp_path / "animation.gif").read_bytes().startswith(b"GIF")
    assert (
        len((tmp_path / "table.csv").read_text().splitlines()) == 1 + len(json.loads(resumed.to_json())["levels"]) == 10
    )

    halfway = estimators.load_solution(tmp_path / "frame-001.npz", heated())
    assert halfway.time == kept[4].time == 0.5
    assert force(halfway, "left") == approx(force(kept[4], "left"), rel=1e-12)
    assert estimators.load_solution(tmp_path / "frame-001.npz")["viscosity"].at([0.3, 0.3]) == approx(0.6)
    assert estimators.load_evolution(tmp_path).figures == resumed.figures
    with pytest.raises(fem.InputError, match="another problem"):
        estimators.load_evolution(tmp_path, heated().replace(density=2))


@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
@pytest.mark.parametrize("name", ["v2-frames", "v3-frames"])
def test_stored_frames_open_and_resume(name, tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "data" / "stored" / name, tmp_path, dirs_exist_ok=True)
    stored = estimators.load_evolution(tmp_path, heated())
    assert stored.times == approx([0, 0.125]) and stored.solution.time == 0.125
    resumed, whole = (
        evolve(heated(), fem.box(1), end=0.25, step=0.125, **given)
        for given in ({"output": tmp_path, "resume": True}, {})
    )
    assert resumed.solution["T"].at([0.2, 0.5]) == approx(whole.solution["T"].at([0.2, 0.5]), abs=1e-3)


def test_a_fixed_value_follows_the_time():
    class Rod(estimators.Problem):
        def discretise(self, mesh, order):
            (u, v), clock = fem.unknown(mesh, "P", order), estimators.Clock()
            exact = clock.time + fem.coordinates(mesh)[0] ** 2 / 2
            form = (clock.rate(u) * v + grad(u) @ grad(v)) * dx + fem.fixed_value(u, exact, ds)
            return estimators.Scheme({"u": u}, form, errors={"u": estimators.norm(u - exact)}, clock=clock)

    run = evolve(Rod(), fem.box(2), 2, initial={"u": lambda x: x[0] ** 2 / 2}, end=1, step=0.5)
    assert run.column("error_u").max() < 1e-7


@pytest.mark.parametrize(
    "changes",
    [
        {"boundary": {"left": Velocity(lambda t: [sin(pi * t), 0]), ...: Velocity(0)}},
        {"boundary": {"left": Velocity(lambda t: [np.interp(t, [0, 0.5, 1], [0, 1, 0]), 0]), ...: Velocity(0)}},
        {"source": lambda t: sin(pi * t)},
    ],
    ids=["formula", "table", "well"],
)
def test_a_pulse_into_a_closed_vessel_is_refused_although_it_balances_at_both_ends(changes):
    flow = Flow(**{"viscosity": 1, "boundary": Velocity(0)} | changes)
    with pytest.raises(fem.InputError, match=r"at t = 0\.\d+, [.\d]+ flows in and 0 flows out") as caught:
        evolve(flow, fem.box(2), 0, end=1, step=0.5)
    assert caught.value.history.times.tolist() == [0]


@pytest.mark.filterwarnings("error::fem.AccuracyWarning")
def test_pistons_that_balance_may_pass_through_rest():
    left, right = Velocity(lambda t: [sin(pi * t), 0]), Velocity(lambda t: [sin(pi * (1 - t)), 0])
    flow = Flow(viscosity=1, boundary={"left": left, "right": right, ...: Slip()})
    run = evolve(flow, fem.box(2), 0, end=1.5, step=0.125)
    assert flow_rate(run.solution, "right") == approx(-1)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (Steady(), {}, "estimators.Clock"),
        (heated(), {"end": 0}, "end is 0"),
        (heated(), {"step": 0.1, "tolerance": 0.1}, "not both"),
        (heated(), {"initial": {"phi": 1}}, "no unknown 'phi'"),
        (heated(), {"initial": 300}, "values by unknown"),
        (heated(), {"quantities": lambda solution: {"t": 1}}, "own columns"),
        (heated(), {"resume": True}, "name its folder"),
    ],
)
def test_mistakes(problem, options, message):
    with pytest.raises(fem.InputError, match=message):
        evolve(problem, fem.box(1), **{"end": 1} | options)
