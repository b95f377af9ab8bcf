"""A model of one's own gets the route, the test of stability and bounds by declaring them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import ellipk

import estimators
import fem
from estimators import Bounds, Dynamics, Feedback
from fem import ds, dx, grad

STRIP = fem.box((16, 1), upper=(1, 1 / 16))


class Buckling(estimators.Problem):
    """The elastica θ'' + λ sin θ = 0 with θ = 0 at both ends. θ = 0 solves it, and is unstable beyond λ = π²."""

    def __init__(self, load, ramped=True, amplitude=4, creeping=False, **changes):
        self.load, self.ramped, self.amplitude, self.creeping, self.changes = load, ramped, amplitude, creeping, changes

    def discretise(self, mesh, order):
        (theta, v), strength = fem.unknown(mesh, "P", order), fem.Constant(1.0)
        thrust = -strength * self.load * np.sin(theta) * v * dx
        form = grad(theta) @ grad(v) * dx + thrust + fem.fixed_value(theta, 0, ds("left", "right"))
        if clock := estimators.Clock() if self.creeping else None:
            form += clock.rate(theta) * v * dx
        feedback = Feedback(thrust, {"theta": self.amplitude}, "load")
        dynamics = Dynamics(strength=strength if self.ramped else None, feedback=feedback)
        return estimators.Scheme({"theta": theta}, form, clock=clock, dynamics=replace(dynamics, **self.changes))


@pytest.mark.filterwarnings("error::fem.AccuracyWarning")
@pytest.mark.parametrize("method", ["newton", "picard", "chord"])
@pytest.mark.parametrize(("angle", "ramped"), [(0.7, True), (0.7, False), (2.9, True)])
def test_an_unstable_state_is_left_for_the_stable_one(angle, ramped, method):
    solution = Buckling(4 * ellipk(np.sin(angle / 2) ** 2) ** 2, ramped).solve(STRIP, 3, method=method)
    assert abs(solution["theta"].at([0.5, 0])) == approx(angle, rel=1e-4)


def test_pseudo_time_leaves_a_state_to_which_newton_returns():
    load = 4 * ellipk(np.sin(1) ** 2) ** 2
    with pytest.warns(fem.AccuracyWarning, match="unstable"):
        Buckling(load, amplitude=0.5).solve(STRIP, 3)
    solution = Buckling(load, amplitude=0.5, creeping=True, time_scales={"theta": 1 / load}).solve(STRIP, 3)
    assert abs(solution["theta"].at([0.5, 0])) == approx(2, rel=1e-4)


@pytest.mark.filterwarnings("error::fem.AccuracyWarning")
def test_a_stable_state_is_kept():
    assert not Buckling(0.99 * np.pi**2).solve(STRIP, 2)["theta"].coefficients.any()


def test_an_unstable_state_that_cannot_be_left_is_warned_of():
    with pytest.warns(fem.AccuracyWarning, match="unstable, with 3 times the critical load"):
        solution = Buckling(3 * np.pi**2).solve(STRIP, 2, max_steps=2)
    assert not solution["theta"].coefficients.any()


class Bratu(estimators.Problem):
    """It has no steady state beyond λ = 3.51383."""

    def discretise(self, mesh, order):
        (u, v), strength = fem.unknown(mesh, "P", order), fem.Constant(1.0)
        form = (grad(u) @ grad(v) - strength * 7 * np.exp(u) * v) * dx + fem.fixed_value(u, 0, ds("left", "right"))
        return estimators.Scheme({"u": u}, form, dynamics=Dynamics(strength=strength, describe=lambda: "It is hot."))


def test_a_state_that_does_not_exist_is_an_error_that_says_how_far_it_got():
    with pytest.raises(fem.SolveError, match="It is hot") as caught:
        Bratu().solve(STRIP, 2)
    # It gives up once a step of less than a tenth has failed.
    assert 3.51383 / 1.1025 < 7 * float(re.search(r"as far as (.*?)%", str(caught.value))[1]) / 100 < 3.51383


class Warmed(estimators.Problem):
    def __init__(self, gains):
        self.gains = gains

    def discretise(self, mesh, order):
        (u, v), clock = fem.unknown(mesh, "DG", order), estimators.Clock()
        bounds = Bounds((0, 1), gains=[(3 - u, dx)] * self.gains)
        return estimators.Scheme(
            {"u": u}, (clock.rate(u) - 3 + u) * v * dx, clock=clock, dynamics=Dynamics(bounds={"u": bounds})
        )


def test_bounds_move_with_their_gains_and_wrong_ones_are_refused():
    run = estimators.evolve(Warmed(gains=True), fem.box(1), 0, end=2)
    assert run.solution["u"].at([0.2, 0.3]) == approx(3 - 3 * np.exp(-2), rel=1e-4)
    with pytest.raises(fem.InputError, match="mean of u is 1.*beyond its bounds"):
        estimators.evolve(Warmed(gains=False), fem.box(1), 0, end=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strength": 1.0}, "fem.Constant"),
        ({"strength": fem.Constant(2)}, "fem.Constant"),
        ({"smoothing": (fem.Constant(0), 1)}, "smoothing"),
        ({"time_scales": {"theta": 1}}, "clock.rate"),
        ({"bounds": {"theta": Bounds()}}, '"DG" scalar'),
        ({"feedback": Feedback(fem.Form(), {"u": 1})}, "amplitude for 'u'"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(fem.InputError, match=message):
        Buckling(1, **changes).solve(STRIP)
