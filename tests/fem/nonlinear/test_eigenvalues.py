"""`linearise` and `eigenvalues`, against exact spectra and dense algebra."""

import numpy as np
import pytest
import scipy.linalg
from pytest import approx
from scipy.sparse.linalg import spsolve

import fem
from fem import div, ds, dx, grad, inner


def test_the_matrix_and_the_residual_give_newtons_step():
    u, v = fem.unknown(fem.box(3), "P", 2)
    matrix, residual = fem.linearise(
        (grad(u) @ grad(v) + 2 * v) * dx + fem.fixed_value(u, lambda x: x[0] ** 2, ds), {"u": u}
    )
    u.coefficients = u.coefficients - spsolve(matrix, residual)
    assert u.at([0.4, 0.3]) == approx(0.16)
    assert abs(matrix - matrix.T).max() < 1e-13


def test_one_block_of_a_matrix():
    mesh = fem.box(2)
    (u, _), (p, q) = fem.unknown(mesh, "RT", 0), fem.unknown(mesh, "DG", 0)
    matrix, _ = fem.linearise(div(u) * q * dx, {"u": u, "p": p})
    block = matrix[u.space.size :, : u.space.size]
    assert block.nnz == matrix.nnz == 3 * len(mesh.cells)
    assert p.interpolate(1).coefficients @ block @ u.interpolate(lambda x: x).coefficients == approx(2)


@pytest.mark.parametrize(("length", "stiffness"), [(1, 1), (1e-6, 1e11)])
def test_a_membrane_in_any_units(length, stiffness):
    u, v = fem.unknown(fem.box(4, upper=(length, length)), "P", 4)
    a = stiffness * grad(u) @ grad(v) * dx + fem.fixed_value(u, 7, ds)
    values, modes = fem.eigenvalues(a, u * v * dx, {"u": u}, count=4)
    assert values * (length / np.pi) ** 2 / stiffness == approx([2, 5, 5, 8], rel=1e-4)
    shapes = [mode["u"] for mode in modes]
    assert fem.integrate([[a * b for a in shapes] for b in shapes]) == approx(np.eye(4), abs=1e-8)
    assert not u.coefficients.any()


def test_every_copy_of_a_multiple_value_is_found():
    u, v = fem.unknown(fem.box(5), "P", 2, "tensor")
    a = inner(grad(u), grad(v)) * dx + fem.fixed_value(u, 0, ds)
    assert fem.eigenvalues(a, inner(u, v) * dx, {"u": u}, count=5)[0] / np.pi**2 == approx([2] * 4 + [5], rel=1e-2)


@pytest.mark.parametrize("near", [0, -3, 30])
@pytest.mark.parametrize("divisions", [2, 5])
def test_a_level_leaves_out_the_constant_mode(divisions, near):
    u, v = fem.unknown(fem.box(divisions), "P", 2)
    a, m = grad(u) @ grad(v) * dx, (1 + 3 * fem.coordinates(u.mesh)[0]) * u * v * dx
    dense = scipy.linalg.eigvalsh(*(fem.linearise(form, {"u": u})[0].toarray() for form in (a, m)))[1:]
    expected = np.sort(dense[np.argsort(abs(dense - near))[:3]])
    assert fem.eigenvalues(a + fem.fixed_level(u), m, {"u": u}, count=3, near=near)[0] == approx(expected, rel=1e-8)


def test_the_mixed_laplacian_with_a_condition_on_the_flux():
    mesh = fem.box(4)
    (flux, w), (p, q) = fem.unknown(mesh, "RT", 2), fem.unknown(mesh, "DG", 2)
    a = (flux @ w - p * div(w) + q * div(flux)) * dx + fem.normal_condition(
        flux, flux @ fem.normal(mesh), ds("left", "right")
    )
    values, _ = fem.eigenvalues(a, p * q * dx, {"flux": flux, "p": p}, count=3)
    assert values / np.pi**2 == approx([1, 2, 4], rel=1e-3)


def test_complex_values_come_in_pairs_with_their_modes():
    u, v = fem.unknown(fem.box(4), "P", 3, "vector")
    a, m = (inner(grad(u), grad(v)) + 3 * np.cross(u, v)) * dx + fem.fixed_value(u, 0, ds), u @ v * dx
    values, modes = fem.eigenvalues(a, m, {"u": u}, count=1)
    assert values == approx([2 * np.pi**2 + 3j, 2 * np.pi**2 - 3j], rel=1e-3)
    x = modes[0]["u"].coefficients + 1j * modes[1]["u"].coefficients
    left, right = (fem.linearise(form + fem.fixed_value(u, 0, ds), {"u": u})[0] @ x for form in (a, m))
    assert left == approx(values[0] * right, abs=1e-8)


def test_a_complex_shift_finds_values_far_from_the_real_axis():
    (u, v), (w, z) = fem.unknown(mesh := fem.box(4), "P", 3, "vector"), fem.unknown(mesh, "P", 3)
    a = (inner(grad(u), grad(v)) + 500 * np.cross(u, v) + grad(w) @ grad(z)) * dx
    a += fem.fixed_value(u, 0, ds) + fem.fixed_value(w, 0, ds)
    values, _ = fem.eigenvalues(a, (u @ v + w * z) * dx, {"u": u, "w": w}, count=2, near=490j)
    assert values == approx([2 * np.pi**2 + 500j, 2 * np.pi**2 - 500j], rel=1e-5)


def test_mistakes():
    u, v = fem.unknown(fem.box(2), "P", 1)
    a, m = grad(u) @ grad(v) * dx, u * v * dx
    with pytest.raises(fem.SingularError, match="eigenvalue itself"):
        fem.eigenvalues(a, m, {"u": u})
    with pytest.raises(fem.InputError, match="Only 1 eigenvalues"):
        fem.eigenvalues(a + fem.fixed_value(u, 0, ds), m, {"u": u})
    with pytest.raises(fem.InputError, match="mass term"):
        fem.eigenvalues(a + m, v * dx, {"u": u})
    with pytest.raises(fem.InputError, match="whole number"):
        fem.eigenvalues(a, m, {"u": u}, count=0)
