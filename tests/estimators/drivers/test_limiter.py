"""A scalar's bounds follow from its law, in any units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import estimators
import fem
from estimators.ranges import first_zero
from problems import Flow, ScalarFlux, Transport, Velocity

slow = pytest.mark.slow
# Fluxes that vanish at 0 and 1, in each way that a law may go on beyond them.
LAWS = {
    "crossing": lambda c: c * (1 - c),
    "touching": lambda c: c * (1 - c) ** 2,
    "cut off": lambda c: c * np.maximum(1 - c, 0) ** 1.5,
    "rising": lambda c: -np.sin(np.pi * c) / np.pi,
}


@given(st.floats(0.05, 0.95), st.sampled_from([1, 2, 4.65]), st.sampled_from([-100, 1e-6, 1]), st.booleans())
def test_a_zero_is_found_although_it_is_a_single_point(root, power, unit, flat):
    def gain(value):
        beyond = value / unit - root
        size = abs(min(beyond, 0) if flat else beyond) ** power
        return size * (size > 1e-6**power)

    assert first_zero(gain, 0, unit, 1e-5 * abs(unit)) / unit == approx(root, abs=2e-5)


@pytest.mark.parametrize(
    "gain",
    [lambda v: 1, lambda v: 1e-6 + abs(v - 0.3), lambda v: 1 if v < 0.4 else np.inf, lambda v: 10 - 9 * (v > 0.4)],
)
def test_a_dip_a_jump_and_the_end_of_a_law_are_no_zeros(gain):
    assert first_zero(gain, 0, 1, 1e-5) is None


@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
@pytest.mark.parametrize(
    ("law", "zero", "full", "dim"),
    [
        pytest.param("crossing", 0, 100, 2, marks=slow),
        ("crossing", 273, 1, 2),
        *(pytest.param(law, *units, 2, marks=slow) for law in LAWS for units in [(-40, 1e-3), (5, -2650)]),
        pytest.param("crossing", 273, 0.64, 3, marks=slow),
    ],
)
def test_a_settling_scalar_fills_its_range_and_stays_in_it(law, zero, full, dim):
    drift = lambda c: [0] * (dim - 1) + [-full * LAWS[law]((c - zero) / full)]  # noqa: E731
    solids = Transport(diffusivity=1e-4, drift=drift, boundary=ScalarFlux(0))
    column = Flow(viscosity=1, boundary=Velocity(0), scalars={"c": solids})

    def record(solution):
        c = (solution["c"] - zero) / full
        corners = c.in_cells(np.eye(dim + 1, dim))
        return {"least": corners.min(), "most": corners.max(), "content": fem.integrate(c)}

    mesh = fem.box((1,) * (dim - 1) + (10,), upper=(0.1,) * (dim - 1) + (1,))
    run = estimators.evolve(column, mesh, 1, end=1, step=0.05, initial={"c": zero + 0.3 * full}, quantities=record)
    assert run.column("least").min() == approx(0, abs=2e-3)
    assert 0.8 < run.column("most").max() < 1.002
    assert run.column("content") == approx(0.3 * 0.1 ** (dim - 1), rel=1e-6)
