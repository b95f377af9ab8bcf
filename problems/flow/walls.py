"""Fields on the walls: the scheme's own fluxes by unit area, so their integrals are the forces and the heat flows."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

import fem
from estimators.internal import as_expression, is_zero, on_some_facets
from fem import Expression
from problems.flow.fluxes import transposed_gradient
from problems.flow.momentum import Momentum
from problems.flow.transport import Balance
from problems.functionals import marked


def wall_fields(
    flow: Momentum, balances: list[Balance], as_solved: Callable[[], AbstractContextManager]
) -> dict[str, Expression]:
    """ "wall_shear", and "NAME_flux" for each scalar. They are computed when needed, and in the context `as_solved`."""
    domain, mesh, u = flow.domain, flow.domain.mesh, flow.fields.u
    fluid, found = fem.cell_values(mesh, domain.fluid), {}

    def field(value: Expression, facets: np.ndarray, place: str) -> Expression:
        if value.shape not in ((), (domain.dim,)):
            return as_expression([field(part, facets, place) for part in value])
        return on_some_facets(value, facets, domain.degree, place, as_solved)

    walls = [*(wall.facets for wall in flow.walls), *(part.facets for part in flow.openings if part.slips)]
    if walls:
        traction = flow.traction(flow.on_sides.mu, u.cell) - flow.transfer * u.gap
        if not flow.symmetric:
            moving = [
                marked(mesh, wall.facets)[0] * transposed_gradient(flow, wall.value)
                for wall in flow.walls
                if not is_zero(wall.value)
            ]
            moving += [
                marked(mesh, part.facets)[0] * transposed_gradient(flow, u.cell) for part in flow.openings if part.slips
            ]
            traction += flow.on_sides.mu * sum(moving)
        found["wall_shear"] = field(-fluid * domain.tangential(traction), np.concatenate(walls), "the walls")

    outer = np.setdiff1d(mesh.boundary_facets, domain.axis)
    wetted = np.flatnonzero((domain.fluid_sides == 1) & (mesh.facet_cells[:, 1] >= 0))
    for balance in balances if len(outer) + len(wetted) else ():
        own_side = 1 - marked(mesh, wetted)[0] * (1 - fluid)
        leaving = own_side * balance.outflow
        found[f"{balance.name}_flux"] = field(leaving, np.append(outer, wetted), "the boundary and the solids' walls")
    return found
