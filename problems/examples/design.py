"""A shape that is optimised, and coefficients that are fitted. docs/validation/studies.md has the results."""

from typing import Any

import numpy as np

import fem
from estimators import Fit, Goal, Optimum, fit, optimise
from estimators.internal import require_positive
from problems import goals
from problems.conditions import Traction, Velocity
from problems.examples import forchheimer
from problems.examples.example import Example
from problems.flow import Flow
from problems.papers import BrinkmanForchheimer

# Of Borrvall and Petersson (Int. J. Numer. Methods Fluids 41, 2003): the drag in fluid and in solid, and how much it
# bends between them; and the area of fluid, which is that of a quarter of a ring from the inlet to the outlet.
_LEAST_DRAG, _MOST_DRAG, _BEND, _AREA = 2.5e-4, 2.5e4, 0.1, 0.08 * np.pi

# Three in the fractures, and three in the rock.
_PROBES = [(-0.62, -0.525), (0.12, 0.07), (0.525, -0.72), (-0.82, -0.18), (0.13, -0.82), (0.78, 0.18)]


def _drag(fluid: Any) -> Any:
    return _MOST_DRAG + (_LEAST_DRAG - _MOST_DRAG) * fluid * (1 + _BEND) / (fluid + _BEND)


def pipe_bend(divisions: int = 50) -> Example:
    """The channel with the least dissipation from one side of a square to the next, with the drag as a field."""

    def profile(s: np.ndarray) -> np.ndarray:
        return np.maximum(1 - (10 * s - 8) ** 2, 0)

    def stokes(fluid: Any) -> Flow:
        ends = {"left": Velocity(lambda x: [profile(x[1]), 0]), "bottom": Velocity(lambda x: [0, -profile(x[0])])}
        return Flow(viscosity=1, density=0, strain="gradient", darcy=_drag(fluid), boundary=ends | {...: Velocity(0)})

    def dissipation(fluid: Any) -> Goal:
        return goals.integral(lambda u: (fem.inner(fem.grad(u), fem.grad(u)) + _drag(fluid) * (u @ u)) / 2)

    def area(fluid: Any) -> Goal:
        return goals.integral(lambda u: fluid)

    def study(mesh: fem.Mesh, order: int, **options: Any) -> Optimum:
        fluid = fem.Field(fem.Space(mesh, "DG", 0)).interpolate(_AREA)
        limits = {"bounds": {"fluid": (0, 1)}, "constraints": [(area, None, _AREA)]}
        return optimise(stokes, {"fluid": fluid}, mesh, order, goal=dissipation, **limits | options)  # type: ignore[arg-type]

    return Example(stokes(_AREA), fem.box(divisions), 1, {"tolerance": 1e-4}, study=study)


def fractures(noise: float = 0.01, seed: int = 0, push: float = 5e4, divisions: int = 40) -> Example:
    """The Darcy and Forchheimer coefficients of fractured rock, from noisy readings that they have made."""
    require_positive(noise=noise, push=push)
    paper = forchheimer.fractures(divisions)
    assert isinstance(model := paper.problem, BrinkmanForchheimer)
    # At the paper's own tractions the flow is too slow for Forchheimer's term to show, so they are `push` times larger.
    left, bottom = Traction(lambda x: [push * (1 - x[1]) / 2, 0]), Traction(lambda x: [0, push * (1 - x[0]) / 2])

    def rock(darcy_rock: float, forchheimer_rock: float, forchheimer_fracture: float) -> Flow:
        return model.replace(
            darcy={"fracture": 1, "rock": darcy_rock},
            forchheimer={"fracture": forchheimer_fracture, "rock": forchheimer_rock},
            boundary={"left": left, "bottom": bottom, ...: Traction(0)},
        ).as_flow()

    def study(mesh: fem.Mesh, order: int, **options: Any) -> Fit:
        """The readings come from the next order, so that they do not share the errors of the fit's own solutions."""
        truth, random = rock(1000, 1, 10).solve(mesh, order + 1), np.random.default_rng(seed)
        gauges = [goals.flow_rate(side) for side in ("left", "bottom", "right", "top")]
        gauges += [goals.mean(lambda u: fem.magnitude(u), region) for region in ("fracture", "rock")]
        gauges += [goals.at("u", point) for point in _PROBES]
        values = np.array([gauge(truth) for gauge in gauges])
        data = list(zip(gauges, random.normal(values, noise * abs(values)), noise * abs(values), strict=True))
        guess = {"darcy_rock": 100, "forchheimer_rock": 10, "forchheimer_fracture": 1}
        return fit(rock, guess, mesh, order, data=data, **options)

    return Example(rock(1000, 1, 10), paper.mesh, 1, study=study)


EXAMPLES = {"pipe-bend": pipe_bend, "fractures": fractures}
