"""What passes through tagged facets, by the scheme's own fluxes, so that all of it balances to rounding."""

from typing import Any

import numpy as np

import fem
from estimators.internal import as_expression
from fem import Expression, dK, ds, tr
from problems.flow.fields import Velocities
from problems.flow.momentum import Momentum
from problems.flow.transport import Balance
from problems.functionals import Integrals, marked, through


def scalar_flux(balance: Balance, facets: np.ndarray, direction: Any) -> Integrals:
    return through(balance.domain.r * (balance.outflow + balance.carried), facets, direction)


def force(flow: Momentum, facets: np.ndarray, direction: Any = None) -> Integrals:
    domain = flow.domain
    shifts = np.eye(domain.dim, domain.components) * ([[0], [1]] if domain.axisymmetric else 1)  # radial forces cancel
    return _work(flow, facets, fem.coefficient(domain.mesh, shifts))


def torque(flow: Momentum, facets: np.ndarray, about: Any) -> Integrals:
    domain = flow.domain
    centre = np.zeros(domain.dim) if about is None else np.asarray(about, float)
    if centre.shape != (domain.dim,) or (domain.axisymmetric and centre[0]):
        raise fem.InputError(
            f"about is {about!r}; give a point's {domain.dim} coordinates{', on the axis' * domain.axisymmetric}."
        )
    x = fem.coordinates(domain.mesh) - centre
    if domain.dim == 3:
        return _work(flow, facets, as_expression([np.cross(axis, x) for axis in domain.identity]))
    turn = [0, 0, x[0]][: domain.components] if domain.axisymmetric else [-x[1], x[0]]
    return [(parts[0], over) for parts, over in _work(flow, facets, fem.coefficient(domain.mesh, [turn]))]


def _work(flow: Momentum, facets: np.ndarray, motions: Expression) -> Integrals:
    """What the equations leave when they are tested with rigid `motions` of the facets, where no test function lies."""
    domain, fields, mesh = flow.domain, flow.fields, flow.domain.mesh
    facets = np.setdiff1d(facets[domain.fluid_sides[facets] > 0], domain.axis)
    walls = np.concatenate([mesh.boundary_facets, *(wall.facets for wall in flow.walls)])
    if not np.isin(facets, walls).all():
        raise fem.InputError("Some of these facets have fluid on both sides and no Velocity, so nothing takes a force.")
    marks, cells = marked(mesh, facets)
    cells = cells[domain.fluid[cells]]
    by_motion = []
    for motion in motions:
        values = dict.fromkeys(("u", "u_trace"), motion[: domain.dim]) | (
            {"swirl_trace": motion[2]} if domain.swirl else {}
        )
        lifted: dict[str, Any] = {"swirl": 0 * motion[0]} if domain.swirl else {}
        lifted |= {k: fem.Field(fields.unknowns[k].space).interpolate(v, ds(indices=facets)) for k, v in values.items()}
        by_motion.append(flow.integrands(Velocities.of(domain, lifted), 0.0))
    integrals = [
        (-np.stack([integrand for integrand, _ in parts]), parts[0][1](indices=cells))
        for parts in zip(*by_motion, strict=True)
    ]
    if not flow.symmetric:
        # The true stress has μ(∇u)ᵀn besides, which follows from the derivatives along the facet.
        for part, u in [*((wall.facets, wall.value) for wall in flow.walls), (None, fields.u.cell)]:
            own = facets if part is None else np.intersect1d(facets, part)
            facets = np.setdiff1d(facets, own)
            transposed = flow.on_sides.mu * motions @ transposed_gradient(flow, u)
            integrals.append((-domain.r * marked(mesh, own)[0] * transposed, dK(indices=cells)))
    return integrals


def transposed_gradient(flow: Momentum, u: Expression) -> Expression:
    """(∇u)ᵀn, from the values of u on a facet and the balance of mass."""
    domain, gradient = flow.domain, flow.domain.grad(u)
    n = as_expression([*domain.n, 0]) if domain.axisymmetric else domain.n
    along = gradient - fem.outer(gradient @ n, n)
    return (n @ along + (flow.laws.q - tr(along)) * n)[: domain.components]
