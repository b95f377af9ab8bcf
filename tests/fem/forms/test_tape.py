"""The compiled tape gives the residual that NumPy gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem
from fem import div, dK, ds, dx, grad, inner
from fem.forms import assembly
from fem.forms.system import System


def system_on(mesh, order, random):
    (u, v), (p, q), (t, s) = (fem.unknown(mesh, family, order + (family == "BDM")) for family in ("BDM", "DG", "facet"))
    for field in (u, p, t):
        field.coefficients = random.standard_normal(field.space.size)
    n, x, weight = fem.normal(mesh), fem.coordinates(mesh), fem.Constant(2.0)
    form = (inner(grad(u), grad(v)) / (1 + p**2) + weight * fem.magnitude(u) * u @ v + np.exp(x[0] * p) * div(v)) * dx
    form += (np.where(u @ n > 0, p, t) * (q - s) + np.maximum(t, 0.1) * abs(p) * v @ n) * dK + np.sin(t) * s * ds
    return System(form, [u, p, t], 2 * order + 3, linearised=False), weight


@settings(max_examples=6)
@given(st.integers(2, 3), st.integers(0, 2), st.booleans(), st.integers(0, 99))
def test_it_agrees_on_any_mesh_and_follows_the_data(dim, order, curved, seed):
    random = np.random.default_rng(seed)
    mesh = fem.transform(fem.box(3 if dim == 2 else 1, dim=dim), lambda x: x + 0.1 * np.sin(3 * x[::-1] + seed))
    if curved:
        mesh = fem.transform(fem.box(2, dim=dim), lambda x: x / 2 + 0.3)
        mesh = fem.curve(mesh, {"left": lambda x: np.vstack([0.3 - 0.2 * (x[1] - 0.3) * (0.8 - x[1]), *x[1:]])}, 2)
    system, weight = system_on(mesh, order, random)
    for weight.value in (2.0, -1.0):
        system.refresh()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(assembly, "can_wait", lambda kernel: True)
            plain = system.residual()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(assembly, "can_wait", lambda kernel: False)
            patch.delattr(assembly.Integrator, "_add_batch")
            assert abs(system.residual() - plain).max() < 1e-12 * abs(plain).max()
