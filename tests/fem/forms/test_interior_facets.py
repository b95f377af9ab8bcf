"""Forms over dS."""

from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import unstructured
from pytest import approx

import fem
from fem import average, dS, ds, dx, grad, jump


def size(a):
    return np.sqrt(fem.integrate(fem.inner(a, a)))


def interior_penalty(u, v, exact, penalty=30):
    mesh = u.mesh
    n, penalty, gap = fem.normal(mesh), penalty * u.space.order**2 / fem.facet_size(mesh), u - exact
    form = (grad(u) @ grad(v) + u * v - (exact - fem.div(grad(exact))) * v) * dx
    form += (penalty * gap * v - grad(u) @ n * v - grad(v) @ n * gap) * ds
    return form + (penalty * jump(u) * jump(v) - average(grad(u)) @ n * jump(v) - average(grad(v)) @ n * jump(u)) * dS


def disc():
    square = fem.box(2, lower=(-1, -1))
    mesh = fem.transform(square, lambda x: x * np.abs(x).max(axis=0) / np.maximum(np.hypot(*x), 1e-9))
    return fem.curve(mesh, dict.fromkeys(mesh.facet_tags, lambda x: x / np.hypot(*x)), 2)


MESHES = {
    "2D": lambda seed: unstructured(2, seed, 12),
    "3D": lambda seed: unstructured(3, seed, 8),
    "curved": lambda seed: disc(),
    "periodic": lambda seed: fem.periodic(fem.box(2), ("left", "right")),
}


@pytest.mark.parametrize("kind", MESHES)
@settings(max_examples=2)
@given(seed=st.integers(0, 99))
def test_the_residual_is_the_integral_and_the_matrix_its_derivative(kind, seed):
    mesh, random = MESHES[kind](seed), np.random.default_rng(seed)
    (a, va), (b, vb), n = fem.unknown(mesh, "DG", 1), fem.unknown(mesh, "RT", 1), fem.normal(mesh)

    def integrand(va, vb):
        return np.sin(average(a)) * jump(b) @ jump(vb) + jump(a**2) * (average(grad(va)) @ n + jump(va * fem.div(b)))

    def linearised(state):
        a.coefficients, b.coefficients = np.split(state, [a.space.size])
        return fem.linearise(integrand(va, vb) * dS, {"a": a, "b": b}, degree=4)

    state, direction = random.uniform(0, 1, (2, a.space.size + b.space.size))
    slope = (linearised(state + 1e-6 * direction)[1] - linearised(state - 1e-6 * direction)[1]) / 2e-6
    matrix, residual = linearised(state)
    assert matrix @ direction == approx(slope, abs=1e-7 * abs(slope).max())
    probes = map(fem.Field, (a.space, b.space), np.split(direction, [a.space.size]))
    assert residual @ direction == approx(fem.integrate(integrand(*probes), dS, degree=4), rel=1e-9)


@pytest.mark.parametrize("solver", ["frontal", "superlu", *["mumps", "mumps-out-of-core"] * bool(find_spec("mumps"))])
@pytest.mark.parametrize("dim", [2, 3])
def test_every_direct_solver_reproduces_a_quadratic(solver, dim):
    mesh = fem.box(8 - 2 * dim, dim=dim)
    (u, v), x = fem.unknown(mesh, "DG", 2), fem.coordinates(mesh)
    fem.solve(interior_penalty(u, v, x[0] * x[-1]), {"u": u}, solver=solver)
    assert size(u - x[0] * x[-1]) < 1e-10


def test_interior_penalty_converges_across_periodic_sides():
    errors = []
    for divisions in (6, 12):
        mesh = fem.periodic(fem.box(divisions), ("left", "right"))
        (u, v), x = fem.unknown(mesh, "DG", 2), fem.coordinates(mesh)
        exact = np.sin(2 * np.pi * x[0] + 1) * np.exp(x[1])
        fem.solve(interior_penalty(u, v, exact), {"u": u})
        errors.append(size(u - exact))
    assert np.log2(errors[0] / errors[1]) == approx(3, abs=0.15)


def test_a_continuous_field_has_its_shared_dofs_twice_in_a_cell():
    mesh = fem.box(4)
    (u, v), x, n = fem.unknown(mesh, "P", 3), fem.coordinates(mesh), fem.normal(mesh)
    exact = x[0] ** 2 * x[1]
    form = (u - exact) * v * dx + jump(grad(u)) @ n * (jump(grad(v)) @ n) * dS
    fem.solve(form + fem.fixed_value(u, exact, ds("left")), {"u": u})
    assert size(u - exact) < 1e-11


@pytest.mark.parametrize("method", ["newton", "picard"])
def test_upwinding_conserves_a_nonlinear_flux(method):
    mesh = fem.box(4)
    (u, v), wind = fem.unknown(mesh, "DG", 0), np.array([1, 0.5]) @ fem.normal(mesh)
    flux = (1 + fem.lagged(u) / 4) * u
    form = (u - 1) * v * dx + np.maximum(wind, 0) * flux * v * ds
    fem.solve(form + (wind * average(flux) + abs(wind) / 2 * jump(flux)) * jump(v) * dS, {"u": u}, method=method)
    assert fem.integrate(np.maximum(wind, 0) * flux, ds) == approx(fem.integrate(1 - u), rel=1e-6)
    assert 0 < u.coefficients.min() < u.coefficients.max() < 1


def test_a_normal_condition_replaces_what_the_neighbours_add():
    mesh = fem.retag(fem.box(2), facets={"middle": lambda x: np.isclose(x[0], 0.5)}, interior=True)
    (u, v), n = fem.unknown(mesh, "RT", 0), fem.normal(mesh)
    form = u @ v * dx + jump(u) @ jump(v) * dS + fem.normal_condition(u, (u - np.array([3, 0])) @ n, dS("middle"))
    fem.solve(form, {"u": u})
    assert u[0].at([[0.5, 0.2], [0.5, 0.9]]) == approx(3)


def test_an_integrand_with_two_values_is_refused():
    u, v = fem.unknown(fem.box(2), "DG", 1)
    with pytest.raises(fem.InputError, match="two values"):
        fem.solve(u * v * dx + jump(u) * v * dS, {"u": u})
