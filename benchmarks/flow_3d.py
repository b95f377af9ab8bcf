"""Warm water past a cold ball in a duct at Re = 50, with the defaults; prints figures, seconds and memory as JSON.

    python benchmarks/flow_3d.py ORDER SIZE [all]

SIZE is that of Gmsh's cells in metres; 0.00052 gives 99,480. With `all`, the estimator and a ParaView file are timed
after the solve. Under mpiexec the memory is the first rank's.
"""

import json
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import estimators
import fem
from problems import Flow, Outflow, ScalarFlux, ScalarOutflow, ScalarValue, Transport, Velocity, force, scalar_flux

LENGTH, WIDTH = 0.03, 0.01


def duct(size: float) -> fem.Mesh:
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        occ, faces = gmsh.model.occ, {"in": [], "ball": [], "wall": [], "out": []}
        box, ball = occ.addBox(0, 0, 0, LENGTH, WIDTH, WIDTH), occ.addSphere(WIDTH, WIDTH / 2, WIDTH / 2, WIDTH / 4)
        solids, _ = occ.cut([(3, box)], [(3, ball)])
        occ.synchronize()
        for _, face in gmsh.model.getEntities(2):
            x = occ.getCenterOfMass(2, face)[0] / LENGTH
            faces[list(faces)[sum(x > end for end in (0.01, 0.4, 0.99))]].append(face)
        for name, members in faces.items():
            gmsh.model.addPhysicalGroup(2, members, name=name)
        gmsh.model.addPhysicalGroup(3, [solid for _, solid in solids], name="fluid")
        gmsh.model.mesh.generate(3)
        with tempfile.TemporaryDirectory() as folder:
            gmsh.write(path := str(Path(folder) / "duct.msh"))
            return fem.read_mesh(path)
    finally:
        gmsh.finalize()


def water() -> Flow:
    inlet = Velocity(lambda x: [0.08 * x[1] * (WIDTH - x[1]) * x[2] * (WIDTH - x[2]) / WIDTH**4, 0, 0])
    walls = {"in": ScalarValue(310), "ball": ScalarValue(290), "out": ScalarOutflow(), ...: ScalarFlux(0)}
    heat = Transport(diffusivity=0.6, capacity=4.2e6, boundary=walls)
    return Flow(
        viscosity=1e-3, density=1e3, boundary={"in": inlet, "out": Outflow(), ...: Velocity(0)}, scalars={"T": heat}
    )


def main(order: int, size: float, everything: bool) -> None:
    warnings.simplefilter("ignore", fem.AccuracyWarning)
    mesh, linear, start = duct(size), dict[str, float](), time.perf_counter()
    solution = water().solve(mesh, order, seconds=linear)
    found = {"cells": len(mesh.cells), "dofs": solution.dofs, "steps": len(solution.steps)}
    found |= {"drag": force(solution, "ball")[0], "heat": scalar_flux(solution, "ball")}
    found |= {"seconds": time.perf_counter() - start, **linear}
    with tempfile.TemporaryDirectory() as folder:
        later = {
            "estimate": lambda: estimators.estimate(solution),
            "paraview": lambda: solution.write(f"{folder}/duct.vtu"),
        }
        for name, work in later.items() if everything else ():
            start = time.perf_counter()
            work()
            found[name] = time.perf_counter() - start
    print(json.dumps(found | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}))


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3:] == ["all"])
