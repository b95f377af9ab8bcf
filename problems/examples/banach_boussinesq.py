"""The two Boussinesq experiments of Gatica, Inzunza, Ruiz-Baier and Sandoval, and the side-heated square."""

from typing import Any

import numpy as np
from numpy import cos, exp, pi, sin

import fem
from estimators import Solution, continuation
from estimators.internal import require_positive
from problems.conditions import ScalarFlux, ScalarValue, Velocity
from problems.examples.cavity import banach_cavity
from problems.examples.example import Example, graded_box
from problems.functionals import scalar_flux
from problems.papers import BanachBoussinesq


def l_shape(divisions: int = 2) -> Example:
    """Peaks of pressure and temperature beside the re-entrant corner of an L-shape."""

    def r2(x: np.ndarray) -> np.ndarray:
        return (x[0] - 0.01) ** 2 + (x[1] - 0.01) ** 2

    problem = BanachBoussinesq(
        viscosity=lambda phi: exp(-phi),
        diffusivity=lambda x: [[exp(-x[0]), x[0] / 10], [x[1] / 10, exp(-x[1])]],
        buoyancy=[0, -1],
        weights={"transport": 1e4},  # or the pressure's peak would draw all the refinement
        exact={
            "u": lambda x: [cos(pi * x[0] / 2) * sin(pi * x[1] / 2), -sin(pi * x[0] / 2) * cos(pi * x[1] / 2)],
            "p": lambda x: (1 + sin(x[0] * x[1])) / r2(x),
            "phi": lambda x: 0.1 + exp(-100 * r2(x)),
        },
    )
    mesh = fem.l_shape(divisions)
    mesh = fem.refine(mesh, np.arange(len(mesh.cells)))  # each square in four
    return Example(problem, mesh, 2, {"max_dofs": 200_000, "quadrature": 30})


def cavity_3d(divisions: int = 3, rayleigh: float = 5e4) -> Example:
    """A convection roll in a cube that is heated from below."""
    require_positive(rayleigh=rayleigh)

    def problem_at(number: float) -> BanachBoussinesq:
        # The fluid at rest is a solution too. A sideways push, gone at the full Rayleigh number, picks the roll.
        push = 500 * (1 - number / rayleigh)
        # φ is the temperature less ½: the scheme's heat balance has an error that grows with the level of φ.
        return BanachBoussinesq(
            viscosity=lambda phi: exp(-(phi + 0.5)),
            buoyancy=[push, push, number],
            boundary=Velocity(0),
            # A box's "front" and "back" are its faces z = 0 and z = 1.
            scalar_boundary={"front": ScalarValue(0.5), "back": ScalarValue(-0.5), ...: ScalarFlux(0)},
        )

    def start(mesh: fem.Mesh, order: int, **options: Any) -> Solution:
        low = min(1e3, rayleigh / 2)
        return continuation(problem_at, mesh, order, start=low, stop=rayleigh, first_step=1 / 8, **options)

    def quantities(solution: Solution) -> dict[str, float]:
        u = solution["u"]
        return {
            "nusselt_bottom": -scalar_flux(solution, "front"),
            "nusselt_top": scalar_flux(solution, "back"),
            "rms_speed": np.sqrt(fem.integrate(u @ u)),
        }

    mesh = graded_box(divisions, dim=3)
    return Example(problem_at(rayleigh), mesh, 2, {"levels": 5, "quantities": quantities}, start)


EXAMPLES = {"l-shape": l_shape, "cavity": banach_cavity, "cavity-3d": cavity_3d}
