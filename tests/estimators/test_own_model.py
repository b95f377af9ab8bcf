"""A model added from outside the package, with public names only."""

import numpy as np
import pytest

import estimators
import fem
from estimators import norm, terms
from fem import div, ds, dx, grad, inner


class Stokes(estimators.Problem):
    """-Δu + ∇p = 0 and div u = 0 on the MINI element, with Verfürth's residual estimator."""

    def __init__(self, velocity):
        self.velocity = velocity

    def discretise(self, mesh, order):
        u, v = fem.unknown(mesh, "P+bubble", order, "vector")
        p, q = fem.unknown(mesh, "P", order)
        u_D = fem.coefficient(mesh, self.velocity)
        stress = grad(u) - p * np.eye(mesh.dim)
        return estimators.Scheme(
            unknowns={"u": u, "p": p},
            form=(inner(stress, grad(v)) - q * div(u)) * dx + fem.fixed_value(u, u_D, ds) + fem.fixed_level(p),
            terms={
                "momentum": terms.residual(div(stress), weight=fem.cell_size(mesh) ** 2),
                "mass": terms.residual(div(u)),
                "jump": terms.normal_jump(stress),
            },
            errors={"total": norm(grad(u_D - u))},
        )


def corner_flow(x):
    """The Stokes flow round a corner of 270°, which grows like r^λ."""
    r, angle = np.hypot(x[0], x[1]), (np.arctan2(x[1], x[0]) - np.pi / 4) % (2 * np.pi) - np.pi
    a, b, half = 1.5444837367824640, 0.4555162632175360, 3 * np.pi / 4
    # The stream function is r^a f(angle), with the angle measured from the middle of the domain.
    f = np.cos(a * angle) / np.cos(a * half) - np.cos(b * angle) / np.cos(b * half)
    slope = b * np.sin(b * angle) / np.cos(b * half) - a * np.sin(a * angle) / np.cos(a * half)
    radial, around = slope * r ** (a - 2), -a * f * r ** (a - 2)
    return [np.where(r > 0, radial * x[0] - around * x[1], 0), np.where(r > 0, radial * x[1] + around * x[0], 0)]


def test_adaptivity_restores_the_rate_on_an_l_shape():
    def rate(history):
        return -2 * np.polyfit(*np.log([history.column("dofs")[-3:], history.column("total")[-3:]]), 1)[0]

    uniform = estimators.adapt(Stokes(corner_flow), fem.l_shape(8), refine="uniform", levels=4)
    adaptive = estimators.adapt(Stokes(corner_flow), fem.l_shape(4), max_dofs=12_000)
    assert rate(uniform) == pytest.approx(0.544, abs=0.1)
    assert rate(adaptive) == pytest.approx(1, abs=0.1)
    assert np.ptp(adaptive.effectivities()[-4:]) < 0.1 * adaptive.effectivities()[-1]
