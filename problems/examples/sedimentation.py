"""The three experiments of Alvarez, Gatica and Ruiz-Baier."""

from typing import Any

import numpy as np
from numpy import cos, pi, sin, tanh

import fem
from estimators import Solution, continuation
from estimators.internal import require_positive
from problems import laws
from problems.conditions import ScalarFlux, ScalarOutflow, ScalarValue, Traction, Velocity
from problems.examples.example import Example, shipped_mesh
from problems.functionals import flow_rate, scalar_flux
from problems.papers import Sedimentation


def l_shape(divisions: int = 4, printed: bool = False) -> Example:
    """A pressure peak beside one corner of an L-shape, with nonlinear transport.

    The paper describes a peak at a point. With `printed`, the pressure is its formula, with y in both factors.
    """
    a = 0.35
    viscosity = laws.Crowding(1, 1 / a)

    def concentration(x: np.ndarray) -> np.ndarray:
        return 20 * x[0] * x[1] * (1 - x[1]) * (x[0] - 0.5) ** 2 * (x[1] - 0.5) ** 2 + 0.008

    def pressure(x: np.ndarray) -> np.ndarray:
        normal_stress = viscosity(concentration(x)) * pi * cos(pi * x[0]) * cos(pi * x[1])
        return normal_stress + (x[0] - 1) ** 2 / ((x[1 if printed else 0] + 0.05) * (x[1] - 1.1))

    problem = Sedimentation(
        viscosity=viscosity,
        settling_flux=laws.HinderedSettling(a, 1 / a),
        diffusion=lambda phi: phi + (1 - a * phi) ** 2,
        permeability=0.01,
        buoyancy=None,
        reaction=0.35,
        kappa={1: 0.5, 2: 0.0025},
        boundary={"right": Traction(), ...: Velocity()},
        scalar_boundary={"right": ScalarFlux(), ...: ScalarValue()},
        exact={
            "u": lambda x: [sin(pi * x[0]) * cos(pi * x[1]), -cos(pi * x[0]) * sin(pi * x[1])],
            "p": pressure,
            "phi": concentration,
        },
    )
    mesh = fem.l_shape(divisions, lower=0, upper=1, corner=("left", "bottom"))
    return Example(problem, mesh, 0, {"max_dofs": 300_000, "fraction": 0.7})


def _balances(solution: Solution) -> dict[str, float]:
    """The range of φ, the solids, the share of them that their balance lacks, and two measures of ∫ u·n.

    Both should vanish. The net outflow takes u as given where it is; ∫ div u also sees what u leaks there.
    """
    problem, phi = solution.problem, solution["phi"]
    assert isinstance(problem, Sedimentation)
    solids = fem.integrate(phi)
    before = fem.integrate(fem.coefficient(solution.mesh, problem.previous, ()), degree=solution.quadrature)
    return {
        "phi_min": phi.coefficients.min(),
        "phi_max": phi.coefficients.max(),
        "solids": solids,
        "solids_defect": (solids - before + scalar_flux(solution) / problem.reaction) / solids,
        "net_outflow": flow_rate(solution),
        "divergence": fem.integrate(fem.div(solution["u"])),
    }


def vessel(divisions: int, centres: np.ndarray, radius: float) -> fem.Mesh:
    """A trapezoid of height 3, bisected until it resolves the "discs" around `centres`, shape (discs, 2)."""

    def distance(x: np.ndarray) -> np.ndarray:
        return np.linalg.norm(x.T[:, None] - centres, axis=2).min(axis=1)

    slope = 1 / np.tan(np.radians(80))
    mesh = fem.transform(fem.box(divisions, (-1, 0), (1, 3)), lambda x: [x[0] * (1.41 - slope * x[1]), x[1]])
    while True:
        h = mesh.cell_diameters
        coarse = (h > 1.5 * radius) & (distance(mesh.centroids.T) < radius + 2 * h / 3)
        if not coarse.any():
            return fem.retag(mesh, cells={"discs": lambda x: distance(x) < radius})
        mesh = fem.refine(mesh, coarse)


def inclined_walls(
    divisions: int = 32,
    radius: float = 2.5e-3,
    seed: int = 0,
    time_step: float = 0.25,
    transport_weight: float = 1,
    flow_weight: float = 1,
) -> Example:
    """A dense layer sinks in plumes through a porous vessel, in twelve pseudo-time steps."""
    if not (radius > 0 and time_step > 0):
        raise fem.InputError(f"radius is {radius!r} and time_step is {time_step!r}; both must be positive.")
    random = np.random.default_rng(seed)
    centres = random.uniform((-0.85, 0.3), (0.85, 2.4), (20, 2))
    waves, phases = random.normal(0, 5, (6, 2)), random.uniform(0, 2 * pi, 6)

    def layers(x: np.ndarray, below: Any = 0.15) -> np.ndarray:
        """From the top down: the boundary value 0.07, a layer of 0.75, and `below`."""
        upper = (1 + tanh((x[1] - 2.5) / 0.1)) / 2
        return 0.07 + tanh((3 - x[1]) / 0.1) * (0.75 * upper + below * (1 - upper) - 0.07)

    def at_first(x: np.ndarray) -> np.ndarray:
        noise = sin(sum(sin(a * x[0] + b * x[1] + phase) for (a, b), phase in zip(waves, phases, strict=True)))
        return layers(x, 0.15 + 0.05 * noise)

    settling = laws.HinderedSettling(2.5e-3, 0.95)

    def problem_at(mu0: float) -> Sedimentation:
        return Sedimentation(
            viscosity=laws.Crowding(mu0, 0.95),
            settling_flux=settling,
            diffusion=laws.Compression(settling, sigma0=5.5e-4, alpha=5, phi_critical=0.07, density_difference=1562),
            permeability={"discs": 0.01, ...: 10},
            buoyancy=[0, -0.5],
            # This gradient takes the weight of the layers out of p, whose error would otherwise stir the fluid.
            force=lambda x: [0, 0.5 * layers(x)],
            reaction=1 / time_step,
            previous=at_first,
            kappa={1: mu0 / 5, 2: 2.38e-6},
            boundary={"top": Traction(0), ...: Velocity(0)},
            scalar_boundary={"top": ScalarValue(0.07), ...: ScalarFlux(0)},
            weights={"transport": transport_weight, "flow": flow_weight},
        )

    def start(mesh: fem.Mesh, order: int, **options: Any) -> Solution:
        return continuation(
            problem_at, mesh, order, start=2e-3, stop=2.5e-4, first_step=1 / 3, initial={"phi": at_first}, **options
        )

    problem = problem_at(2.5e-4)
    options = {
        "levels": 12,
        "max_dofs": 120_000,
        "fraction": 0.7,
        "estimator": "direct",
        "update": lambda last: problem.replace(previous=last["phi"]),
        "quantities": _balances,
    }
    return Example(problem, vessel(divisions, centres, radius), 0, options, start)


def tank(sectors: int) -> fem.Mesh:
    """A cylinder over a cone, with polygons drawn around its circles, so that the feed holds the whole of its disc."""
    mesh = fem.revolve(shipped_mesh("clarifier"), sectors)
    return fem.transform(mesh, lambda x: [*(x[:2] / cos(pi / sectors)), x[2]])


def clarifier(divisions: int = 32, mu0: float = 1.28, mesh: fem.Mesh | None = None) -> Example:
    """A suspension is fed into a 3D settling tank, and its solids sink to the underflow."""
    require_positive(mu0=mu0)

    def pipe_flow(mean_speed: float, radius: float) -> Velocity:
        return Velocity(lambda x: [0, 0, -2 * mean_speed * np.maximum(1 - (x[0] ** 2 + x[1] ** 2) / radius**2, 0)])

    settling = laws.HinderedSettling(2.2e-3, 0.95)
    problem = Sedimentation(
        viscosity=laws.Crowding(mu0, 0.95),
        settling_flux=settling,
        diffusion=laws.Compression(settling, sigma0=5.5e-2, alpha=5, phi_critical=0.1, density_difference=1562),
        permeability=10,
        buoyancy=[0, 0, -0.5],
        reaction=1e-3,
        kappa={1: min(0.256, mu0), 2: 0.25},  # the scheme needs κ₁ < 2μ
        boundary_penalty=100,
        boundary={
            "feed": pipe_flow(1.25e-2, 1.5),
            "underflow": pipe_flow(1.25e-3, 0.5),
            "overflow": Traction(0),
            ...: Velocity(0),
        },
        scalar_boundary={"feed": ScalarValue(0.08), ("underflow", "overflow"): ScalarOutflow(), ...: ScalarFlux(0)},
    )

    def quantities(solution: Solution) -> dict[str, float]:
        outlet = fem.ds("underflow")
        area = solution.mesh.facet_measures[outlet.members(solution.mesh)].sum()
        return _balances(solution) | {"phi_underflow": fem.integrate(solution["phi"], outlet) / area}

    return Example(problem, mesh or tank(divisions), 0, {"levels": 4, "quantities": quantities})


EXAMPLES = {"l-shape": l_shape, "inclined-walls": inclined_walls, "clarifier": clarifier}
