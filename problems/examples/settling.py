"""The two applications of Alvarez, Gatica and Ruiz-Baier, with their own physical data, in real time."""

from typing import Any

import numpy as np

import fem
from estimators import Solution
from estimators.internal import require_positive
from problems import laws
from problems.conditions import Outflow, ScalarFlux, ScalarOutflow, ScalarValue, Velocity
from problems.examples.example import Example, shipped_mesh
from problems.examples.sedimentation import vessel
from problems.flow import Flow, Transport
from problems.functionals import scalar_flux

_PACKED = 0.95


def suspension(speed: float, sigma0: float, critical: float, dim: int, solids: dict, **flow: Any) -> Flow:
    """Brinkman flow, with the paper's laws of crowding, hindered settling and compression."""
    settling = laws.HinderedSettling(speed, _PACKED)
    compression = laws.Compression(settling, sigma0, alpha=5, phi_critical=critical, density_difference=1562)
    return Flow(
        viscosity=laws.Crowding(2.5e-4, _PACKED),
        density=0,
        strain="gradient",
        force=lambda phi: [0, 0, -phi / 2][-dim:],
        scalars={"phi": Transport(diffusivity=compression, drift=settling, boundary=solids)},
        **flow,
    )


def _extremes(phi: fem.Expression, dim: int) -> dict[str, float]:
    corners = phi.in_cells(np.eye(dim + 1, dim))
    return {"phi_min": corners.min(), "phi_max": corners.max()}


def inclined_walls(divisions: int = 12, radius: float = 2.5e-3, seed: int = 0) -> Example:
    """A dense layer sinks in plumes through a porous vessel; gives the height of the solids' centre."""
    require_positive(radius=radius)
    random = np.random.default_rng(seed)
    mesh = vessel(divisions, random.uniform((-0.85, 0.3), (0.85, 2.4), (20, 2)), radius)
    # The noise has a mesh of its own, so that it is the same on every other.
    grid = fem.box(30, (-1.5, 0), (1.5, 3))
    rough = np.where(grid.centroids[:, 1] > 2.5, 0.75, random.uniform(0.1, 0.2, len(grid.cells)))
    problem = suspension(
        2.5e-3,
        5.5e-4,
        0.07,
        2,
        solids={"top": ScalarValue(0.07), ...: ScalarFlux(0)},
        boundary={"top": Outflow(), ...: Velocity(0)},
        darcy={"discs": 1 / 0.01, ...: 1 / 10},
    )

    def quantities(solution: Solution) -> dict[str, float]:
        phi, u = solution["phi"], solution["u"]
        solids, moment, area, squares = fem.integrate(
            [phi, phi * fem.coordinates(solution.mesh)[1], 1 + 0 * phi, u @ u]
        )
        return {"solids": solids, "centre": moment / solids, "speed": np.sqrt(squares / area), **_extremes(phi, 2)}

    options = {"end": 15, "tolerance": 3e-3, "max_dofs": 130_000, "quantities": quantities}
    return Example(problem, mesh, 0, options | {"initial": {"phi": fem.cell_values(grid, rough)}})


def clarifier(dim: int = 2, divisions: int = 6, mesh: fem.Mesh | None = None) -> Example:
    """A settling tank is fed from clear water on: axisymmetric, or in 3D in sectors; gives the solids' balance."""
    if mesh is None:
        mesh = shipped_mesh("clarifier-coarse")
        if dim == 3:  # the polygons get the areas of their circles
            angle, body = 2 * np.pi / divisions, fem.revolve(mesh, divisions)
            mesh = fem.transform(body, lambda x: [*(x[:2] * np.sqrt(angle / np.sin(angle))), x[2]])
    settling = laws.HinderedSettling(2.2e-3, _PACKED)
    problem = suspension(
        settling.speed,
        5.5e-2,
        0.1,
        dim,
        # At the outlets the solids go with the fluid, and do not settle through them.
        solids={
            "feed": ScalarValue(0.08),
            "underflow": ScalarOutflow(lambda phi: settling(phi)),
            "overflow": ScalarOutflow(lambda phi: -settling(phi)),
            ...: ScalarFlux(0),
        },
        boundary={
            "feed": Velocity([0, 0, -1.25e-2][-dim:]),
            "underflow": Velocity([0, 0, -1.25e-3][-dim:]),
            "overflow": Outflow(),
            ...: Velocity(0),
        },
        darcy=1 / 10,
        axisymmetric=dim == 2,
    )

    def quantities(solution: Solution) -> dict[str, float]:
        phi, outlet = solution["phi"], fem.ds("underflow")
        r = 2 * np.pi * fem.coordinates(solution.mesh)[0] if dim == 2 else 1 + 0 * phi
        return {
            "solids": fem.integrate(r * phi),
            **{tag: scalar_flux(solution, tag) for tag in ("feed", "underflow", "overflow")},
            "phi_underflow": fem.integrate(r * phi, outlet) / fem.integrate(r, outlet),
            **_extremes(phi, dim),
        }

    options = {"end": 2e6, "initial": {"phi": 0}, "quantities": quantities, "tolerance": 1e-3}
    return Example(problem, mesh, 0, options) if dim == 3 else Example(problem, mesh, 1, options | {"max_dofs": 30_000})


EXAMPLES = {"inclined-walls": inclined_walls, "clarifier": clarifier}
