"""Weak forms and the nonlinear solvers, on equations that are none of the models."""

import numpy as np
import pytest
from mesh_samples import unstructured

import fem
from fem import div, ds, dx, grad


def diffusion(mesh, conductivity, load=1.0, unit=1.0):
    """-div(k(u) ∇u) = load, with u measured in `unit`."""
    u, v = fem.unknown(mesh, "P", 2)
    flux = fem.law(conductivity, fem.lagged(u * unit), sign="positive") * grad(u)
    return (flux @ grad(v) - load / unit * v) * dx + fem.fixed_value(u, 0, ds("left", "right")), {"u": u}


@pytest.mark.parametrize("dim", [2, 3])
def test_mixed_poisson_with_given_fluxes_is_exact_for_a_quadratic(dim):
    mesh = unstructured(dim, 0, vertices=10)
    (sigma, tau), (p, q) = fem.unknown(mesh, "RT", 2), fem.unknown(mesh, "DG", 2)
    x, n = fem.coordinates(mesh), fem.normal(mesh)
    exact = x[0] * x[1] + x[-1] ** 2
    form = (sigma @ tau + p * div(tau) + (div(sigma) - 2) * q) * dx
    fem.solve(
        form + fem.normal_condition(sigma, (sigma - grad(exact)) @ n, ds) + fem.fixed_level(p), {"sigma": sigma, "p": p}
    )
    assert fem.integrate((p - exact + fem.mean(exact)) ** 2) < 1e-20


@pytest.mark.parametrize("method", ["newton", "picard"])
def test_the_stopping_rule_does_not_depend_on_units(method):
    results = []
    for unit in (1.0, 1e-12, 1e12):
        form, unknowns = diffusion(fem.box((16, 2), upper=(1, 0.125)), lambda u: 1 + u, load=8, unit=unit)
        results.append((len(fem.solve(form, unknowns, method=method)), unknowns["u"].at([0.5, 0.0625]) * unit))
    # By Kirchhoff's transform, u + u²/2 = 4x(1 - x).
    assert results == [(results[0][0], pytest.approx(3**0.5 - 1, rel=1e-4))] * 3


def test_damping_tames_an_overshoot():
    u, v = fem.unknown(fem.box(1), "DG", 0)
    u.interpolate(5)
    fem.solve(np.arctan(u - 1) * v * dx, {"u": u})
    np.testing.assert_allclose(u.coefficients, 1)


def test_damping_keeps_a_law_in_its_range():
    u, v = fem.unknown(fem.box(1), "DG", 0)
    u.interpolate(9)
    fem.solve((fem.law(np.sqrt, u, sign="positive") - 0.1) * v * dx, {"u": u})
    np.testing.assert_allclose(u.coefficients, 0.01)


def test_a_zero_solution_is_reached_from_elsewhere():
    form, unknowns = diffusion(fem.box(3), lambda u: 1 + u**2, load=0)
    unknowns["u"].interpolate(lambda x: x[0] * (1 - x[0]))
    fem.solve(form, unknowns)
    assert abs(unknowns["u"].coefficients).max() < 1e-13


def test_no_solution_is_an_error_with_the_history():
    u, v = fem.unknown(fem.box(4), "P", 1)
    bratu = (grad(u) @ grad(v) - 30 * np.exp(u) * v) * dx + fem.fixed_value(u, 0, ds)
    with pytest.raises(fem.SolveError, match="continuation") as caught:
        fem.solve(bratu, {"u": u})
    assert caught.value.steps and caught.value.iterate["u"] is u


def test_too_few_steps_is_an_error():
    with pytest.raises(fem.SolveError, match="did not converge in 2 steps") as caught:
        fem.solve(*diffusion(fem.box(3), lambda u: 1 + u, load=8), max_steps=2)
    assert len(caught.value.steps) == 2


def test_a_singular_system_is_an_error():
    u, v = fem.unknown(fem.box(4), "P", 1)
    with pytest.raises(fem.SingularError) as caught:
        fem.solve((grad(u) @ grad(v) - v) * dx, {"u": u})
    assert caught.value.iterate["u"] is u


def test_bad_forms():
    u, v = fem.unknown(fem.box(1), "P", 1)
    w, _ = fem.unknown(u.mesh, "P", 1)
    for integrand in (u * v * v, u * v + 1):
        with pytest.raises(fem.InputError, match="exactly one test function"):
            fem.solve(integrand * dx, {"u": u})
    with pytest.raises(fem.InputError, match="no equations"):
        fem.solve((u + w) * v * dx, {"u": u, "w": w})
    with pytest.raises(fem.InputError, match="must be a scalar"):
        grad(u) * v * dx
    with pytest.raises(fem.InputError, match="interior facets"):
        fem.solve(u * fem.jump(v) * fem.ds, {"u": u})


@pytest.mark.parametrize("strength", [0.01, 0.1, 1, 3, 10])
def test_a_last_step_without_a_jacobian_is_as_accurate(strength):
    mesh = fem.box(4)
    u, v = fem.unknown(mesh, "P", 2)
    x, y = fem.coordinates(mesh)
    exact = 1 + x * y - y**2
    form = (fem.grad(u) @ fem.grad(v) - 2 * v + strength * (u**3 - exact**3) * v) * fem.dx
    with fem.Solver(form + fem.fixed_value(u, exact, fem.ds), {"u": u}) as solver:
        steps = solver.solve()
        assert len(steps) - solver._blocks[0].system.assemblies == (steps[-1] <= 1e-10)
    assert abs(u.coefficients - fem.Field(u.space).interpolate(exact).coefficients).max() < 2e-11
