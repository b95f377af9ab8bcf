"""Air in a square with a hot and a cold side, by both Boussinesq models."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fem
from estimators import Solution, continuation
from problems import BanachBoussinesq, Boussinesq, Model, ScalarFlux, ScalarValue, Scales, Velocity, scalar_flux
from problems.examples import Example

PRANDTL = 0.71


def _data(rayleigh: float) -> dict[str, Any]:
    return {
        "viscosity": np.sqrt(PRANDTL / rayleigh),
        "diffusivity": 1 / np.sqrt(PRANDTL * rayleigh),
        "buoyancy": [0, 1],
        "boundary": Velocity(0),
        "scalar_boundary": {"left": ScalarValue(0.5), "right": ScalarValue(-0.5), ...: ScalarFlux(0)},
    }


def _nusselt(solution: Solution) -> dict[str, float]:
    return {"nusselt": scalar_flux(solution, "right") / solution.problem.diffusivity}  # type: ignore[attr-defined]


def _example(problem_at: Callable[[float], Model], rayleigh: float, divisions: int) -> Example:
    start = partial(continuation, problem_at, start=min(rayleigh, 1e4), stop=rayleigh, first_step=0.5)
    return Example(problem_at(rayleigh), fem.box(divisions), 2, {"max_dofs": 60_000, "quantities": _nusselt}, start)


def cavity(rayleigh: float = 1e5, divisions: int = 8) -> Example:
    """Natural convection in a side-heated square; gives the Nusselt number."""
    return _example(lambda rayleigh: Boussinesq(**_data(rayleigh), scales=Scales(velocity=1, length=1)), rayleigh, divisions)


def banach_cavity(rayleigh: float = 1e5, divisions: int = 4) -> Example:
    """Natural convection in a side-heated square; gives the Nusselt number."""
    return _example(lambda rayleigh: BanachBoussinesq(**_data(rayleigh)), rayleigh, divisions)
