"""Given flow rates, through openings and round periodic cells."""

import numpy as np
import pytest
from flow_samples import halved, size
from pytest import approx

import estimators
import fem
import problems
from problems import Flow, FlowRate, Outflow, ScalarFlux, Slip, Transport, Velocity, flow_rate, goals, pressure_drop

pytestmark = pytest.mark.filterwarnings("error")


def channel(left, right=None, **more):
    return Flow(**{"viscosity": 2} | more, boundary={"left": left, "right": right or Outflow(), ...: Velocity(0)})


def cell(divisions=3):
    return fem.periodic(fem.box(divisions, upper=(2, 1)), ("left", "right"))


@pytest.mark.parametrize("solver", ["frontal", "two-level"])
def test_the_profile_in_a_square_duct_is_the_developed_one(solver):
    mesh = fem.box((2, 3, 3), upper=(2e-3, 1e-3, 1e-3))
    duct = estimators.solve(channel(FlowRate(2e-8), viscosity=1e-3, density=1e3), mesh, 2, solver=solver)
    assert flow_rate(duct, "right") == approx(2e-8, rel=1e-9)
    assert float(duct["p on left"]) == approx(2e-8 * 1e-3 * 2e-3 / (0.0351443 * 1e-12), rel=2e-3)


@pytest.mark.parametrize("left, right", [(FlowRate(1), FlowRate(-1)), (Outflow(pressure=24), FlowRate(-1))])
def test_a_rate_at_the_outlet(left, right):
    solution = channel(left, right).solve(fem.box(2), 1)
    assert solution["u"].at([0.3, 0.5]) == approx([1.5, 0], abs=1e-9)
    assert [problems.mean(solution, "p", tag) for tag in ("left", "right")] == approx([24, 0], abs=1e-8)
    assert estimators.estimate(solution).estimators["residual"] < 1e-8


def test_a_pipe_as_a_body_of_revolution():
    walls = {"bottom": FlowRate(1e-6), "top": Outflow(), "right": Velocity(0)}
    pipe = Flow(viscosity=1e-3, density=1e3, axisymmetric=True, boundary=walls).solve(fem.box(2, upper=(5e-3, 0.1)), 1)
    assert pressure_drop(pipe, "bottom", "top") == approx(8 * 1e-3 * 1e-6 * 0.1 / (np.pi * 5e-3**4))


def test_two_channels_share_one_pump_by_their_resistances():
    mesh = halved(fem.box(2), axis=1)
    walls = {"left": FlowRate(1), "right": Outflow(), ("top", "bottom", "middle"): Velocity(0)}
    pair = Flow(viscosity={"low": 1, "high": 3}, density=0, boundary=walls).solve(mesh, 1)
    assert pair["u"].at([[0.4, 0.25], [0.4, 0.75]])[:, 0] == approx([2.25, 0.75])


@pytest.mark.parametrize("solver", ["frontal", "two-level"])
def test_a_periodic_cell(solver):
    problem = Flow(viscosity=1, boundary={"left": FlowRate(1), ...: Velocity(0)})
    solution = estimators.solve(problem, cell(), 1, solver=solver)
    assert solution["u"].at([0.7, 0.5])[0] == approx(1.5)
    assert problems.force(solution, ("bottom", "top"))[0] == approx(24)
    assert (pressure_drop(solution, "left", "right"), float(solution["p on left"])) == approx((24, 24))
    assert estimators.estimate(solution).estimators["residual"] < 1e-6


def test_developed_heat_transfer_between_plates():
    """T is what repeats; the rest rises by 2 for each unit of length."""
    heat = Transport(diffusivity=1, source=lambda u: -2 * u[0], boundary=ScalarFlux(1))
    problem = Flow(viscosity=1, boundary={"left": FlowRate(1), ...: Velocity(0)}, scalars={"T": heat})
    solution = problem.solve(cell(2), 3)
    assert 2 / (problems.mean(solution, "T", "bottom") - problems.bulk(solution, "left")) == approx(140 / 17)
    with pytest.raises(fem.InputError, match="no steady state"):
        problem.replace(boundary={"left": FlowRate(2), ...: Velocity(0)}).solve(cell(2), 1)


def test_a_rate_that_changes_accelerates_a_plug(tmp_path):
    walls = {"left": FlowRate(lambda t: t**2), "right": Outflow(), ...: Slip()}
    problem, options = Flow(viscosity=1, density=3, boundary=walls), {"output": tmp_path, "frames": 2}
    estimators.evolve(problem, fem.box(1), 1, end=0.5, **options)
    run = estimators.evolve(problem, fem.box(1), 1, end=1, resume=True, **options)
    assert (flow_rate(run.solution, "right"), pressure_drop(run.solution, "left", "right")) == approx((1, 6), rel=1e-4)


def test_a_goal_and_a_stored_run(tmp_path):
    problem, goal = channel(FlowRate(1), darcy=200), goals.pressure_drop("left", "right")
    history = estimators.adapt(problem, fem.box(2), 1, goal=goal, tolerance=1e-2, output=tmp_path)
    assert abs(history.column("goal")[-1] - 200 / (1 - np.tanh(5) / 5)) < history.column("goal_bound")[-1] < 3
    loaded = estimators.load_solution(tmp_path, problem)
    assert size(loaded["u"] - history.solution["u"]) < 1e-12
    assert float(estimators.load_solution(tmp_path)["p on left"]) == float(history.solution["p on left"])


@pytest.mark.parametrize(
    "problem, message",
    [
        (channel(FlowRate(1), FlowRate(-2)), "1 flows in and 2 flows out"),
        (channel(FlowRate(1), Velocity(0)), "1 flows in and 0 flows out"),
        (channel(FlowRate(lambda x: x[1])), "a number or a function of t"),
        (Flow(viscosity=1, boundary={"middle": FlowRate(1), ...: Velocity(0)}), "inside the domain"),
    ],
)
def test_what_makes_no_sense(problem, message):
    with pytest.raises(fem.InputError, match=message):
        problem.solve(halved(fem.box(2)), 1)
