"""What passes through tagged facets, by the scheme's own fluxes, so that all of it balances to rounding."""

from typing import Any

import numpy as np

import fem
from fem import Expression, dK, ds, grad, tangential, tr
from problems.flow.domain import Domain
from problems.flow.fields import Velocities
from problems.flow.momentum import Momentum
from problems.flow.transport import Balance
from problems.functionals import Integrals, marked


def through(domain: Domain, outflow: Expression, facets: np.ndarray, direction: Any) -> Integrals:
    """Of what leaves each cell, the part that passes `facets` outwards, or in a `direction`."""
    mesh, inside = domain.mesh, domain.mesh.facet_cells[facets, 1] >= 0
    if direction is None:
        if inside.any():
            raise fem.InputError(
                "Some of these facets lie inside the domain, or on periodic sides. Say which way counts as positive: "
                "direction=[1, 0], say, or the tag of the region that it goes into."
            )
        return [(domain.r * outflow, ds(indices=facets))]
    shares, cells = marked(mesh, facets, np.where(inside, 0.5, 1.0))
    if isinstance(direction, str | int):
        sign = 1 - 2 * fem.coefficient(mesh, {direction: 1, ...: 0})
        signs, whole = fem.integrate([shares * sign, shares * (1 + 0 * sign)], dK(indices=cells), degree=0)
        unclear = not inside.all() or abs(signs) > 1e-9 * whole
    else:
        along = fem.coefficient(mesh, direction, (mesh.dim,), name="the direction", facets=facets)
        sign = np.sign(along @ domain.n)
        unclear = fem.integrate(shares * (abs(along @ domain.n) <= 1e-9 * fem.magnitude(along)), dK(indices=cells)) > 0
    if unclear:
        raise fem.InputError(
            f"The direction {direction!r} does not cross all of these facets. Give a vector or a function of x that "
            "does, or a region that lies on just one side of them."
        )
    return [(domain.r * shares * sign * outflow, dK(indices=cells))]


def scalar_flux(balance: Balance, facets: np.ndarray, direction: Any) -> Integrals:
    return through(balance.domain, balance.outflow + balance.carried, facets, direction)


def force(flow: Momentum, facets: np.ndarray, direction: Any = None) -> Integrals:
    """What the equations leave when they are tested with a unit vector on the facets, where no test function lies."""
    domain, fields, mesh, n = flow.domain, flow.fields, flow.domain.mesh, flow.domain.n
    facets = np.setdiff1d(facets[domain.fluid_sides[facets] > 0], domain.axis)
    walls = np.concatenate([mesh.boundary_facets, *(wall.facets for wall in flow.walls)])
    if not np.isin(facets, walls).all():
        raise fem.InputError("Some of these facets have fluid on both sides and no Velocity, so nothing takes a force.")
    marks, cells = marked(mesh, facets)
    cells = cells[domain.fluid[cells]]
    axes = domain.identity * ([0, 1] if domain.axisymmetric else 1)  # the radial forces cancel round the axis
    by_axis = []
    for axis in axes:
        lifted = (fem.Field(fields.unknowns[k].space).interpolate(axis, ds(indices=facets)) for k in ("u", "u_trace"))
        by_axis.append(flow.integrands(Velocities.of(domain, *lifted), 0.0))
    integrals = [
        (-np.stack([integrand for integrand, _ in parts]), parts[0][1](indices=cells))
        for parts in zip(*by_axis, strict=True)
    ]
    if not flow.symmetric:
        # The true stress has μ(∇u)ᵀn besides, which follows from the derivatives along the facet.
        for part, u in [*((wall.facets, wall.value) for wall in flow.walls), (None, fields.u.cell)]:
            own = facets if part is None else np.intersect1d(facets, part)
            along, facets = tangential(grad(u)), np.setdiff1d(facets, own)
            transposed = n @ along + (flow.laws.q - tr(along) - domain.hoop(u)) * n
            integrals.append(
                (-domain.r * marked(mesh, own)[0] * flow.on_sides.mu * axes @ transposed, dK(indices=cells))
            )
    return integrals
