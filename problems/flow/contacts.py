"""The error where regions that conduct well touch only at a point, or in 3D along an edge, as in a checkerboard.

Such a contact conducts about √(K_high K_low), by Keller and Dykhne's duality. The scheme lets the solution jump across
it at the price of K_low alone, and no residual on a cell or a facet sees the difference.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

import fem
from estimators.internal import computed, depends_on, first_sides, is_constant, reference_vertices, sub_simplices
from estimators.terms import Term, residual
from fem import Expression, tr
from problems.flow.domain import Domain
from problems.flow.momentum import Momentum, Wall
from problems.flow.sizes import flow_weights
from problems.flow.transport import Balance

_SEEN = 3.0  # a contact that conducts less than so many K_low is seen by the other terms


def scalar_contacts(balance: Balance, weight: Expression) -> Term:
    domain, walls = balance.domain, _given(balance.walls, balance.flow)
    clear = _clear_of(domain.mesh, balance.interfaces.contacts)
    return _term(domain, tr(balance.laws.K) / domain.dim, balance.phi.cell, walls, clear, weight)


def flow_contacts(flow: Momentum, weight: Expression) -> Term:
    """Of stiff regions for the velocity, and of permeable ones for the pressure."""
    domain, mesh, u = flow.domain, flow.domain.mesh, flow.fields.u.cell
    mu, drag, _ = flow_weights(flow, u)
    term = _term(domain, mu, u, _given(flow.walls, flow), domain.fluid, weight)
    if is_constant(flow.laws.alpha):
        return term
    walls = np.concatenate([np.empty(0, int), *(part.facets for parts in (flow.walls, flow.pumps) for part in parts)])
    clear = domain.fluid & _clear_of(mesh, walls[mesh.facet_cells[walls, 1] >= 0])
    return term + _term(domain, 1 / (drag + mu / domain.h**2), flow.fields.p, [], clear, weight)


def _clear_of(mesh: fem.Mesh, facets: np.ndarray) -> np.ndarray:
    """The cells that do not touch some `facets`, across which a value rightly jumps."""
    vertices, (cells, sides) = mesh.entities(0)[1], first_sides(mesh, facets)
    return np.isin(vertices, vertices[cells][np.arange(mesh.dim + 1) != sides[:, None]]).sum(axis=1) == 0


def _given(walls: Sequence[Wall], flow: Momentum) -> list[Wall]:
    return [wall for wall in walls if not depends_on(wall.value, *flow.fields.unknowns.values())]


def _term(
    domain: Domain,
    conductivity: Expression,
    value: Expression,
    walls: Sequence[Wall],
    cells: np.ndarray,
    weight: Expression,
) -> Term:
    """For a `value` in some `cells`, shape (cells,). A wall with a given value is a perfect conductor."""
    if is_constant(conductivity):
        return Term()
    mesh, source = domain.mesh, conductivity * fem.magnitude(value)
    shares = partial(_shares, domain, conductivity, value, walls, cells)
    densities = computed(fem.Space(mesh, "DG", 0), source, lambda: np.sqrt(shares() / mesh.cell_measures))
    return residual(densities, weight=weight)


def _shares(
    domain: Domain, conductivity: Expression, value: Expression, walls: Sequence[Wall], cells: np.ndarray
) -> np.ndarray:
    """The conductance times the squared jump, shape (cells,). A ridge is a vertex in 2D, and an edge in 3D."""
    mesh, dim, shares = domain.mesh, domain.dim, np.zeros(len(cells))
    K = fem.integrate(conductivity, fem.dx(indices=cells), degree=2, per_cell=True) / mesh.cell_measures
    if not cells.any() or K.max() <= _SEEN**2 * K[cells].min():
        return shares
    vertices, ridges = mesh.entities(dim - 2)
    lowest = np.full(len(vertices), K.max())
    np.minimum.at(lowest, ridges[cells], K[cells, None])
    conductances = np.maximum(np.sqrt(K[:, None] * lowest[ridges]) - _SEEN * lowest[ridges], 0)
    local, corners = sub_simplices(dim, dim - 2), reference_vertices(dim)
    middles = corners[local].mean(axis=1)
    if not len(touching := np.flatnonzero(conductances.any(axis=1))):
        return shares
    conductances, at = conductances[touching], ridges[touching]
    values = value.in_cells(middles, touching).reshape(len(touching), len(local), -1)

    totals, centres = (
        np.bincount(at.ravel(), conductances.ravel(), len(vertices)),
        np.zeros((len(vertices), values.shape[2])),
    )
    np.add.at(centres, at, conductances[:, :, None] * values)
    centres /= np.where(totals, totals, 1)[:, None]
    for side, facet in enumerate(sub_simplices(dim, dim - 1)):
        for ridge in np.flatnonzero(np.isin(local, facet).all(axis=1)):
            # Just inside the facet, since the wall's value may jump at its rim.
            point = middles[ridge] + 1e-6 * (corners[facet].mean(axis=0) - middles[ridge])
            for facets, given, _ in walls:
                beside = np.flatnonzero(np.isin(mesh.cell_facets[:, side], facets) & (totals[ridges[:, ridge]] > 0))
                if len(beside):
                    centres[ridges[beside, ridge]] = given.in_cells(point[None], beside).reshape(len(beside), -1)
    lengths = np.linalg.norm(np.diff(mesh.points[vertices], axis=1), axis=2).prod(axis=1)
    squares = conductances * ((values - centres[at]) ** 2).sum(axis=2) * lengths[at]
    shares[touching] = squares.sum(axis=1)
    return shares
