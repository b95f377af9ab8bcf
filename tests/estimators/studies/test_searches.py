"""Fitting and optimising."""

import json

import numpy as np
import pytest
from flow_samples import driven, heated
from pytest import approx

import fem
from estimators import fit, optimise
from problems import Flow, Outflow, ScalarValue, Transport, Velocity, goals

DISCHARGE = goals.flow_rate("right")
ROD = [
    (goals.at("T", [0.5, 0.4]), 325.0, 0.1),
    (goals.at("T", [0.25, 0.4]), 318.75, 0.1),
    (goals.scalar_flux("left", "T"), 1500.0, 10),
]


def still(scalars):
    return Flow(viscosity=1, boundary=Velocity(0), scalars=scalars)


def rod(conductivity, source):
    return still(heated(300, 300, conductivity, source=source))


def channel(mu, drop):
    return Flow(viscosity=mu, boundary=driven(drop))


def reactor(strength):
    return still(heated(0, 0, source=lambda T: strength * np.exp(T)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("conductivity, source", [(1, 100), (1e4, 0), (0.01, -1e5)])
@pytest.mark.slow
def test_two_parameters_from_far_off(conductivity, source):
    found = fit(rod, {"conductivity": conductivity, "source": source}, fem.box(2), 1, data=ROD)
    assert found.parameters == approx({"conductivity": 15, "source": 3000}, rel=1e-6)
    by_hand = np.array([[-25 / 15, 25 / 3000], [-18.75 / 15, 18.75 / 3000], [0, 0.5]]) / [[0.1], [0.1], [10]]
    covariance = np.linalg.inv(by_hand.T @ by_hand)
    assert list(found.standard_errors.values()) == approx(np.sqrt(covariance.diagonal()), rel=1e-4)
    assert found.correlations[0, 1] == approx(covariance[0, 1] / np.sqrt(covariance.diagonal().prod()), rel=1e-4)
    assert json.loads(found.to_json())["parameters"] == found.parameters
    assert "source = 3000 ± 20" in repr(found)


def test_what_the_readings_cannot_tell_apart():
    data = [(DISCHARGE, 0.1, 0.01), (goals.at("u", [0.5, 0.5], 0), 0.15, 0.01)]
    with pytest.warns(fem.AccuracyWarning, match="cannot tell mu and drop apart"):
        found = fit(channel, {"mu": 2e3, "drop": 1e3}, fem.box(2), 1, data=data)
    assert found.parameters["drop"] / found.parameters["mu"] == approx(1.2)
    assert found.standard_errors == {"mu": np.inf, "drop": np.inf}


@pytest.mark.slow
def test_what_the_readings_do_not_see():
    with pytest.warns(fem.AccuracyWarning, match="do not determine mu"):
        found = fit(channel, {"mu": 1, "drop": 1}, fem.box(2), 1, data=[(goals.mean("p"), 4, 0.1)])
    assert (found.parameters["drop"], found.standard_errors["drop"]) == approx((8, 0.2))


def test_a_mesh_that_is_worse_than_the_readings():
    with pytest.warns(fem.AccuracyWarning, match="mesh's error exceeds"):
        fit(lambda source: rod(15, source), {"source": 1}, fem.box(3), 0, data=ROD[:1])


def test_a_bound_that_keeps_the_readings_from_being_matched():
    with pytest.warns(fem.AccuracyWarning, match="does not match"):
        found = fit(lambda source: rod(15, source), {"source": 0}, fem.box(2), 1, data=ROD, bounds={"source": (0, 2e3)})
    assert found.parameters["source"] == approx(2000)


@pytest.mark.filterwarnings("error")
def test_a_fit_steps_back_from_beyond_a_fold():
    """Bratu's problem has T = 2 log cosh(θ/4) in the middle, for the strength θ² / (2 cosh²(θ/4))."""
    data = [(goals.at("T", [0.5, 0.5]), 2 * np.log(np.cosh(1)), 1e-2)]
    found = fit(reactor, {"strength": 0.5}, fem.box((4, 1)), 3, data=data)
    assert found.parameters["strength"] == approx(8 / np.cosh(1) ** 2, rel=1e-4)
    assert np.isnan(found.column("misfit")).any()


@pytest.mark.filterwarnings("error")
def test_a_shape_and_a_field_are_fitted():
    source = fem.Field(fem.Space(fem.box(1, upper=(3, 1)), "DG", 0), [1, 1])
    points = [[0.3, 0.5], [0.9, 0.2], [1.1, 0.8], [0.6, 0.9]]
    truth = still(heated(0, 0, source=fem.Field(source.space, [4, 4]))).solve(fem.box(2, upper=(1.5, 1)), 1)
    data = [(goals.at("T", x), float(truth["T"].at(x)), 1e-2) for x in points]
    mesh = lambda length: fem.box(2, upper=(length, 1))  # noqa: E731
    found = fit(lambda s: still(heated(0, 0, source=s)), {"s": source, "length": 2}, mesh, 1, data=data)
    assert (*found.parameters["s"].coefficients, found.parameters["length"]) == approx((4, 4, 1.5), rel=1e-5)
    assert source.coefficients.tolist() == [1, 1]


def test_a_search_that_does_not_converge_has_its_best_point(capsys):
    with pytest.raises(fem.SolveError, match="did not converge in 3 solves") as caught:
        fit(rod, {"conductivity": 1, "source": 100}, fem.box(2), 1, data=ROD, max_solves=3, progress=True)
    best = caught.value.best
    assert best.residuals @ best.residuals == approx(np.nanmin(best.column("misfit")))
    assert best.column("misfit")[0] > best.residuals @ best.residuals
    assert "solve 1: misfit" in capsys.readouterr().err


DUCT = still({"w": Transport(diffusivity=1, source=1, boundary=ScalarValue(0))})
CARRIED = goals.integral(lambda w: w)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "unit, start, bounds, best", [(1, 2, (0.3, 3), 1), (1e-3, 0.4, None, 1), (1, 2, (1.5, 3), 1.5)]
)
def test_the_best_duct_of_a_given_area_is_square(unit, start, bounds, best):
    def mesh(width):
        return fem.box(3, upper=(width, unit**2 / width))

    found = optimise(DUCT, {"width": start * unit}, mesh, 2, goal=-CARRIED, bounds=bounds and {"width": bounds})
    assert found.parameters["width"] == approx(best * unit, rel=1e-3)
    assert found.value == approx(-CARRIED(found.solution))
    assert len(found) < 15


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_same_with_the_area_as_a_constraint():
    area, mesh = goals.integral(lambda x: 1 + 0 * x[0]), lambda a, b: fem.box(3, upper=(a, b))
    limits = {"bounds": dict.fromkeys("ab", (0.1, 3)), "constraints": [(area, None, 1), (area, 0.1, 7)]}
    found = optimise(DUCT, {"a": 1.5, "b": 0.5}, mesh, 2, goal=-CARRIED, **limits)
    assert found.parameters == approx({"a": 1, "b": 1}, rel=1e-3)
    assert found.constraints == approx([1, 1], rel=2e-5)


@pytest.mark.filterwarnings("error")
def test_a_field_with_bounds():
    """With this price, the best source is the adjoint x(1 - x)/2 where the bound allows it."""
    source = fem.unknown(mesh := fem.box((8, 1)), "DG", 0)[0]

    def cost(s):
        return goals.integral(lambda T: s**2 / 2 - T)

    family = lambda s: still(heated(0, 0, source=s))  # noqa: E731
    found = optimise(family, {"s": source}, mesh, 1, goal=cost, bounds={"s": (0, 0.1)})
    expected = fem.Field(source.space).interpolate(lambda x: x[0] * (1 - x[0]) / 2).coefficients
    assert found.parameters["s"].coefficients == approx(np.minimum(expected, 0.1), abs=2e-3)


@pytest.mark.filterwarnings("error")
def test_a_start_at_zero_where_one_slope_vanishes_by_chance():
    def couette(a, b):
        return Flow(viscosity=1e-3, boundary={"top": Velocity([a, 0]), "bottom": Velocity([b, 0]), ...: Outflow()})

    gap = goals.integral(lambda u, x: (u[0] - 1e-3 * (1 - 300 * x[1])) ** 2)
    found = optimise(couette, {"a": 0, "b": 0}, fem.box(2, upper=0.01), 0, goal=gap)
    assert found.parameters == approx({"a": -2e-3, "b": 1e-3}, rel=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_a_goal_with_a_large_offset():
    def heater(at):
        return still(heated(300, 300, source=lambda x: 1e-5 * np.exp(-25 * (x[0] - at) ** 2)))

    found = optimise(heater, {"at": 0.15}, fem.box((8, 1)), 1, goal=-goals.mean("T"))
    assert found.parameters["at"] == approx(0.5, abs=2e-3)


@pytest.mark.slow
def test_an_optimum_near_a_fold_is_found_and_one_beyond_it_is_not():
    peak, mesh = goals.at("T", [0.5, 0.5]), fem.box((4, 1))
    found = optimise(
        reactor,
        {"strength": 3},
        mesh,
        2,
        goal=lambda strength: peak - 2 * strength * goals.mean(lambda x: 1 + 0 * x[0]),
    )
    assert 3.3 < found.parameters["strength"] < 3.5138
    assert np.isnan(found.column("goal")).any()
    with pytest.raises(fem.SolveError, match="did not converge") as caught:
        optimise(reactor, {"strength": 3}, mesh, 2, goal=-peak, max_solves=12)
    assert caught.value.parameters["strength"] == approx(3.5138, rel=0.01)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"data": []}, "list of"),
        ({"data": [(DISCHARGE, 1.0)]}, "list of"),
        ({"data": [(DISCHARGE, 1.0, 0)]}, "above zero"),
        ({"data": [(DISCHARGE, np.nan, 1)]}, "finite"),
        ({"bounds": {"nu": (0, 1)}}, "by name, from mu, drop"),
        ({"bounds": {"mu": (2, 3)}}, "starts outside"),
        ({"bounds": {"mu": (3, 0)}}, "least and the greatest"),
        ({"max_solves": 0}, "max_solves"),
    ],
)
def test_what_makes_no_sense(changes, message):
    with pytest.raises(fem.InputError, match=message):
        fit(channel, {"mu": 1, "drop": 1}, fem.box(2), 1, **{"data": [(DISCHARGE, 1, 1)]} | changes)
