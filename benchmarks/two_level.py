"""The two-level solver's iterations, as the rows of the table in docs/validation/performance.md.

    python benchmarks/two_level.py [WORD]

Each row solves a problem, and then a system with its last Jacobian, from zero to a relative error of 1e-6. The exact
solution of that system is the state itself, so the error is known. A WORD picks the rows whose names hold it.
"""

import sys
import warnings
from functools import partial

import numpy as np
from flow_3d import duct, water

import fem
from fem.nonlinear.equations import Equations
from problems import Flow, Outflow, ScalarFlux, ScalarValue, Transport, Velocity
from problems.examples.example import graded_box

DRIVEN = {"left": Outflow(pressure=1), "right": Outflow(), ...: Velocity(0)}


def ball(size: float) -> tuple[Flow, fem.Mesh]:
    return water().replace(scalars={}), duct(size)


def lid(reynolds: float, divisions: int = 8, dim: int = 3) -> tuple[Flow, fem.Mesh]:
    boundary = {"top": Velocity([1, 0, 0][:dim]), ...: Velocity(0)}
    return Flow(viscosity=1 / reynolds, boundary=boundary), graded_box(divisions, dim)


def heated(rayleigh: float) -> tuple[Flow, fem.Mesh]:
    heat = Transport(diffusivity=1, boundary={"left": ScalarValue(0.5), "right": ScalarValue(-0.5), ...: ScalarFlux(0)})
    flow = Flow(viscosity=0.71, force=lambda T: [0, 0.71 * rayleigh * T, 0], boundary=Velocity(0), scalars={"T": heat})
    return flow, graded_box(6, 3)


def chequered(contrast: float) -> tuple[Flow, fem.Mesh]:
    regions = {name: lambda x, odd=odd: np.floor(3 * x).sum(axis=0) % 2 == odd for odd, name in enumerate("ab")}
    flow = Flow(viscosity=1, density=0, darcy={"a": 100, "b": 100 * contrast}, boundary=DRIVEN)
    return flow, fem.retag(fem.box(6, dim=3), cells=regions)


def flattened(ratio: float) -> tuple[Flow, fem.Mesh]:
    return Flow(viscosity=1, density=0, boundary=DRIVEN), fem.box(6, dim=3, upper=(1, 1 / ratio, 1))


def layered(ratio: float) -> tuple[Flow, fem.Mesh]:
    mesh = fem.layers(fem.box(3, dim=3), ["bottom", "top"], thinnest=1 / 3 / ratio)
    return Flow(viscosity=1, density=0, boundary=DRIVEN), mesh


ROWS = [
    *((f"duct with a ball, Re 50, cells of {1e3 * h:g} mm", partial(ball, h), 1) for h in (0.002, 0.00115, 0.00085)),
    *(("duct with a ball, Re 50, cells of 3 mm", partial(ball, 0.003), order) for order in range(4)),
    *((f"driven cube, Re {number}", partial(lid, number), 1) for number in (1, 100, 400, 1000)),
    *(("driven square, Re 1000", partial(lid, 1000, 32, 2), order) for order in (1, 3)),
    *((f"heated cube, Ra 1e{power}", partial(heated, 10.0**power), 1) for power in (4, 5, 6)),
    ("porous blocks with equal drag", partial(chequered, 1), 1),
    *((f"porous blocks whose drag differs by 1e{power}", partial(chequered, 10.0**power), 1) for power in (3, 6)),
    ("a gap, with cells as thick as wide", partial(flattened, 1), 1),
    *((f"the same, flattened {ratio} times", partial(flattened, ratio), 1) for ratio in (10, 100, 1000)),
    *((f"wall layers down to 1/{ratio} of a cell", partial(layered, ratio), 1) for ratio in (10, 100, 1000)),
]


def row(flow: Flow, mesh: fem.Mesh, order: int) -> str:
    solution = flow.solve(mesh, order, step_tolerance=1e-2)
    equations = Equations(solution.scheme.form, solution.scheme.unknowns, solution.quadrature, "two-level")
    matrix, solver = equations.system.jacobian(), equations.solver
    state = (equations.numbering.read() - equations.origin)[equations.system.free]
    solver.update(matrix)
    miss = equations.system.expand(solver.solve(matrix @ state, 1e-6) - state)
    error = (equations.norms(miss) / equations.norms(equations.system.expand(state)))[0]
    count = solver.iterations if solver.name == "two-level" else "falls back"
    return f"{order} | {len(mesh.cells):,} | {count} | {error:.0e}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", fem.AccuracyWarning)
    for name, make, order in ROWS:
        if "".join(sys.argv[1:]) in name:
            print(f"| {name} | {row(*make(), order)} |", flush=True)
