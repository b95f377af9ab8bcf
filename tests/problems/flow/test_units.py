"""No answer depends on the units, on the zero of a scalar's scale, or on where the mesh lies."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import estimators
import fem
from problems import Flow, Outflow, ScalarExchange, ScalarFlux, ScalarOutflow, ScalarValue, Transport, Velocity

pytestmark = pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")


class Units(NamedTuple):
    """What a metre, a kilogram, a second and a kelvin measure; and the zeros, in kelvin and in metres."""

    L: float = 1.0
    M: float = 1.0
    S: float = 1.0
    K: float = 1.0
    zero: float = 0.0
    origin: float = 0.0


def powers(most):
    return st.integers(-most, most).map(lambda exponent: 10.0**exponent)


units = st.builds(Units, powers(9), powers(30), powers(9), powers(6), st.integers(-9999, 9999), st.integers(-9, 9))


def cavity(L, M, S, K, zero, origin):
    """Air that a hot wall stirs, with a slab of glass."""
    walls = {"left": ScalarValue((zero + 1) * K), "right": ScalarValue((zero - 1) * K), ...: ScalarFlux(0)}
    conductivity = {"glass": M * L / S**3 / K, ...: 0.025 * M * L / S**3 / K}
    heat = Transport(diffusivity=conductivity, capacity=1206 * M / L / S**2 / K, boundary=walls)
    return Flow(
        viscosity=1.8e-5 * M / L / S,
        density=1.2 * M / L**3,
        force=lambda T: [0, -11.8 * M / L**2 / S**2 * (1 - (T / K - zero) / 300)],
        boundary=Velocity(0),
        solid="glass",
        scalars={"T": heat},
    )


def bed(L, M, S, K, zero, origin):
    """A thinning fluid that is pressed through a porous plug, and loses heat."""
    cooled = ScalarExchange(20 * M / S**3 / K, (zero - 1) * K)
    walls = {"left": ScalarValue((zero + 1) * K), "right": ScalarOutflow(), ...: cooled}
    heat = Transport(diffusivity=0.6 * M * L / S**3 / K, capacity=4e4 * M / L / S**2 / K, boundary=walls)
    return Flow(
        viscosity=lambda shear_rate: 0.1 * M / L / S * (shear_rate * S) ** -0.3,
        density=1e3 * M / L**3,
        darcy={"glass": 1e4 * M / L**3 / S, ...: 0},
        forchheimer={"glass": 1e6 * M / L**4, ...: 0},
        boundary={"left": Outflow(pressure=M / L / S**2), "right": Outflow(), ...: Velocity(0)},
        scalars={"T": heat},
    )


def answers(problem, driver, units):
    """The velocity, the temperature and the size of the run, in SI units."""
    L, _, S, K, zero, origin = units
    mesh = fem.retag(fem.box(4), cells={"glass": lambda x: x[0] > 0.75})
    # Skewed, so that no two cells tie when they are marked.
    mesh = fem.transform(mesh, lambda x: (0.03 * (x + [[0.03], [0.05]] * x[::-1] ** 2) + origin) * L)
    if driver == "solve":
        solution, size = problem(*units).solve(mesh, 1), 0
    elif driver == "adapt":
        history = estimators.adapt(problem(*units), mesh, 1, levels=2)
        solution, size = history.solution, (history[-1].dofs, history.column("residual")[-1])
    else:
        run = estimators.evolve(problem(*units), mesh, 1, end=2 * S, initial={"T": zero * K})
        solution, size = run.solution, 0
    point = (np.array([0.007, 0.011]) + origin) * L
    return solution["u"].at(point) / (L / S), solution["T"].at(point) / K - zero, size


in_si = cache(lambda problem, driver: answers(problem, driver, Units()))


@pytest.mark.parametrize("problem", [cavity, bed])
@pytest.mark.parametrize("driver", ["solve", "adapt", pytest.param("evolve", marks=pytest.mark.slow)])
@settings(max_examples=4)
@given(units=units)
@example(units=Units(M=1e-30))
@example(units=Units(M=1e-30, K=1e-6))
@example(units=Units(L=1e6, M=1e-12))
@pytest.mark.slow
def test_units_and_zeros_change_nothing(problem, driver, units):
    (u, T, size), (u_si, T_si, size_si) = answers(problem, driver, units), in_si(problem, driver)
    assert u == approx(u_si, abs=1e-5 * abs(u_si).max())
    assert approx(T_si, abs=1e-5) == T
    assert size == approx(size_si, rel=1e-4)
