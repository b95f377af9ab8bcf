"""Air in a square with a hot and a cold side, by both Boussinesq models.

Lengths are in units of the side L, temperatures of the difference Θ, and velocities of √(|g| Θ L).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from estimators import Solution, continuation
from estimators.internal import require_positive
from problems.conditions import ScalarFlux, ScalarValue, Velocity
from problems.examples.example import Example, graded_box
from problems.functionals import scalar_flux
from problems.papers import BanachBoussinesq, Boussinesq, Model, Scales

PRANDTL = 0.71


def side_heated(model: Callable[..., Model], rayleigh: float, divisions: int, order: int, max_dofs: int) -> Example:
    require_positive(rayleigh=rayleigh)

    def problem_at(rayleigh: float) -> Model:
        return model(
            viscosity=np.sqrt(PRANDTL / rayleigh),
            diffusivity=1 / np.sqrt(PRANDTL * rayleigh),
            buoyancy=[0, 1],
            boundary=Velocity(0),
            scalar_boundary={"left": ScalarValue(0.5), "right": ScalarValue(-0.5), ...: ScalarFlux(0)},
        )

    def quantities(solution: Solution) -> dict[str, float]:
        return {"nusselt": scalar_flux(solution, "right") * np.sqrt(PRANDTL * rayleigh)}

    mesh = graded_box(divisions)
    start = partial(continuation, problem_at, start=min(rayleigh, 1e4), stop=rayleigh, first_step=0.5)
    options = {"max_dofs": max_dofs, "fraction": 0.8, "quantities": quantities}
    return Example(problem_at(rayleigh), mesh, order, options, start)


def cavity(rayleigh: float = 1e5, divisions: int = 8) -> Example:
    """Natural convection in a side-heated square; gives the mean Nusselt number."""
    return side_heated(partial(Boussinesq, scales=Scales(velocity=1, length=1)), rayleigh, divisions, 2, 80_000)


def banach_cavity(rayleigh: float = 1e5, divisions: int = 6) -> Example:
    """Natural convection in a side-heated square; gives the mean Nusselt number."""
    return side_heated(BanachBoussinesq, rayleigh, divisions, 3, 150_000)
