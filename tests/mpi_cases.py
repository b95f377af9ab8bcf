"""Scripts for tests/test_mpi.py to run under mpiexec: ``python mpi_cases.py CASE [SOLVER]``."""

import json
import os
import sys
import warnings

import numpy as np
from flows import MODELS, lowest_order, with_every_condition
from mesh_samples import halved

import estimators
import fem
import problems
from fem.linear.basis import Basis
from fem.nonlinear.equations import Equations
from fem.runtime import distributed


def figures(history):
    return [
        {"dofs": level.dofs, "iterations": level.iterations, **level.errors, **level.estimators, **level.quantities}
        for level in history
    ]


def stirred(**changes):
    arguments = {"forchheimer": 5, "force": lambda x: [np.exp(3 * x[1]), 0], "boundary": problems.Velocity(0)}
    return problems.BrinkmanForchheimer(**arguments | changes)


def coupled(solver):
    """DG on one region and P_2 on the other: a repeated solve, the matrix and an eigenvalue."""
    mesh, load = halved(fem.box(4)), fem.Constant(1)
    (a, va), (b, vb) = fem.unknown(mesh, "DG", 0, on="low"), fem.unknown(mesh, "P", 2, on="high")
    form = (fem.grad(b) @ fem.grad(vb) - load * va) * fem.dx + fem.jump(a) * fem.jump(va) * fem.dS
    form += (a - b) * (va - vb) * fem.dS("middle") + fem.fixed_value(b, 1, fem.ds("right"))
    unknowns = {"a": a, "b": b}
    with fem.Solver(form, unknowns, solver=solver) as twice:
        for load.value in (1, 3):
            twice.solve()
    (value,), _ = fem.eigenvalues(form, (a * va + b * vb) * fem.dx, unknowns, count=1, solver=solver)
    return {"a": fem.integrate(a), "matrix": abs(fem.linearise(form, unknowns)[0]).sum(), "eigenvalue": value}


def results(solver=None):
    """A user's script: it knows nothing of MPI."""
    found = {}
    for model, dim in [*((model, 2) for model in MODELS), ("forchheimer", 3)]:
        problem, mesh = with_every_condition(model, dim), fem.box(5 - dim, dim=dim)
        found[f"{model} {dim}"] = figures(
            estimators.adapt(problem, mesh, lowest_order(model, dim), levels=1, solver=solver)
        )
    problem = with_every_condition("boussinesq", 2)
    found["picard"] = figures(estimators.adapt(problem, fem.box(2), 0, levels=1, method="picard", solver=solver))

    found["coupled"] = [coupled(solver)]

    # It begins with fewer cells than ranks.
    estimators.adapt(stirred(), fem.box(1), 1, levels=3, output="run", solver=solver)
    history = estimators.adapt(stirred(), fem.box(1), 1, levels=6, output="run", resume=True, solver=solver)
    found["adaptive"] = figures(history)
    history.solution.write("flow.vtu")
    history.solution.mesh.write("mesh.msh")
    history.solution.save("flow.npz")
    pressures = [s["p"].at([0.3, 0.4]) for s in (history.solution, estimators.load_solution("flow.npz", stirred()))]
    found["files"] = [{"cells": len(fem.read_mesh("mesh.msh").cells), "p": pressures[0], "stored": pressures[1]}]

    mesh = fem.box(1)
    for _ in range(40):
        mesh = fem.refine(mesh, [mesh.centroids.sum(axis=1).argmin()])
    found["tiny cells"] = [{"p": stirred().solve(mesh, 0, solver=solver)["p"].at([0.3, 0.4])}]
    found["out of core"] = figures(
        estimators.adapt(stirred(), fem.box(6), 1, levels=1, solver=solver and "mumps-out-of-core")
    )
    return found


def heated(**changes):
    walls = {"left": problems.ScalarValue(1), "right": problems.ScalarValue(0), ...: problems.ScalarFlux(0)}
    arguments = {"viscosity": 0.1, "force": lambda T: [0, 5 * T], "boundary": problems.Velocity(0)}
    return problems.Flow(
        **arguments | {"scalars": {"T": problems.Transport(diffusivity=0.1, boundary=walls)}} | changes
    )


def pumped():
    walls = {"left": problems.FlowRate(1), "right": problems.Outflow(), ...: problems.Velocity(0)}
    ends = {"bottom": problems.ScalarValue(1), "left": problems.ScalarFlux(0), ...: problems.ScalarOutflow()}
    return heated(boundary=walls, scalars={"T": problems.Transport(diffusivity=0.1, boundary=ends)})


def rows(run):
    """Without the iterations, whose number at t = 0 depends on rounding."""
    return [{name: run.figures[name][i] for name in run.figures if name != "iterations"} for i in range(len(run))]


def flows():
    """Another user's script: `Flow`, curved cells, a goal, and runs in time."""
    found = {"flow": figures(estimators.adapt(heated(), fem.box(2), 1, levels=2))}

    corners, fan = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)], [(0, i, i % 4 + 1) for i in range(1, 5)]
    polygon = fem.Mesh(corners, fan, {"wall": [cell[1:] for cell in fan]})
    disc = fem.curve(polygon, {"wall": lambda x: x / np.hypot(*x)}, order=3)
    swirl = heated(force=lambda x: [np.exp(x[1] + x[0] / 3), 0], scalars={})
    found["curved"] = figures(estimators.adapt(swirl, disc, 1, levels=2))

    goal = problems.goals.scalar_flux("left", "T")
    found["goal"] = figures(estimators.adapt(heated(), fem.box(2), 1, levels=2, goal=goal))

    found["pumped"] = figures(estimators.adapt(pumped(), fem.box(2), 1, levels=2, goal=problems.goals.bulk("right")))

    def evolved(problem, mesh, order, name, **options):
        def measure(solution):
            return {"square": fem.integrate(solution[name] ** 2), "speed": solution["u"].at([0.3, 0.4])[1]}

        return rows(estimators.evolve(problem, mesh, order, quantities=measure, **options))

    start = {"T": lambda x: 1 - x[0]}
    found["tolerance"] = evolved(heated(), fem.box(2), 1, "T", initial=start, end=2, tolerance=1e-3, steps=5)

    # With the hot wall as its floor, it has a mode that grows, and that sets the steps.
    layer = heated(viscosity=1e-4, density=0, force=lambda T: [T, 0], boundary=problems.Slip())
    start = {"T": lambda x: 1 - x[0] + 1e-4 * np.sin(np.pi * x[0]) * np.cos(np.pi * x[1])}
    found["unstable"] = evolved(layer, fem.box(2), 2, "T", initial=start, end=5, steps=2)

    # The edge of the blob brings in the limiter.
    dye = {"c": problems.Transport(diffusivity=1e-5, boundary=problems.ScalarFlux(0))}
    sinking = heated(viscosity=1e-2, density=0, force=lambda c: [0, -c], scalars=dye)
    blob = {"c": lambda x: np.where((x[0] + x[1] / 7 < 0.55) & (x[1] - x[0] / 9 > 0.45), 1.0, 0.0)}
    options = {"initial": blob, "step": 0.1, "max_dofs": 900, "output": "frames", "frames": 1}
    evolved(sinking, fem.box(3), 0, "c", end=0.2, **options)
    found["following"] = evolved(sinking, fem.box(3), 0, "c", end=1.7, resume=True, **options)
    return found


def studies():
    def reactor(strength):
        heat = problems.Transport(
            diffusivity=1, source=lambda T: strength * np.exp(T), boundary=problems.ScalarValue(0)
        )
        return problems.Flow(viscosity=1, boundary=problems.Velocity(0), scalars={"T": heat})

    mesh, goal = fem.box(2), problems.goals.mean("T")
    found = estimators.sensitivity(reactor, {"strength": 3, "L": 1}, lambda L: fem.box(2, upper=L), goal=goal)
    return found.gradient | {
        "fit": estimators.fit(reactor, {"strength": 1}, mesh, data=[(goal, 0.1, 0.01)]).parameters["strength"],
        "rate": estimators.stability(found.solution, 1)[0][0].real,
        "near": estimators.stability(found.solution, 1, near=-15 + 1j)[0][0].real,
        "fold": estimators.branch(reactor, mesh, start=6, stop=8, step=0.5).events[0].parameter,
    }


def iterated():
    """The two-level solver, with a goal's adjoint; and the shares of this rank."""
    lid = problems.Flow(viscosity=0.02, boundary={"top": problems.Velocity([1, 0, 0]), ...: problems.Velocity(0)})
    options = {"levels": 1, "solver": "two-level"}
    runs = [
        estimators.adapt(lid, fem.box(4, dim=3), 1, **options),
        estimators.adapt(heated(), fem.box(6), 1, goal=problems.goals.scalar_flux("left", "T"), **options),
        estimators.adapt(pumped(), fem.box(6), 1, **options),
    ]
    scheme = lid.discretise(fem.box(6, dim=3), 0)
    solver = Equations(scheme.form, scheme.unknowns, 4, "two-level").solver
    cycle = solver._preconditioner
    shares = {"patches": len(cycle._smoother._patches.bands.counts), "inner": len(cycle._condensation._inner)}
    shares |= {"basis": Basis(1, solver.pattern.size, float).own.size}
    return {
        "figures": [run.column(run.estimator)[0] for run in runs],
        "shares": shares,
        "coarse": cycle._coarse.solver.name,
    }


def failure(action):
    """The error's type on every rank, and its message on this one."""
    try:
        action()
    except Exception as error:
        return [distributed.communicator().allgather(type(error).__name__), str(error)]


def inside():
    """What each rank holds, what MUMPS is asked to do, and errors that the script survives."""
    from fem.forms.system import System
    from fem.linear import mumps

    everyone, found = distributed.communicator().allgather, {}
    scheme = stirred().discretise(fem.box(6), 1)
    matrix = System(scheme.form, list(scheme.unknowns.values()), 4).jacobian()
    found["cells"], found["threads"] = everyone(len(matrix.entries)), everyone(fem.runtime.threads.thread_count())

    calls, widths, call = [], [], mumps._call

    def logged(instance, job):
        calls.append([job, call(instance, job)])
        widths.append(-instance.icntl[14])
        return calls[-1][1]

    def jobs(problem, mesh, order, **options):
        calls.clear()
        problem.solve(mesh, order, **options)
        return [entry for entry in calls if entry[0] != 3]

    mumps._call = logged
    found["newton"] = jobs(stirred(forchheimer=1e5), fem.box(6), 1)
    jobs(stirred(forchheimer=0, force=lambda x: [x[1], 0, 0]), fem.box(3, dim=3), 0)
    found["block width"] = widths[-2]
    spare, mumps._SPARE_FOR_SADDLE = mumps._SPARE_FOR_SADDLE, 1
    threshold, mumps._PIVOT_THRESHOLD = mumps._PIVOT_THRESHOLD, 1.0  # which delays many pivots
    found["tight"] = jobs(with_every_condition("banach-boussinesq", 2), fem.box(4), 2)
    mumps._SPARE_FOR_SADDLE, mumps._PIVOT_THRESHOLD = spare, threshold

    def reporting(job, status, always=False):
        """A solve in which MUMPS gives `status` the first time that it has done `job`, or `always`."""
        report = {job: status}.get if always else {job: status}.pop
        mumps._call = lambda instance, job: logged(instance, job) or report(job, 0)
        try:
            return jobs(stirred(forchheimer=0), fem.box(2), 0)
        finally:
            mumps._call = call

    found["tight substitution"] = reporting(3, -11)
    for status in (-10, -13, -53, -90):
        found[str(status)] = failure(lambda status=status: reporting(2, status, always=status == -10))

    files = []
    stirred().solve(
        fem.box(6), 1, solver="mumps-out-of-core", on_step=lambda _: files.extend(f for *_, f in os.walk("disk") if f)
    )
    distributed.meet("the folders are gone")
    found["disk"] = [len(files), os.listdir("disk")]

    def on_last_rank(size):
        if distributed.rank() == distributed.size() - 1:
            raise ZeroDivisionError("mine")

    u, v = fem.unknown(fem.box(4), "P", 1)
    found["nan"] = failure(nan)
    found["callback"] = failure(lambda: stirred().solve(fem.box(3), on_step=on_last_rank))
    found["singular"] = failure(lambda: fem.solve((fem.grad(u) @ fem.grad(v) - v) * fem.dx, {"u": u}))
    found["serial solver"] = failure(lambda: stirred().solve(fem.box(3), solver="frontal"))
    found["different"] = failure(lambda: stirred().solve(fem.box(3 + distributed.rank())))
    found["folder"] = failure(lambda: fem.box(1).write("no/such/folder.msh"))
    os.environ["MIXFEM_MEMORY_GB"] = "0.002" if distributed.rank() else "10"
    found["memory"] = failure(lambda: stirred().solve(fem.box(8)))
    del os.environ["MIXFEM_MEMORY_GB"]
    found["afterwards"] = stirred().solve(fem.box(3)).steps[-1]
    return found


def nan():
    """The force is NaN in one cell, which is the last rank's."""
    from fem.forms.shares import own_rows

    mesh = fem.box(4)
    cell = distributed.communicator().allgather(int(own_rows(mesh).argmax()))[-1]
    stirred(force=fem.cell_values(mesh, np.where(np.arange(32) == cell, np.nan, 1)) * np.ones(2)).solve(mesh)


def raises():
    if distributed.rank() == 1:
        raise KeyError("outside the library")
    stirred().solve(fem.box(2))


def exits():
    if distributed.rank() == 1:
        sys.exit(0)
    stirred().solve(fem.box(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fem.AccuracyWarning)  # the meshes are coarse
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
