"""The side-heated cube at Ra = 1e5, from rest; prints the Nusselt number and the seconds as a JSON line.

python benchmarks/heated_cube.py ORDER DIVISIONS
"""

import json
import sys
import time

from problems import Flow, ScalarFlux, ScalarValue, Transport, Velocity, scalar_flux
from problems.examples.example import graded_box


def main(order: int, divisions: int) -> None:
    start = time.perf_counter()
    heat = Transport(diffusivity=1, boundary={"left": ScalarValue(0.5), "right": ScalarValue(-0.5), ...: ScalarFlux(0)})
    flow = Flow(viscosity=0.71, force=lambda T: [0, 0.71e5 * T, 0], boundary=Velocity(0), scalars={"T": heat})
    solution = flow.solve(graded_box(divisions, 3), order)
    found = {"dofs": solution.dofs, "nusselt": scalar_flux(solution, "right")}
    print(json.dumps(found | {"seconds": time.perf_counter() - start}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
