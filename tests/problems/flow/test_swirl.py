"""The velocity round the axis of a body of revolution, and torques."""

import numpy as np
import pytest
from flow_samples import round_annulus
from pytest import approx
from scipy.special import j1, jn_zeros

import estimators
import fem
from problems import Flow, Outflow, Slip, Velocity, goals, torque

pytestmark = pytest.mark.filterwarnings("error")


def swirling(boundary, **more):
    return Flow(**{"viscosity": 0.5, "density": 3} | more, axisymmetric=True, swirl=True, boundary=boundary)


def gap(divisions=6):
    return fem.periodic(fem.box((divisions, 2), (1, 0), (2, 1)), ("bottom", "top"))


@pytest.mark.parametrize("solver, strain", [("frontal", "symmetric"), ("two-level", "symmetric"), (None, "gradient")])
def test_couette_flow(solver, strain):
    problem = swirling({"left": Velocity([0, 0, 1]), "right": Velocity(0)}, strain=strain)
    solution = estimators.solve(problem, gap(), 3, solver=solver)
    assert solution["swirl"].at([1.5, 0.3]) == approx((4 / 1.5 - 1.5) / 3, rel=1e-5)
    assert solution["p"].at([2, 0.3]) - solution["p"].at([1, 0.3]) == approx((7.5 - 8 * np.log(2)) / 3, rel=1e-3)
    assert (torque(solution, "left"), torque(solution, "right")) == approx((-8 * np.pi / 3, 8 * np.pi / 3), rel=1e-5)
    assert solution["wall_shear"].at([1, 0.3]) == approx([0, 0, -4 / 3], abs=1e-4)


def test_the_same_in_the_plane():
    turning = {"inner": Velocity(lambda x: [-x[1], x[0]]), "outer": Velocity(0)}
    solution = Flow(viscosity=0.5, boundary=turning).solve(round_annulus(2, 12), 3)
    assert (torque(solution, "inner"), torque(solution, "inner", about=[3, 4])) == approx(
        [-8 * np.pi / 3] * 2, rel=2e-3
    )


@pytest.mark.parametrize("about", [None, [0.3, -1, 2]])
def test_the_torque_of_a_fluid_at_rest_is_that_of_its_weight(about):
    still = Flow(viscosity=1, force=[1, 2, -3], boundary=Velocity(0)).solve(fem.box(1, dim=3), 1)
    expected = np.cross(0.5 - np.array(about or [0, 0, 0]), [1, 2, -3])
    assert torque(still, about=about) == approx(expected)
    assert goals.torque(None, [0, 2, 0], about=about)(still) == approx(2 * expected[1])


@pytest.mark.parametrize("strain", ["symmetric", "gradient"])
def test_rates_with_the_axis_in_the_mesh(strain):
    exact = {
        "u": lambda x: [-x[0] * np.cos(x[1]) / 2, np.sin(x[1]) + x[0] ** 2, np.sin(2 * x[0]) * np.exp(x[1])],
        "p": lambda x: np.cos(x[0]) * x[1],
    }
    problem = swirling({"top": Outflow(), ...: Velocity()}, exact=exact, strain=strain, forchheimer=1)
    history = estimators.adapt(problem, fem.box(2), 1, levels=3, refine="uniform")
    assert min(history.rates(name)[-1] for name in ("u", "p", "residual")) > 1.8


def test_a_swirl_decays_as_a_bessel_function(tmp_path):
    zero = jn_zeros(1, 1)[0]
    problem, start = swirling({"right": Velocity(0), ...: Slip()}), {"swirl": lambda x: j1(zero * x[0])}
    run = estimators.evolve(problem, fem.box((3, 1)), 3, end=0.5, initial=start, output=tmp_path, frames=1)
    assert run.solution["swirl"].at([0.4, 0.3]) == approx(j1(0.4 * zero) * np.exp(-(zero**2) / 12), rel=1e-3)
    assert len(run) < 60
    assert estimators.load_solution(tmp_path, problem)["swirl"].at([0.4, 0.3]) == run.solution["swirl"].at([0.4, 0.3])


def test_the_torque_as_a_goal():
    problem = swirling({"left": Velocity([0, 0, 1]), "right": Velocity(0)})
    history = estimators.adapt(problem, gap(2), 1, goal=goals.torque("left"), tolerance=1e-4)
    assert abs(history.column("goal")[-1] + 8 * np.pi / 3) < history.column("goal_bound")[-1] < 1e-3


def test_a_force_round_the_axis():
    solution = swirling({"right": Velocity(0), ...: Slip()}, force=lambda x: [0, 0, 4 * x[0]]).solve(fem.box(2), 3)
    assert solution["swirl"].at([0.5, 0.3]) == approx(0.375, rel=1e-4)


@pytest.mark.parametrize("more", [{}, {"axisymmetric": True}])
def test_a_third_component_needs_swirl(more):
    with pytest.raises(fem.InputError, match="swirl=True"):
        Flow(viscosity=1, boundary=Velocity([0, 0, 1]), **more).solve(fem.box(1), 1)


def test_swirl_needs_an_axis():
    with pytest.raises(fem.InputError, match="axisymmetric=True"):
        Flow(viscosity=1, swirl=True)
