"""A classical benchmark as a newcomer would solve it; prints the result and the seconds as a JSON line.

    python benchmarks/plain_mesh.py cylinder|cavity [ORDER]

Gmsh meshes the shape with its default sizes, and `adapt` is given only the goal and its tolerance: 1e-6 of the drag, or
1e-5 of the Nusselt number at Ra = 1e6. The seconds go from the mesh file to the result.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import gmsh

import estimators
import fem
from problems import Flow, Outflow, ScalarFlux, ScalarValue, Transport, Velocity, goals


def write_mesh(path: Path, length: float, height: float, hole: bool) -> None:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    cad, tags = gmsh.model.occ, {}
    shape = [(2, cad.addRectangle(0, 0, 0, length, height))]
    if hole:
        shape, _ = cad.cut(shape, [(2, cad.addDisk(0.2, 0.2, 0, 0.05, 0.05))])
    cad.synchronize()
    for _, edge in gmsh.model.getEntities(1):
        place = round(cad.getCenterOfMass(1, edge)[0] / length, 3)
        tags.setdefault({0: "left", 0.5: "wall", 1: "right"}.get(place, "cylinder"), []).append(edge)
    for name, edges in tags.items():
        gmsh.model.addPhysicalGroup(1, edges, name=name)
    gmsh.model.addPhysicalGroup(2, [shape[0][1]], name="fluid")
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()


def cylinder(path: Path, order: int | None) -> estimators.History:
    inlet = Velocity(lambda x: [1.2 * x[1] * (0.41 - x[1]) / 0.41**2, 0])
    flow = Flow(viscosity=1e-3, boundary={"left": inlet, "right": Outflow(), ...: Velocity(0)})
    mesh = fem.curve(fem.read_mesh(path), "cylinder")
    return estimators.adapt(flow, mesh, order, goal=goals.force("cylinder", [500, 0]), tolerance=5.6e-6)


def cavity(path: Path, order: int | None) -> estimators.History:
    heat = Transport(diffusivity=1, boundary={"left": ScalarValue(1), "right": ScalarValue(0), ...: ScalarFlux(0)})
    flow = Flow(viscosity=0.71, force=lambda T: [0, 0.71e6 * T], boundary=Velocity(0), scalars={"T": heat})
    return estimators.adapt(flow, fem.read_mesh(path), order, goal=goals.scalar_flux("right"), tolerance=8.8e-5)


def main(name: str, order: int | None = None) -> None:
    solve, quantity, shape = {
        "cylinder": (cylinder, "drag", (2.2, 0.41, True)),
        "cavity": (cavity, "nusselt", (1, 1, False)),
    }[name]
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(path := Path(folder) / "plain.msh", *shape)
        start = time.perf_counter()
        history = solve(path, order)
        seconds = time.perf_counter() - start
    found = {"first_cells": history[0].cells, "levels": len(history), "dofs": history[-1].dofs}
    print(json.dumps(found | {quantity: history.column("goal")[-1], "seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
