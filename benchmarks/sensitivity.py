"""The time of `estimators.sensitivity` beside that of the solve alone, for ten numbers and for a field.

Usage: python benchmarks/sensitivity.py [CASE ...]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np

import estimators
import fem
from problems import Flow, Outflow, ScalarExchange, ScalarFlux, ScalarValue, Transport, Velocity, goals

NUMBERS = {"mu": 0.02, "rho": 1.0, "drag": 2.0, "inertia": 1.0, "speed": 1.0}
NUMBERS |= {"lift": 3.0, "k": 0.02, "heating": 0.5, "h": 0.3, "outside": 1.0}


def heated_bed(mu, rho, drag, inertia, speed, lift, k, heating, h, outside):
    heat = {"left": ScalarValue(0), "top": ScalarExchange(h, outside), "bottom": ScalarValue(1), ...: ScalarFlux(0)}
    inflow = Velocity(lambda x: [speed * 4 * x[1] * (1 - x[1]), 0])
    return Flow(
        viscosity=mu,
        density=rho,
        darcy=drag,
        forchheimer=inertia,
        force=lambda T: [0, lift * T],
        boundary={"left": inflow, "right": Outflow(), ...: Velocity(0)},
        scalars={"T": Transport(diffusivity=k, source=heating, boundary=heat)},
    )


def channel(drag, density):
    ends = {"left": Outflow(pressure=12), "right": Outflow()}
    return Flow(viscosity=0.1, density=density, darcy=drag, boundary=ends | {...: Velocity(0)})


def field(mesh, density):
    drag = fem.Field(fem.Space(mesh, "DG", 0)).interpolate(lambda x: 5 + 4 * np.sin(7 * x[0] + 5 * x[1]))
    return partial(channel, density=density), {"drag": drag}, mesh, goals.flow_rate("right")


def shape(divisions):
    """The ten numbers are the amplitudes of waves in a wall."""

    def mesh(**waves):
        def moved(x):
            return [x[0], x[1] * (1 + sum(a * np.sin((i + 1) * np.pi * x[0]) for i, a in enumerate(waves.values())))]

        return fem.transform(box, moved)

    box = fem.box(divisions)
    return partial(channel, 5, 1), {f"a{i}": 0.01 for i in range(10)}, mesh, goals.flow_rate("right")


CASES = {
    "numbers": lambda: (heated_bed, NUMBERS, fem.box(64), goals.scalar_flux("top", "T")),
    "numbers-small": lambda: (heated_bed, NUMBERS, fem.box(12), goals.scalar_flux("top", "T")),
    "field": lambda: field(fem.box(224), 1),
    "field-linear": lambda: field(fem.box(224), 0),
    "field-3d": lambda: field(fem.box(12, dim=3), 1),
    "shape": lambda: shape(64),
}


def seconds(compute):
    start = time.perf_counter()
    compute()
    return time.perf_counter() - start


def compare(name):
    family, parameters, mesh, goal = CASES[name]()
    problem, meshed = (family(), mesh(**parameters)) if callable(mesh) else (family(**parameters), mesh)
    solve = partial(problem.solve, meshed, 1)
    derive = partial(estimators.sensitivity, family, parameters, mesh, 1, goal=goal)
    alone, both = np.min([[seconds(solve), seconds(derive)] for _ in range(2)], axis=0)
    print(f"{name}: {len(meshed.cells)} cells, solve {alone:.2f} s, sensitivity {both:.2f} s, ratio {both / alone:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fem.AccuracyWarning)
    for case in sys.argv[1:] or CASES:
        compare(case)
