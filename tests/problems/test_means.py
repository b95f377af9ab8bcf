"""Means, pressure drops and bulk values, as functions and as goals."""

import numpy as np
import pytest
from flow_samples import driven, halved
from pytest import approx

import estimators
import fem
from problems import Flow, FlowRate, Outflow, ScalarValue, Transport, Velocity, bulk, goals, mean, pressure_drop


def dyed(**flow):
    """c = y³ goes with any flow along x."""
    dye = Transport(diffusivity=1, source=lambda x: -6 * x[1], boundary=ScalarValue(lambda x: x[1] ** 3))
    return Flow(viscosity=1, scalars={"c": dye}, **flow)


@pytest.fixture(scope="module")
def channel():
    return dyed(boundary=driven(12)).solve(halved(fem.box(2)), 2)


def test_in_a_channel(channel):
    assert mean(channel, "u") == approx([1, 0], abs=1e-9)
    assert [mean(channel, "p", over) for over in ("low", "middle", fem.ds("left"), fem.dS("middle"))] == approx(
        [9, 6, 12, 6]
    )
    assert mean(channel, lambda u, x: u[0] * x[0], "right") == approx(1)
    assert (pressure_drop(channel, "left", "right"), pressure_drop(channel, "middle", "right")) == approx((12, 6))
    assert [bulk(channel, tag) for tag in ("left", "middle", "right")] == approx([0.2] * 3)
    assert (goals.bulk("middle") + goals.mean("c") - goals.pressure_drop("left", "middle"))(channel) == approx(-5.55)
    assert fem.mean(channel["c"], fem.ds("right")) == approx(0.25)
    assert fem.mean(channel["u"], over=fem.dx("low")) == approx([1, 0], abs=1e-9)


def test_a_body_of_revolution_is_weighted_also_when_it_was_stored(tmp_path):
    dye = Transport(diffusivity=1, source=-4, boundary=ScalarValue(lambda x: x[0] ** 2))
    walls = {"bottom": FlowRate(np.pi), "top": Outflow(), "right": Velocity(0)}
    pipe = Flow(viscosity=1, axisymmetric=True, boundary=walls, scalars={"c": dye}).solve(fem.box(2), 1)
    pipe.save(tmp_path / "pipe.npz")
    for solution in pipe, estimators.load_solution(tmp_path / "pipe.npz"):
        assert (mean(solution, "c"), mean(solution, "c", "top"), bulk(solution, "top")) == approx((1 / 2, 1 / 2, 1 / 3))
        assert mean(solution, "u", "left") == approx([0, 2], abs=1e-9)


def test_the_pressure_is_that_of_the_fluid():
    solution = Flow(viscosity=1, solid="low", boundary=driven(12)).solve(halved(fem.box(2), axis=1), 1)
    assert (pressure_drop(solution, "left", "right"), mean(solution, "p", "middle")) == approx((12, 6))
    with pytest.raises(fem.InputError, match="no fluid"):
        mean(solution, "p", "low")


def test_the_error_of_a_bulk_value_is_estimated():
    y, w = np.polynomial.legendre.leggauss(40)
    speed = w * (1 - np.cosh(3 * y) / np.cosh(3))
    exact = speed @ ((y + 1) / 2) ** 3 / speed.sum()
    history = estimators.adapt(dyed(darcy=36, boundary=driven(12)), fem.box(4), 1, goal=goals.bulk("right"), levels=1)
    assert history.column("goal_error")[-1] == approx(abs(history.column("goal")[-1] - exact), rel=0.1)


@pytest.mark.parametrize(
    "figure, message",
    [
        (lambda s: bulk(s, "top"), "No stream"),
        (lambda s: bulk(s, ("left", "right")), "No stream"),
        (lambda s: bulk(s, "right", "u"), "scalar"),
        (lambda s: mean(s, "T"), "no field 'T'"),
        (lambda s: mean(s, "p", "inlet"), "nothing called 'inlet'"),
        (lambda s: goals.mean("u")(s), "one number"),
        (lambda s: goals.at("wall_shear", [0.5, 0])(s), "lives on facets"),
    ],
)
def test_what_makes_no_sense(channel, figure, message):
    with pytest.raises(fem.InputError, match=message):
        figure(channel)
