"""Times 10,000 paths through about 25,000 tetrahedra: ``python benchmarks/pathlines.py [ORDER]``.

The flow winds along a duct, and is interpolated rather than solved for. The error is that against its exact paths.
"""

import sys
from time import perf_counter

import numpy as np

import fem
from fem.fields.paths import trace

LENGTH, PATHS = 4.0, 10_000


def timed(name: str, mesh: fem.Mesh, order: int) -> None:
    x = fem.coordinates(mesh)
    u = fem.Field(fem.Space(mesh, "BDM", order + 1)).interpolate([-x[1], x[0], 1 - x[0] ** 2 - x[1] ** 2])
    squares, turns = np.random.default_rng(0).random((2, PATHS))
    places = 0.7 * np.sqrt(squares) * np.exp(2j * np.pi * turns)
    starts, times = np.c_[places.real, places.imag, np.zeros(PATHS)], LENGTH / (1 - abs(places) ** 2)
    trace([u], starts[:1], 1.0)  # compiles
    start = perf_counter()
    paths = trace([u], starts, 100.0)
    seconds, points = perf_counter() - start, sum(map(len, paths.points))
    error = abs(paths.ends[:, :2] @ [1, 1j] - places * np.exp(1j * times)).max()
    print(f"{name}: {len(mesh.cells)} cells, {points} points, {seconds:.2f} s, the ends are within {error:.1e}")


if __name__ == "__main__":
    order = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    timed("straight", fem.box((13, 13, 25), (-1, -1, 0), (1, 1, LENGTH)), order)
    section = fem.box((9, 25), upper=(1, LENGTH))
    timed("curved", fem.curve(fem.revolve(section, 20), "right"), order)
