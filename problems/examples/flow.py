"""Classical steady benchmarks, by `Flow` with its defaults. docs/validation/steady.md has the published values."""

import numpy as np

import fem
from estimators import Solution
from estimators.internal import require_positive
from problems.conditions import Outflow, ScalarFlux, ScalarValue, Slip, Velocity
from problems.examples import forchheimer
from problems.examples.example import Example, graded_box
from problems.examples.navier_stokes import centre_lines
from problems.flow import Flow, Transport
from problems.functionals import flow_rate, scalar_flux
from problems.papers import Model


def lid_driven(reynolds: float = 1000, divisions: int = 8) -> Example:
    """The lid-driven square; gives the extremes of the stream function, and of the velocity on the centre lines."""
    require_positive(reynolds=reynolds)
    problem = Flow(viscosity=1 / reynolds, boundary={"top": Velocity([1, 0]), ...: Velocity(0)})

    def quantities(solution: Solution) -> dict[str, float]:
        psi = solution["stream_function"].in_cells(fem.quadrature(2, 40)[0])
        return {"psi_min": psi.min(), **centre_lines(solution)}

    return Example(problem, fem.box(divisions), 2, {"max_dofs": 80_000, "quantities": quantities})


def driven_cube(reynolds: float = 1000, divisions: int = 10) -> Example:
    """The lid-driven cube; gives the extremes of the velocity on the centre lines."""
    require_positive(reynolds=reynolds)
    # The flow is symmetric about the plane z = 1/2, so one half is enough.
    mesh = fem.box((divisions, divisions, -(-divisions // 2)), upper=(1, 1, 0.5))
    mesh = fem.transform(mesh, lambda x: (1 - np.cos(np.pi * x)) / 2)
    problem = Flow(viscosity=1 / reynolds, boundary={"top": Velocity([1, 0, 0]), "back": Slip(), ...: Velocity(0)})
    return Example(problem, mesh, 3, {"levels": 1, "quantities": centre_lines})


def cavity(dim: int = 2, rayleigh: float | None = None, divisions: int | None = None) -> Example:
    """Air in a side-heated square or cube, in SI units; gives the mean Nusselt number."""
    rayleigh = {2: 1e6, 3: 1e4}[dim] if rayleigh is None else rayleigh
    require_positive(rayleigh=rayleigh)
    mu, rho, cp, g, side, mean = 1.8e-5, 1.2, 1005.0, 9.81, 0.1, 300.0
    conductivity = mu * cp / 0.71
    difference = rayleigh * mu * conductivity * mean / (rho**2 * cp * g * side**3)
    walls = {
        "left": ScalarValue(mean + difference / 2),
        "right": ScalarValue(mean - difference / 2),
        ...: ScalarFlux(0),
    }
    air = Flow(
        viscosity=mu,
        density=rho,
        force=lambda T: [0, -rho * g * (1 - (T - mean) / mean), 0][:dim],
        boundary=Velocity(0),
        scalars={"T": Transport(diffusivity=conductivity, capacity=rho * cp, boundary=walls)},
    )

    def quantities(solution: Solution) -> dict[str, float]:
        return {"nusselt": scalar_flux(solution, "right") / (conductivity * difference * side ** (dim - 2))}

    mesh = graded_box(divisions or {2: 6, 3: 3}[dim], dim, side)
    options = {"max_dofs": {2: 25_000, 3: 120_000}[dim], "fraction": 0.8, "quantities": quantities}
    return Example(air, mesh, {2: 4, 3: 2}[dim], options)


def step(reynolds: float = 800, divisions: int = 4) -> Example:
    """The backward-facing step; gives the length of the eddy behind it."""
    require_positive(reynolds=reynolds)
    inlet = Velocity(lambda x: [24 * np.maximum((x[1] - 0.5) * (1 - x[1]), 0), 0])
    problem = Flow(viscosity=1 / reynolds, boundary={"left": inlet, "right": Outflow(), ...: Velocity(0)})

    def quantities(solution: Solution) -> dict[str, float]:
        points, u = solution["u"].along((0, 1e-3), (10, 1e-3), 5001)
        return {"reattachment": points[u[:, 0] < 0, 0].max(initial=0)}

    mesh = fem.box((22 * divisions, divisions), upper=(30, 1))
    return Example(problem, mesh, 2, {"max_dofs": 120_000, "quantities": quantities})


def porous_cavity(rayleigh: float = 1000, divisions: int = 8) -> Example:
    """Darcy convection in a side-heated square; gives the mean Nusselt number."""
    require_positive(rayleigh=rayleigh)
    walls = {"left": ScalarValue(1), "right": ScalarValue(0), ...: ScalarFlux(0)}
    problem = Flow(
        viscosity=1e-12,
        density=0,
        darcy=1,
        force=lambda T: [0, rayleigh * T],
        boundary=Slip(),
        scalars={"T": Transport(diffusivity=1, boundary=walls)},
    )
    options = {"max_dofs": 80_000, "quantities": lambda solution: {"nusselt": scalar_flux(solution, "right")}}
    return Example(problem, graded_box(divisions), 2, options)


def fractures(divisions: int = 40, mesh: fem.Mesh | None = None) -> Example:
    """The fractured rock of forchheimer/fractures; gives the norm of u and the outflow."""
    example = forchheimer.fractures(divisions, mesh)
    assert isinstance(example.problem, Model)
    inlets = ("4", "1") if "34" in example.mesh.cell_tags else ("left", "bottom")

    def quantities(solution: Solution) -> dict[str, float]:
        u = solution["u"]
        return {"norm": np.sqrt(fem.integrate(u @ u)), "outflow": -flow_rate(solution, inlets)}

    return Example(example.problem.as_flow(), example.mesh, 1, {"max_dofs": 200_000, "quantities": quantities})


EXAMPLES = {
    "lid-driven": lid_driven,
    "driven-cube": driven_cube,
    "cavity": cavity,
    "step": step,
    "porous-cavity": porous_cavity,
    "fractures": fractures,
}
