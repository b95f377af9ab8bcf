"""The estimator's terms for what the quadrature misses of the data.

What is missed has a mean on its cell, so it acts as a point source does, and its weight has the whole cell's size.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import fem
from estimators.internal import is_zero
from estimators.terms import Term, residual
from fem import Expression, ds, grad
from problems.flow.momentum import Momentum
from problems.flow.sizes import flow_weights, scalar_weights
from problems.flow.transport import Balance

# Gives an expression with the true means of its data.
Corrected = Callable[[Expression], Expression]


def _sum(corrected: Corrected, parts: list[tuple[Expression, fem.Measure, Any]]) -> Term:
    found = ((corrected(value) - value, over, weight) for value, over, weight in parts)
    return sum((residual(gap, over, weight=weight) for gap, over, weight in found if not is_zero(gap)), Term())


def _outer(mesh: fem.Mesh, facets: np.ndarray) -> fem.Measure:
    return ds(indices=facets[mesh.facet_cells[facets, 1] < 0])


def missed_by_flow(flow: Momentum, corrected: Corrected, weight: Expression) -> Term:
    domain, laws, u = flow.domain, flow.laws, flow.fields.u.cell
    H, (mu, drag, inertia) = domain.h * (domain.degree + 1), flow_weights(flow, u)
    stiffness = mu + inertia * H + (drag + laws.mass * flow.shift) * H**2
    parts = [
        (laws.f - flow.reaction(laws, u, u, flow.rate), domain.dx, weight * H**2 / stiffness),
        (mu * grad(u), domain.dx, weight / corrected(mu)),
        (laws.q, domain.dx, weight * stiffness),
        *((part.traction, ds(indices=part.facets), weight * H / stiffness) for part in flow.openings),
        *((wall.value, _outer(domain.mesh, wall.facets), weight * stiffness / H) for wall in flow.walls),
    ]
    return _sum(corrected, parts)


def missed_by_scalar(balance: Balance, corrected: Corrected, weight: Expression) -> Term:
    domain, laws, phi, u = balance.domain, balance.laws, balance.phi.cell, balance.flow.fields.stream.cell
    H, (K, reaction, speed) = domain.h * (domain.degree + 1), scalar_weights(balance, u)
    stiffness = K + speed * H + (reaction + laws.S * balance.flow.shift) * H**2
    parts = [
        (laws.s - balance.storing - laws.c * u @ grad(phi), fem.dx, weight * H**2 / stiffness),
        (laws.d - laws.K @ grad(phi), fem.dx, weight / corrected(K)),
        *((part.outflow, ds(indices=part.facets), weight * H / stiffness) for part in balance.passages),
        *((wall.value, _outer(domain.mesh, wall.facets), weight * stiffness / H) for wall in balance.walls),
    ]
    return _sum(corrected, parts)
