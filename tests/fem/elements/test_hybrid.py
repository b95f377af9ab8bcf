"""BDM elements, spaces on facets, and integrals over each cell's own boundary."""

from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import fem
from fem import div, dK, dS, ds, dx, grad, inner, tangential


def warped(dim, seed=0):
    mesh = fem.box(2, dim=dim)
    return fem.Mesh(mesh.points + np.random.default_rng(seed).uniform(-0.08, 0.08, mesh.points.shape), mesh.cells)


def polynomial(mesh, degree, seed=0):
    slopes = np.random.default_rng(seed).uniform(-1, 1, (mesh.dim, mesh.dim))
    return (slopes @ fem.coordinates(mesh) + 0.5) ** degree


def size(value, over=dx):
    return np.sqrt(fem.integrate(inner(value, value), over))


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (2, 4), (2, 7), (3, 1), (3, 2), (3, 3), (3, 5)])
def test_bdm_is_all_of_p_k(dim, order):
    mesh = warped(dim)
    u = fem.Field(fem.Space(mesh, "BDM", order)).interpolate(polynomial(mesh, order))
    assert u.space.element.size == dim * comb(order + dim, dim)
    assert size(u - polynomial(mesh, order)) < 1e-11


@given(st.sampled_from([2, 3]), st.integers(1, 3), st.integers(0, 99))
def test_bdm_is_in_h_div_and_its_interpolation_commutes(dim, order, seed):
    mesh = warped(dim, seed)
    space, beyond = fem.Space(mesh, "BDM", order), polynomial(mesh, order + 1, seed)
    u = fem.Field(space, np.random.default_rng(seed).standard_normal(space.size))
    assert size(fem.jump(u) @ fem.normal(mesh), dS) < 1e-12 * size(fem.jump(u), dS)
    projected = fem.Field(fem.Space(mesh, "DG", order - 1)).interpolate(div(beyond))
    assert size(div(u.interpolate(beyond)) - projected) < 1e-11


@given(st.sampled_from([2, 3]), st.integers(0, 3), st.integers(0, 99))
def test_facet_fields_hold_traces_and_have_one_value(dim, order, seed):
    mesh = warped(dim, seed)
    w = polynomial(mesh, order, seed)
    scalar = fem.Field(fem.Space(mesh, "facet", order)).interpolate(w[0])
    along = fem.Field(fem.Space(mesh, "facet", order, "tangential")).interpolate(w)
    assert size(scalar - w[0], dK) + size(along - tangential(w), dK) < 1e-12
    assert size(grad(scalar) - tangential(grad(w[0])), dK) < 1e-11
    along.coefficients = np.random.default_rng(seed).standard_normal(along.space.size)
    assert size(fem.jump(along), dS) < 1e-13 * size(along, dS)


def test_a_facet_field_takes_the_mean_of_two_sides():
    mesh = warped(2)
    values = np.arange(len(mesh.cells)) ** 2.0
    trace = fem.Field(fem.Space(mesh, "facet", 0)).interpolate(fem.cell_values(mesh, values))
    first, second = mesh.facet_cells.T
    assert trace.coefficients == approx((values[first] + values[np.where(second < 0, first, second)]) / 2)


def test_a_facet_field_has_no_values_in_cells():
    trace, _ = fem.unknown(fem.box(2), "facet", 1)
    for use in (lambda: fem.integrate(trace), lambda: trace.at([0.3, 0.1])):
        with pytest.raises(fem.InputError, match="no values inside cells|not on the facets"):
            use()


@pytest.mark.parametrize("dim", [2, 3])
def test_gauss_theorem_in_each_cell(dim):
    mesh = warped(dim)
    w = polynomial(mesh, 3) * fem.cell_values(mesh, np.arange(len(mesh.cells)))
    flux = w @ fem.normal(mesh)
    assert fem.integrate(flux, dK, per_cell=True) == approx(fem.integrate(div(w), per_cell=True))
    assert fem.integrate(flux, dK(indices=[1, 4])) == approx(fem.integrate(div(w), dx(indices=[1, 4])))
    assert fem.integrate(fem.cell_height(mesh), dK, per_cell=True) == approx(dim * (dim + 1) * mesh.cell_measures)


def test_a_measure_raises_the_degree():
    high = fem.coordinates(fem.box(1))[0] ** 12
    assert fem.integrate(high, dx(degree=12), degree=2) == approx(1 / 13, rel=1e-13)
    assert fem.integrate(high, ds("top")(degree=12), degree=2) == approx(1 / 13, rel=1e-13)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_hybrid_method_reproduces_a_polynomial(dim):
    mesh = warped(dim)
    (u, v), (u_hat, v_hat) = fem.unknown(mesh, "DG", 2), fem.unknown(mesh, "facet", 2)
    exact, n, du, dv = polynomial(mesh, 2)[0], fem.normal(mesh), u - u_hat, v - v_hat
    form = (grad(u) @ grad(v) + div(grad(exact)) * v) * dx + fem.fixed_value(u_hat, exact, ds)
    form += (20 / fem.cell_height(mesh) * du * dv - grad(u) @ n * dv - grad(v) @ n * du) * dK
    fem.solve(form, {"u": u, "trace": u_hat})
    assert size(u - exact) < 1e-11


def test_steps_are_measured_from_the_level():
    u, v = fem.unknown(fem.box(2), "P", 1, level=300)
    excess = 1e4 * (u - 300)
    fem.solve((excess + excess**3 - 2) * v * dx, {"u": u})
    assert excess.at([0.3, 0.3]) == approx(1, rel=1e-7)
