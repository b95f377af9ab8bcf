"""Scripts for tests/test_mpi.py to run under mpiexec: ``python mpi_cases.py CASE [SOLVER]``."""

import json
import os
import sys

import numpy as np
from flows import MODELS, lowest_order, with_every_condition

import estimators
import fem
import problems
from fem import distributed


def figures(history):
    return [
        {"dofs": level.dofs, "iterations": level.iterations, **level.errors, **level.estimators} for level in history
    ]


def stirred(**changes):
    arguments = {"forchheimer": 5, "force": lambda x: [np.exp(3 * x[1]), 0], "boundary": problems.Velocity(0)}
    return problems.BrinkmanForchheimer(**arguments | changes)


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


def failure(action):
    """The error's type on every rank, and its message on this one."""
    try:
        action()
    except Exception as error:
        return [distributed.communicator().allgather(type(error).__name__), str(error)]


def inside():
    """What each rank holds, what MUMPS is asked to do, and errors that the script survives."""
    from fem.linear import mumps
    from fem.system import System

    everyone, found = distributed.communicator().allgather, {}
    scheme = stirred().discretise(fem.box(6), 1)
    matrix = System(scheme.form, list(scheme.unknowns.values()), 4).jacobian()
    found["cells"], found["threads"] = everyone(len(matrix.entries)), everyone(fem.threads.thread_count())

    calls, call = [], mumps._call

    def logged(instance, job):
        calls.append([job, call(instance, job)])
        return calls[-1][1]

    def jobs(problem, mesh, order, **options):
        calls.clear()
        problem.solve(mesh, order, **options)
        return [entry for entry in calls if entry[0] != 3]

    mumps._call = logged
    found["newton"] = jobs(stirred(forchheimer=1e5), fem.box(6), 1)
    spare, mumps._SPARE_FOR_SADDLE = mumps._SPARE_FOR_SADDLE, 1
    threshold, mumps._PIVOT_THRESHOLD = mumps._PIVOT_THRESHOLD, 1.0  # which delays many pivots
    found["tight"] = jobs(with_every_condition("banach-boussinesq", 2), fem.box(4), 2)
    mumps._SPARE_FOR_SADDLE, mumps._PIVOT_THRESHOLD = spare, threshold

    def reporting(job, status):
        """A solve in which MUMPS gives `status` the first time that it has done `job`."""
        once = {job: status}
        mumps._call = lambda instance, job: logged(instance, job) or once.pop(job, 0)
        try:
            return jobs(stirred(forchheimer=0), fem.box(2), 0)
        finally:
            mumps._call = call

    found["tight substitution"] = reporting(3, -11)
    for status in (-10, -13, -53, -90):
        found[str(status)] = failure(lambda status=status: reporting(2, status))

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
    from fem.shares import own_rows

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
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
