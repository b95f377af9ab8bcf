"""Contact resistances and heating foils on interior tags."""

import numpy as np
import pytest
from flow_samples import halved
from pytest import approx

import estimators
import fem
import problems
from problems import Flow, ScalarExchange, ScalarFlux, ScalarValue, Transport, Velocity, scalar_flux

pytestmark = pytest.mark.filterwarnings("error")
ENDS = {"left": ScalarValue(400), "right": ScalarValue(300), ...: ScalarFlux(0)}


def slabs(middle, ends=ENDS, **more):
    heat = Transport(diffusivity={"low": 2, "high": 5}, boundary={"middle": middle, **ends}, **more)
    return Flow(viscosity=1, solid=("low", "high"), boundary=Velocity(0), scalars={"T": heat})


@pytest.mark.parametrize("dim, solver", [(2, "frontal"), (3, "frontal"), (3, "two-level")])
@pytest.mark.parametrize("h", [0, 1e-6, 4, 1e12])
def test_resistances_add_up(dim, solver, h):
    solution = estimators.solve(slabs(ScalarExchange(h)), halved(fem.box(2, dim=dim)), 0, solver=solver)
    flux = 100 * h / (1 + 0.35 * h)
    assert scalar_flux(solution, "right") == approx(flux, rel=1e-6, abs=1e-7)
    assert scalar_flux(solution, "middle", direction="high") == approx(flux, rel=1e-6, abs=1e-7)
    assert solution["T"].at([[0.25] * dim, [0.75] * dim]) == approx([400 - flux / 8, 300 + flux / 20])
    assert h < 1 or estimators.estimate(solution).estimators["residual"] < 1e-5


@pytest.mark.parametrize("dim", [2, 3])
def test_a_foil_heats_both_sides_by_their_conductivities(dim):
    solution = slabs(ScalarFlux(70), ENDS | {"left": ScalarValue(300)}).solve(halved(fem.box(2, dim=dim)), 0)
    assert (scalar_flux(solution, "left"), scalar_flux(solution, "right")) == approx((20, 50))
    assert problems.mean(solution, "T", "middle") == approx(305)
    assert estimators.estimate(solution).estimators["residual"] < 1e-8


def test_a_contact_as_a_goal():
    """In the low half, T = cos πy cosh πx."""
    c, s, h = np.cosh(np.pi / 2), np.sinh(np.pi / 2), 3
    jump = 2 * np.pi * s / h
    # The high half has a cosh(π(x - 1/2)) + b sinh(π(x - 1/2)).
    a, b = c + jump, 2 * s / 5
    ends = {"right": ScalarValue(lambda x: (a * c + b * s) * np.cos(np.pi * x[1])), ...: ScalarFlux(0)}
    goal = problems.goals.at("T", [0.2, 0.1])
    history = estimators.adapt(slabs(ScalarExchange(h), ends), halved(fem.box(2)), 1, goal=goal, tolerance=1e-4)
    exact = np.cosh(0.2 * np.pi) * np.cos(0.1 * np.pi)
    assert abs(history.column("goal")[-1] - exact) < history.column("goal_bound")[-1] < 1e-3


def test_in_time_a_foil_is_in_the_budget():
    problem = slabs(ScalarFlux(lambda t: 6 * t), {...: ScalarFlux(0)})
    run = estimators.evolve(problem, halved(fem.box(2)), 1, end=1, initial={"T": 300})
    assert (problems.mean(run.solution, "T") - 300, run.budgets["T"].source[-1]) == approx((3, 3))


def test_in_time_two_lumps_level_out_through_their_contact():
    problem = slabs(ScalarExchange(1e-4), {...: ScalarFlux(0)})
    run = estimators.evolve(problem, halved(fem.box(2)), 1, end=2500, initial={"T": {"low": 400, "high": 300}})
    assert problems.mean(run.solution, "T", "low") - 350 == approx(50 / np.e, rel=1e-3)


def test_a_body_that_is_insulated_all_round_has_no_steady_state():
    problem = slabs(ScalarExchange(0), {"left": ScalarValue(300), ...: ScalarFlux(0)}, source=1)
    with pytest.raises(fem.InputError, match="no steady state"):
        problem.solve(halved(fem.box(2)), 1)


@pytest.mark.parametrize(
    "condition, message",
    [(ScalarFlux(0), "zero does nothing"), (ScalarExchange(1, 300), "ambient"), (ScalarExchange(-1), "non-negative")],
)
def test_what_makes_no_sense(condition, message):
    with pytest.raises(fem.InputError, match=message):
        slabs(condition).solve(halved(fem.box(2)), 1)
