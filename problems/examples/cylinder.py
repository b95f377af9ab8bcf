"""The benchmarks of Schäfer and Turek (1996): flow past a cylinder in a channel, in SI units."""

from typing import Any

import numpy as np

import fem
from estimators import Solution
from problems import goals
from problems.conditions import Outflow, Slip, Velocity
from problems.examples.example import Example, fitting, shipped_mesh, with_images
from problems.flow import Flow
from problems.functionals import force

HEIGHT, DIAMETER = 0.41, 0.1
_AXES = {2: (0.2, 0.2), 3: (0.5, 0.2)}


def _mirrored(half: fem.Mesh) -> fem.Mesh:
    """The whole width of the channel, from the part below the cylinder's axis.

    The lift comes from the cylinder's offset of 5 mm, and any asymmetry of the cells would drown it. So those round the
    cylinder are mirror images, and the others are stretched.
    """
    points, middle = half.points, _AXES[half.dim][1]
    apart = middle - points[:, 1] > 1e-9
    beyond = points[apart]
    beyond[:, 1] = np.interp(middle - beyond[:, 1], [0, DIAMETER, middle], [middle, middle + DIAMETER, HEIGHT])
    return with_images(half, apart, beyond)


def prepared(mesh: fem.Mesh, order: int) -> fem.Mesh:
    """With a round cylinder, and with the whole width of the channel if it had only the part below that."""
    axis = np.array(_AXES[mesh.dim])[:, None]
    if np.isclose(mesh.points[:, 1].max(), axis[1, 0]):
        mesh = _mirrored(mesh)

    def onto_cylinder(x: np.ndarray) -> np.ndarray:
        return np.vstack([axis + DIAMETER / 2 * (x[:2] - axis) / np.hypot(*(x[:2] - axis)), x[2:]])

    return fem.curve(mesh, fitting(mesh, {"cylinder": onto_cylinder}) or "cylinder", order)


def profile(x: np.ndarray) -> np.ndarray:
    """Across the channel, with the mean one."""
    return np.prod([6 * y * (HEIGHT - y) / HEIGHT**2 for y in x[1:]], axis=0)


def coefficients(solution: Solution, speed: float) -> dict[str, float]:
    mesh = solution.mesh
    area = DIAMETER * (np.ptp(mesh.points[:, 2]) if mesh.dim == 3 else 1)
    drag, lift = 2 * force(solution, "cylinder")[:2] / (speed**2 * area)
    x, y = _AXES[mesh.dim]
    front, back = solution["p"].at([[x + side * DIAMETER / 2, y, HEIGHT / 2][: mesh.dim] for side in (-1, 1)])
    return {"drag": drag, "lift": lift, "pressure_difference": front - back}


def cylinder(dim: int = 2, mesh: fem.Mesh | None = None) -> Example:
    """Flow past a cylinder at Re = 20 (DFG 2D-1, 3D-1Z); gives the drag, the lift and the pressure difference."""
    speed, mesh = 0.2, prepared(mesh or shipped_mesh(f"cylinder-{dim}d"), {2: 6, 3: 4}[dim])
    boundary = {"inlet": Velocity(lambda x: [speed * profile(x), 0, 0][:dim]), "outlet": Outflow(), ...: Velocity(0)}
    problem = Flow(viscosity=1e-3, boundary=boundary | ({"symmetry": Slip()} if "symmetry" in mesh.facet_tags else {}))
    scale = 2 / (speed**2 * DIAMETER * (np.ptp(mesh.points[:, 2]) if dim == 3 else 1))
    # In 3D the lift is by far the harder quantity, and a mesh for it serves the drag too.
    goal, tolerance = {2: ([scale, 0], 5.6e-6), 3: ([0, scale, 0], None)}[dim]
    options: dict[str, Any] = {
        "goal": goals.force("cylinder", goal),
        "tolerance": tolerance,
        "max_dofs": 650_000,
        "fraction": 0.77,
    }
    options["quantities"] = lambda solution: coefficients(solution, speed)
    return Example(problem, mesh, {2: 5, 3: 3}[dim], options)


def shedding(mesh: fem.Mesh | None = None, fine: bool = False) -> Example:
    """A vortex street forms and dies behind a cylinder (DFG 2D-3); gives the same three quantities in time."""
    inlet = Velocity(lambda x, t: [np.sin(np.pi * t / 8) * profile(x), 0])
    problem = Flow(viscosity=1e-3, boundary={"inlet": inlet, "outlet": Outflow(), ...: Velocity(0)})
    options = {"end": 8, "quantities": lambda solution: coefficients(solution, 1.0)}
    if mesh or fine:
        return Example(problem, prepared(mesh or shipped_mesh("shedding"), 6), 4, options)
    return Example(problem, prepared(shipped_mesh("shedding-coarse"), 6), 3, options, _earlier=(shedding(fine=True),))


EXAMPLES = {"cylinder": cylinder, "shedding": shedding}
