"""Porosity, storage, scalars that do not diffuse, and laws of the flow."""

import numpy as np
import pytest
from flow_samples import halved
from pytest import approx

import estimators
import fem
import problems
from problems import Flow, FlowRate, Outflow, ScalarFlux, ScalarOutflow, ScalarValue, Slip, Transport, Velocity

pytestmark = pytest.mark.filterwarnings("error")
PLUG = {"left": FlowRate(1), "right": Outflow(), ...: Slip()}
THROUGH = {"left": ScalarValue(1), "right": ScalarOutflow(), ...: ScalarFlux(0)}


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("transport, pace", [({}, 2.5), ({"capacity": 4e6, "storage": 2.5e6}, 1.6)])
@pytest.mark.slow
def test_a_front_moves_with_the_capacity_over_the_storage(dim, transport, pace):
    heat = Transport(diffusivity=1e-3, boundary=ScalarValue(lambda x, t: 300 + x[0] - pace * t), **transport)
    bed = Flow(viscosity=1, darcy=1e4, porosity=0.4, boundary=Velocity(np.eye(dim)[0]), scalars={"T": heat})
    initial = {"T": lambda x: 300 + x[0], "u": np.eye(dim)[0]}
    run = estimators.evolve(bed, fem.box(1, dim=dim), 0, end=0.2, initial=initial)
    assert run.solution["T"].at([0.6] * dim) == approx(300.6 - 0.2 * pace, abs=1e-5)
    budget = run.budgets["T"]
    assert budget.stored[-1] == approx(-budget.outflow()[-1]) == approx(-0.2 * transport.get("capacity", 1), rel=1e-4)


def test_the_fluid_in_the_pores_has_the_inertia():
    walls = {"left": Outflow(pressure=6), "right": Outflow(), ...: Slip()}
    run = estimators.evolve(Flow(viscosity=1, density=2, porosity=0.5, darcy=3, boundary=walls), fem.box(1), 0, end=1)
    assert problems.flow_rate(run.solution, "right") == approx(2 * (1 - np.exp(-0.75)), rel=1e-4)


@pytest.mark.parametrize("porosity, order", [({"low": 1, "high": 0.5}, 1), (lambda x: 1 / (1 + x[0]), 2)])
def test_the_pressure_follows_bernoulli_into_a_bed(porosity, order):
    bed = Flow(viscosity=1, density=2, porosity=porosity, boundary=PLUG).solve(halved(fem.box(2)), order)
    assert problems.pressure_drop(bed, "left", "right") == approx(3)
    assert estimators.estimate(bed).estimators["residual"] < 1e-7


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_rates_with_a_porosity_and_laws_of_the_flow(dim):
    exact = {
        "u": lambda x: [2 + np.sin(x[1]), np.cos(2 * x[0]), x[0] * x[1]][:dim],
        "p": lambda x: np.sin(x[0] + x[-1]),
        "c": lambda x: np.exp(x[0] * x[-1]),
    }

    def dispersion(u, speed):
        return [[0.1 * speed * (i == j) + 0.2 * u[i] * u[j] / speed for j in range(dim)] for i in range(dim)]

    problem = Flow(
        viscosity=lambda p: np.exp(0.2 * p),
        porosity=lambda x: 0.5 + 0.3 * x[0],
        darcy=lambda speed: 1 + speed,
        boundary={"right": Outflow(), ...: Velocity()},
        scalars={"c": Transport(diffusivity=dispersion, source=lambda p, u: p * u[0])},
        exact=exact,
    )
    history = estimators.adapt(problem, fem.box(2, dim=dim), 1, levels=5 - dim, refine="uniform")
    assert min(history.rates(name)[-1] for name in ("u", "p", "c", "residual")) > 1.75


def test_a_viscosity_of_the_pressure():
    """Barus's law in a bed: the reduced pressure 1 - exp(-p) falls linearly."""
    bed = Flow(viscosity=1e-9, density=0, darcy=lambda p: 0.5 * np.exp(p), boundary=PLUG).solve(fem.box((4, 1)), 3)
    assert float(bed["p on left"]) == approx(np.log(2), rel=1e-7)


def test_a_law_of_the_absolute_pressure():
    walls = PLUG | {"right": Outflow(pressure=1e5)}
    bed = Flow(viscosity=1e-5, darcy=lambda p: 1.5e10 / p, boundary=walls).solve(fem.box((4, 1)), 3)
    assert float(bed["p on left"]) == approx(2e5, rel=1e-7)


def test_in_a_closed_vessel_a_law_sees_the_pressure_of_mean_zero():
    exact = {"u": lambda x: [x[1] ** 2, x[0] ** 2], "p": lambda x: x[0] - x[1]}
    errors = Flow(viscosity=lambda p: 1 + p / 3, exact=exact).solve(fem.box(2), 1).errors
    assert (errors["u"], errors["p"]) == approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("solver", ["frontal", "two-level"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_scalar_that_does_not_diffuse_and_one_that_does_not_move(dim, solver):
    scalars = {
        "c": Transport(diffusivity=0, source=lambda c: -c, boundary=THROUGH),
        "q": Transport(diffusivity=0, capacity=0, storage=1, source=lambda c, q: c - 2 * q),
    }
    problem = Flow(viscosity=1, boundary=PLUG, scalars=scalars)
    solution = estimators.solve(problem, fem.box((3, 1, 1)[:dim]), 2, solver=solver)
    assert problems.bulk(solution, "right", "c") == approx(np.exp(-1), rel=1e-5)
    assert solution["q"].at([0.4] * dim) == approx(np.exp(-0.4) / 2, rel=1e-4)
    assert 0 < estimators.estimate(solution).estimators["residual"] < 1e-2


def test_a_scalar_without_diffusion_that_acts_on_the_flow():
    tracer = Transport(diffusivity=0, source=1, boundary=THROUGH)
    bed = Flow(viscosity=1e-3, darcy=lambda c: c, boundary=PLUG, scalars={"c": tracer}).solve(fem.box(2), 2)
    assert problems.pressure_drop(bed, "left", "right") == approx(1.5, rel=1e-6)


def test_the_age_of_the_fluid_as_a_goal():
    age = Transport(diffusivity=0, source=lambda x: np.exp(3 * x[0]), boundary=THROUGH | {"left": ScalarValue(0)})
    problem, goal = Flow(viscosity=1, boundary=PLUG, scalars={"c": age}), problems.goals.mean("c")
    history = estimators.adapt(problem, fem.box(3), 2, goal=goal, tolerance=1e-6)
    assert abs(history.column("goal")[-1] - (np.expm1(3) / 9 - 1 / 3)) < history.column("goal_bound")[-1]


@pytest.mark.parametrize("porosity", [0, -0.1, 1.2, 40, {"low": 0.5, "high": 2}, lambda x: 2 * x[0]])
def test_a_porosity_is_a_share(porosity):
    with pytest.raises(fem.InputError, match=r"porosity is not within \(0, 1\]"):
        Flow(viscosity=1, porosity=porosity, boundary=PLUG).solve(halved(fem.box(2)), 1)


def test_what_does_not_move_and_only_gains_has_no_steady_state():
    deposit = Transport(diffusivity=0, capacity=0, storage=1, source=1)
    with pytest.raises(fem.InputError, match="no steady state"):
        Flow(viscosity=1, boundary=PLUG, scalars={"q": deposit}).solve(fem.box(1), 1)
