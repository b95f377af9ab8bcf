"""Unknowns that are one number."""

import numpy as np
import pytest
from pytest import approx

import fem
from fem import ds, dx, grad


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("solver", ["frontal", "superlu"])
def test_a_multiplier_holds_the_mean(dim, solver):
    mesh = fem.box(3, dim=dim)
    (u, v), (c, d) = fem.unknown(mesh, "P", 2), fem.unknown(mesh, "R", 0)
    form = (grad(u) @ grad(v) - c * v + (u - 1) * d) * dx + fem.fixed_value(u, 0, ds("left", "right"))
    fem.solve(form, {"u": u, "c": c}, solver=solver)
    assert (float(c), c.at([0.2] * dim), u.at([0.5] * dim)) == approx((12, 12, 1.5))


def test_a_vector_of_numbers_in_a_nonlinear_equation_on_a_side():
    mesh = fem.box(3)
    c, d = fem.unknown(mesh, "R", 0, "vector", level=[1, 1])
    fem.solve((c**2 - fem.coordinates(mesh)) @ d * ds("top"), {"c": c})
    assert c.coefficients == approx(np.sqrt([0.5, 1]))
    assert c.transfer(fem.refine_uniformly(mesh)).coefficients == approx(c.coefficients)


def test_its_interpolant_is_the_mean():
    mesh = fem.transform(fem.box(3), lambda x: x**2)
    assert float(fem.Field(fem.Space(mesh, "R", 0)).interpolate(lambda x: x[0])) == approx(0.5)


def test_what_makes_no_sense():
    with pytest.raises(fem.InputError, match="whole mesh"):
        fem.unknown(fem.box(2), "R", 0, on="left")
    with pytest.raises(fem.InputError):
        fem.unknown(fem.box(2), "R", 1)
