"""Vortex breakdown in a closed cylinder whose lid turns, in SI units."""

import numpy as np

import fem
from estimators import Solution
from estimators.internal import require_positive
from problems.conditions import Velocity
from problems.examples.example import Example
from problems.flow import Flow

VISCOSITY, DENSITY, RADIUS = 0.07, 1200.0, 0.095  # of glycerol with water
_SHORTEST = 0.02  # of the height; a shorter backflow is only a ripple of the solution where it comes to rest


def rotating_lid(reynolds: float = 1290, aspect: float = 1.5, divisions: int = 8) -> Example:
    """A turning lid makes a vortex break down; gives the peak of the flow along the axis, and the bubbles on it."""
    require_positive(reynolds=reynolds, aspect=aspect)
    omega, height = reynolds * VISCOSITY / (DENSITY * RADIUS**2), aspect * RADIUS
    walls = {"top": Velocity(lambda x: [0, 0, omega * x[0]]), ("right", "bottom"): Velocity(0)}
    vessel = Flow(viscosity=VISCOSITY, density=DENSITY, axisymmetric=True, swirl=True, boundary=walls)

    def quantities(solution: Solution) -> dict[str, float]:
        points, u = solution["u"].along((0, 0), (0, height), 2001)
        z, rising = points[:, 1] / height, u[:, 1] / (omega * RADIUS)
        starts, ends = np.flatnonzero(np.diff(np.r_[False, rising < 0, False])).reshape(-1, 2).T
        bubbles = np.count_nonzero(z[ends - 1] - z[starts] > _SHORTEST)
        return {"peak": rising.max(), "peak_height": z[rising.argmax()], "least": rising.min(), "bubbles": bubbles}

    mesh = fem.box((divisions, max(round(aspect * divisions), 1)), upper=(RADIUS, height))
    return Example(vessel, mesh, 3, {"max_dofs": 40_000, "fraction": 0.8, "quantities": quantities})


EXAMPLES = {"rotating-lid": rotating_lid}
