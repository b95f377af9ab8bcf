"""Steady flows that lose their stability. docs/validation/studies.md has the published values."""

from functools import partial

import numpy as np

import fem
from estimators import Solution, branch
from estimators.internal import require_positive
from problems.conditions import FlowRate, Outflow, Slip, Velocity
from problems.examples.example import Example, shipped_mesh, with_images
from problems.flow import Flow
from problems.functionals import force, torque


def shedding(mesh: fem.Mesh | None = None) -> Example:
    """The wake of a cylinder in open flow starts to oscillate; gives that Reynolds number and the Strouhal number."""

    def wake(Re: float) -> Flow:
        walls: dict = {"inlet": Velocity([1, 0]), "outlet": Outflow(), "sides": Slip(), "cylinder": Velocity(0)}
        return Flow(viscosity=1 / Re, boundary=walls)

    def quantities(solution: Solution) -> dict[str, float]:
        return {"drag": 2 * force(solution, "cylinder")[0]}

    mesh = fem.curve(mesh or shipped_mesh("open-cylinder"), "cylinder")
    options = {"start": 40, "stop": 50, "step": 0.5, "quantities": quantities}
    return Example(wake(40), mesh, 3, options, study=partial(branch, wake))


def taylor_vortices(ratio: float = 0.5, wave_number: float = 3.16, divisions: int = 4) -> Example:
    """Vortices form between a turning cylinder and a resting one; gives that Reynolds number, and the torque."""
    require_positive(ratio=ratio, wave_number=wave_number)
    if ratio >= 1:
        raise fem.InputError(f"ratio is {ratio!r}; it is the inner radius over the outer, so give one below 1.")
    inner, height = ratio / (1 - ratio), np.pi / wave_number  # the gap is one, and holds half a wave

    def couette(Re: float) -> Flow:
        walls: dict = {"left": Velocity([0, 0, 1]), "right": Velocity(0), ...: Slip()}
        return Flow(viscosity=1 / Re, axisymmetric=True, swirl=True, boundary=walls)

    def quantities(solution: Solution) -> dict[str, float]:
        """The torque over that without vortices."""
        laminar = 4 * np.pi * solution["viscosity"].at([inner, 0]) * height * inner / (1 - ratio**2)
        return {"torque": -torque(solution, "left") / laminar}

    mesh = fem.box(divisions, (inner, 0), (inner + 1, height))
    options = {"start": 40, "stop": 200, "step": 0.1, "quantities": quantities}
    return Example(couette(40), mesh, 3, options, study=partial(branch, couette))


def _expanding_channel(ratio: float, divisions: int) -> fem.Mesh:
    """Its cells are mirror images about y = 0, or the mesh itself would choose a side. The inlet has unit height."""
    grid = (1 - np.cos(np.linspace(0, np.pi, divisions + 1))) / 4 + np.linspace(0, 0.5, divisions + 1)
    y = np.r_[grid / 2, 0.5 + (ratio - 1) / 2 * grid[1:]]
    x = np.r_[-3 * np.linspace(1, 0, divisions + 1) ** 2.5, 40 * np.linspace(0, 1, 7 * divisions + 1)[1:] ** 2.3]
    counts = len(x) - 1, len(y) - 1
    half = fem.transform(
        fem.box(counts, upper=counts), lambda i: [x[i[0].round().astype(int)], y[i[1].round().astype(int)]]
    )
    half = fem.submesh(half, np.flatnonzero((half.centroids[:, 0] > 0) | (half.centroids[:, 1] < 0.5)))
    apart = half.points[:, 1] > 0
    whole = with_images(fem.Mesh(half.points, half.cells), apart, half.points[apart] * [1, -1])
    return fem.retag(
        whole, facets={"inlet": lambda p: np.isclose(p[0], x[0]), "outlet": lambda p: np.isclose(p[0], x[-1])}
    )


def expansion(ratio: float = 2, divisions: int = 3) -> Example:
    """The jet in a suddenly wider channel turns to one side; gives that Reynolds number, by the peak speed."""
    if not ratio > 1:
        raise fem.InputError(f"ratio is {ratio!r}; it is the outlet's height over the inlet's, so give one above 1.")

    def jet(Re: float) -> Flow:
        return Flow(viscosity=1 / Re, boundary={"inlet": FlowRate(2 / 3), "outlet": Outflow(), ...: Velocity(0)})

    def quantities(solution: Solution) -> dict[str, float]:
        return dict(zip(("forward", "sideways"), solution["u"].at([3, 0]), strict=True))

    start = 120 / (ratio - 1)
    options = {"start": start, "stop": 2.2 * start, "step": 0.25, "quantities": quantities}
    return Example(jet(start), _expanding_channel(ratio, divisions), 3, options, study=partial(branch, jet))


EXAMPLES = {"shedding": shedding, "taylor-vortices": taylor_vortices, "expansion": expansion}
