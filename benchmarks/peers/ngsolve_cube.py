"""The side-heated cube at Ra = 1e5 by Taylor-Hood elements of high order, in NGSolve with PARDISO.

ngsolve_cube.py ORDER DIVISIONS prints the Nusselt number, and the seconds from the geometry to it.
"""

import json
import math
import sys
import time

from ngsolve import (
    H1,
    BilinearForm,
    GridFunction,
    InnerProduct,
    Norm,
    Parameter,
    SetNumThreads,
    TaskManager,
    VectorH1,
    div,
    dx,
    grad,
    x,
)
from ngsolve.meshes import MakeStructured3DMesh

SetNumThreads(2)


def newton(form, state, tolerance):
    """Keeps the factors for as long as they shrink the step to a fifth."""
    residual, step, last, inverse = state.vec.CreateVector(), state.vec.CreateVector(), math.inf, None
    for _ in range(60):
        form.Apply(state.vec, residual)
        if inverse is None:
            form.AssembleLinearization(state.vec)
            flags = {"ordering": "parallel_metis", "refinement": 0}
            inverse = form.mat.Inverse(state.space.FreeDofs(True), inverse="pardiso", flags=flags)
        residual.data += form.harmonic_extension_trans * residual
        step.data = inverse * residual
        step.data += form.harmonic_extension * step
        step.data += form.inner_solve * residual
        state.vec.data -= step
        if Norm(step) < tolerance * Norm(state.vec):
            return
        if Norm(step) > last / 5 or Norm(step) > 0.1 * Norm(state.vec):
            inverse = None
        last = Norm(step)
    raise RuntimeError("Newton did not converge")


def cube(k, divisions):
    mesh = MakeStructured3DMesh(False, divisions, mapping=lambda *s: [(1 - math.cos(math.pi * t)) / 2 for t in s])
    space = VectorH1(mesh, order=k, dirichlet=".*") * H1(mesh, order=k - 1) * H1(mesh, order=k, dirichlet="back|front")
    (u, p, T), (v, q, S) = space.TnT()
    rayleigh, form = Parameter(0), BilinearForm(space, condense=True)
    flow = 0.71 * InnerProduct(grad(u), grad(v)) + (grad(u) * u) * v - div(u) * q - div(v) * p - 1e-10 * p * q
    form += (flow - 0.71 * rayleigh * T * v[1] + grad(T) * grad(S) + (u * grad(T)) * S).Compile() * dx
    state, probe = GridFunction(space), GridFunction(space)
    state.components[2].Set(0.5 - x)
    for value, tolerance in ((1e4, 0.1), (1e5, 1e-5)):
        rayleigh.Set(value)
        newton(form, state, tolerance)
    residual = state.vec.CreateVector()
    form.Apply(state.vec, residual)
    probe.components[2].Set(1, definedon=mesh.Boundaries("back"))
    return {"dofs": space.ndof, "nusselt": abs(InnerProduct(residual, probe.vec))}


start = time.perf_counter()
with TaskManager():
    result = cube(*map(int, sys.argv[1:]))
print(json.dumps({**result, "seconds": round(time.perf_counter() - start, 2)}))
