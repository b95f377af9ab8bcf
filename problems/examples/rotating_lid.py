"""Vortex breakdown in a closed cylinder whose lid turns, in SI units."""

import numpy as np

import fem
from estimators import Solution
from estimators.internal import require_positive
from problems.conditions import Velocity
from problems.examples.example import Example
from problems.flow import Flow

VISCOSITY, DENSITY, RADIUS = 0.07, 1200.0, 0.095  # of glycerol with water
_AT_REST = 1e-4  # of the lid's speed; a weaker backflow is not counted as a bubble


def rotating_lid(reynolds: float = 1290, aspect: float = 1.5, divisions: int = 8) -> Example:
    """A turning lid makes a vortex break down; gives the peak of the flow along the axis, and the bubbles on it."""
    require_positive(reynolds=reynolds, aspect=aspect)
    omega, height = reynolds * VISCOSITY / (DENSITY * RADIUS**2), aspect * RADIUS
    walls = {"top": Velocity(lambda x: [0, 0, omega * x[0]]), ("right", "bottom"): Velocity(0)}
    vessel = Flow(viscosity=VISCOSITY, density=DENSITY, axisymmetric=True, swirl=True, boundary=walls)

    def quantities(solution: Solution) -> dict[str, float]:
        points, u = solution["u"].along((0, 0), (0, height), 2001)
        z, rising = points[:, 1] / height, u[:, 1] / (omega * RADIUS)
        bubbles = np.count_nonzero(np.diff((rising < -_AT_REST).astype(int)) > 0)
        return {"peak": rising.max(), "peak_height": z[rising.argmax()], "least": rising.min(), "bubbles": bubbles}

    mesh = fem.box((divisions, max(round(aspect * divisions), 1)), upper=(RADIUS, height))
    return Example(vessel, mesh, 3, {"max_dofs": 40_000, "fraction": 0.8, "quantities": quantities})


EXAMPLES = {"rotating-lid": rotating_lid}
