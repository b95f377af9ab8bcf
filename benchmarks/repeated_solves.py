"""Times a linear solve in which only the load has changed, beside its load assembly and one back-substitution.

    python benchmarks/repeated_solves.py [DIVISIONS ...]

Each case is a step of implicit Euler on the unit square. The times, in milliseconds, are the least of 20 steps. They
follow 100 others, in which large factors change from single to double precision.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

import fem
from fem import div, ds, dx, grad, inner

Case = tuple[fem.Form, dict[str, fem.Field], fem.Field]


def heat(mesh: fem.Mesh) -> Case:
    u, v = fem.unknown(mesh, "P", 2)
    before = fem.Field(u.space)
    return (((u - before) / 0.01 - 1) * v + grad(u) @ grad(v)) * dx + fem.fixed_value(u, 0, ds), {"u": u}, before


def mixed_heat(mesh: fem.Mesh) -> Case:
    (u, v), (flux, w) = fem.unknown(mesh, "DG", 1), fem.unknown(mesh, "RT", 1)
    before = fem.Field(u.space)
    return (((u - before) / 0.01 + div(flux) - 1) * v + flux @ w - u * div(w)) * dx, {"u": u, "flux": flux}, before


def stokes(mesh: fem.Mesh) -> Case:
    (u, v), (p, q) = fem.unknown(mesh, "P", 2, "vector"), fem.unknown(mesh, "P", 1)
    before, force = fem.Field(u.space), fem.coefficient(mesh, lambda x: [x[1], 0])
    form = (((u - before) / 0.01 - force) @ v + inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    return form + fem.fixed_value(u, 0, ds) + fem.fixed_level(p), {"u": u, "p": p}, before


def measure(form: fem.Form, unknowns: dict[str, fem.Field], before: fem.Field) -> tuple[int, float, float, float]:
    """The dofs, and the milliseconds for the load, a back-substitution and a whole solve."""

    def timed(work: Callable[[], object]) -> float:
        start = time.perf_counter()
        work()
        return 1e3 * (time.perf_counter() - start)

    with fem.Solver(form, unknowns) as solver:
        solver.solve()
        system, factors = solver._blocks[0].system, solver._blocks[0].solver
        rhs, times = np.ones(system.pattern.size), []
        for _ in range(120):
            before.coefficients = unknowns["u"].coefficients
            rhs[0] += 1  # or the solver would remember it
            parts = lambda: system._vector(system._loads), lambda: factors.solve(rhs, 0.1, dated=True), solver.solve
            times.append([timed(part) for part in parts])
    return system.numbering.size, *np.min(times[100:], axis=0)


def main(sizes: list[int]) -> None:
    print("| case | dofs | load | back-substitution | solve | ratio |\n" + "| --- " * 6 + "|")
    for case in (heat, mixed_heat, stokes):
        for divisions in sizes:
            dofs, load, substitution, solve = measure(*case(fem.box(divisions)))
            ratio = solve / (load + substitution)
            print(f"| {case.__name__} | {dofs:,} | {load:.2f} | {substitution:.2f} | {solve:.2f} | {ratio:.2f} |")


if __name__ == "__main__":
    main([int(argument) for argument in sys.argv[1:]] or [16, 64, 200])
