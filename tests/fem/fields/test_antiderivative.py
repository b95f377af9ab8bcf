"""Integrals of laws, against those in closed form."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import erf

import fem
from fem.fields.antiderivative import antiderivative
from fem.fields.operators import slope

MESH = fem.box((50, 1))
POINTS = np.c_[np.linspace(0.001, 0.999, 97), np.full(97, 0.3)]


def ramp():
    return fem.Field(fem.Space(MESH, "DG", 1)).interpolate(lambda x: 250 + 100 * x[0])


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (lambda T: 1 / T, np.log),
        (lambda T: np.where(abs(T - 320) < 0.05, 1e3, 1.0), lambda T: T + 999 * np.clip(T, 319.95, 320.05)),
        (lambda T: np.exp(-(((T - 270) / 0.02) ** 2)), lambda T: 0.01 * np.sqrt(np.pi) * erf((T - 270) / 0.02)),
    ],
    ids=["smooth", "a box", "a narrow bell"],
)
def test_on_both_sides_of_the_start(law, exact):
    T = ramp()
    found, values = antiderivative(law(T), T, 300.0), T.at(POINTS)
    expected = exact(values) - exact(300.0)
    assert found.at(POINTS) == approx(expected, abs=1e-8 * abs(expected).max())
    assert slope(found, T).at(POINTS) == approx(law(values))


def test_factors_may_depend_on_the_place_and_constants_may_change():
    T, x, power = ramp(), fem.coordinates(MESH)[0], fem.Constant(1.0)
    found, values = antiderivative(x * np.exp(power * T / 100) + 2, T, 300.0), T.at(POINTS)
    for power.value in (1.0, -2.0):
        growth = 100 / power.value * (np.exp(power.value * values / 100) - np.exp(3 * power.value))
        assert found.at(POINTS) == approx(POINTS[:, 0] * growth + 2 * (values - 300), abs=1e-7)
    assert antiderivative(np.exp(x * T / 100), T, 300.0) is None
