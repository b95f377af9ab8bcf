"""The porosity ε of a bed. u is the Darcy flux, and the fluid in the pores moves with u/ε."""

from typing import Any

import numpy as np

import fem
from estimators.internal import as_expression, checked
from fem import Expression
from problems.flow.data import Data, State
from problems.flow.domain import Domain


def porosity(given: Any, data: Data, state: State) -> Expression:
    """It is one in solids, whatever is `given` there."""
    mesh, name = data.domain.mesh, "the porosity"
    if given is None:
        return fem.coefficient(mesh, 1.0)
    fluid = fem.cell_values(mesh, data.domain.fluid)
    return checked(as_expression(np.where(fluid, data(given, (), name, state), 1.0)), name, "within (0, 1]")


def at_jumps(domain: Domain, rho: Expression, eps: Expression, u: Expression) -> Expression:
    """One side's share of (ρ/ε) u·∇(u/ε) on a facet with the velocity u. Where ε is continuous, the two cancel.

    Where it jumps, they add up to the limit of a steep change, so the pressure follows Bernoulli's law into a bed.
    """
    return rho * (1 - 1 / eps**2) / 2 * (u @ domain.normal) * u
