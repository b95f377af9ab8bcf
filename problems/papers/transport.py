"""What the transport equations of all the papers' models share."""

from typing import Any

import numpy as np

import fem
from estimators import terms
from estimators.internal import range_on
from fem import Expression, ds
from problems.conditions import SCALAR, Conditions, ScalarExchange, ScalarFlux, ScalarOutflow, ScalarValue, placed
from problems.papers.boundary import Boundary, State
from problems.papers.momentum import Momentum
from problems.papers.parameters import sample


def given_range(conditions: Conditions, mesh: fem.Mesh, inside: list[Expression]) -> tuple[float, float]:
    """The least and the greatest of a scalar's boundary values, ambient values, and values `inside`."""
    found = [bound(sample(value)) for value in inside for bound in (np.min, np.max)]
    for facets, condition, place in placed(conditions, mesh):
        given = isinstance(condition, ScalarValue | ScalarExchange) and not (inside and condition.value is None)
        if given and len(facets):
            label = f"the {type(condition).__name__} on {place}"
            value = 0 if condition.value is None else condition.value
            found += range_on(fem.coefficient(mesh, value, (), name=label, facets=facets), facets)
    return float(min(found, default=0)), float(max(found, default=0))


def level_of(low: float, high: float, manufactured: bool) -> float:
    """The middle of a range that lies further from zero than it is wide; else zero, as in the papers.

    These schemes have an error that grows with the level of a scalar, since their u has a divergence. Samples can miss
    the peak of a manufactured solution, so its range must lie much further off.
    """
    return (low + high) / 2 if max(low, -high) > (10 if manufactured else 1) * (high - low) else 0.0


class ScalarBalance(Boundary):
    """A scalar φ - `level` and its flux ρ = diffusive flux - convected part, with their boundary conditions.

    `share` is how much of φu the convected part holds. `bounds` are given where a maximum principle holds inside.
    """

    def __init__(
        self,
        conditions: Conditions,
        names: tuple[str, str],
        state: State,
        exact: State | None,
        flow: Momentum,
        *,
        level: float,
        share: float = 1.0,
        bounds: tuple[float, float] | None = None,
        reaction: Expression | None = None,
    ) -> None:
        self.name, argument = names
        self.level, self._share, self._flow, self._bounds = level, share, flow, bounds
        super().__init__(conditions, SCALAR, argument, state, exact)
        if not self.fixes_constants(reaction):
            raise fem.InputError(
                f"Nothing fixes the level of the scalar: in {argument}, a piece of the domain has only flux "
                "conditions. Give a ScalarValue or a ScalarExchange on some part of its boundary, or use problems.Flow."
            )

    def _flux_shifts(self, facets: np.ndarray) -> list[tuple[np.ndarray, Any]]:
        if not self.level:
            return [(facets, 0)]
        return [(part, self._share * self.level * u @ self.n) for part, u in self._flow.traces(facets) if len(part)]

    def whole_flux(self) -> Expression:
        """ρ of φ itself."""
        return self.state.flux - self._share * self.level * self._flow.state.value

    def excess(self) -> float:
        """How far φ leaves its bounds, as a share of their distance, but for the 1% of the domain that is worst."""
        if self._bounds is None or self._bounds[0] == self._bounds[1]:
            return 0.0
        low, high = self._bounds
        phi = self.state.value.in_cells(np.full((1, self.mesh.dim), 1 / (self.mesh.dim + 1)))[:, 0] + self.level
        beyond = np.maximum(phi - high, low - phi) / (high - low)
        order = np.argsort(-beyond)
        volumes = np.cumsum(self.mesh.cell_measures[order])
        excess = float(beyond[order[np.searchsorted(volumes, 0.01 * volumes[-1])]])
        return excess if excess > 0 and self._nothing_enters() else 0.0

    def _nothing_enters(self) -> bool:
        """Whether the boundary's fluxes leave the maximum principle in force."""
        for facets, condition, _ in self.assigned:
            given = isinstance(condition, ScalarFlux | ScalarOutflow) and condition.value is not None
            if given and any(range_on(fem.coefficient(self.mesh, condition.value, (), facets=facets), facets)):
                return False
            for part, u in self._flow.traces(facets) if isinstance(condition, ScalarFlux) else ():
                through, speed = fem.integrate([abs(u @ self.n), fem.magnitude(u)], ds(indices=part))
                if through > 1e-9 * speed:
                    return False
        return True

    def helmholtz_terms(self, H: Expression) -> dict[str, terms.Term]:
        """The terms that measure how far H is from a gradient with the right boundary values."""
        return {
            "scalar_curl": terms.curl(H),
            "scalar_jump": terms.jump(H),
            "scalar_tangent": self.value_term(terms.tangent, H),
            "scalar_flux": self.flux_term(),
        }

    def mixed_outflow(self, facets: np.ndarray) -> float:
        """∫ (φu - K∇φ)·n over `facets`, where ρ is an unknown."""
        return sum(
            fem.integrate((((1 - self._share) * phi + self.level) * u - self.state.flux) @ self.n, ds(indices=both))
            for part, phi in self.traces(facets)
            for both, u in self._flow.traces(part)
        )

    def primal_outflow(self, phi: fem.Field, reaction: Expression, facets: np.ndarray, degree: int) -> float:
        """-∫ ρ·n over `facets`, where φ is continuous and div ρ = reaction, such that all parts balance exactly."""
        rho = self.state.flux
        # Where φ is given, the flux is what the weak form leaves when tested with a function that is one there.
        psi = fem.Field(phi.space)
        for on, _ in self.values:
            psi.interpolate(1, ds(indices=np.intersect1d(facets, on.members(self.mesh))))
        inflow = fem.integrate(rho @ fem.grad(psi) + reaction * psi, degree=degree)
        for on, _ in self.values:
            others = ds(indices=np.setdiff1d(on.members(self.mesh), facets))
            inflow -= fem.integrate(rho @ self.n * psi, others, degree=degree)
        for on, residual in self.residuals:
            given = rho @ self.n - residual
            inflow += fem.integrate(given, ds(indices=np.intersect1d(facets, on.members(self.mesh))), degree=degree)
            inflow -= fem.integrate(given * psi, on, degree=degree)
        return self.level * self._flow.rate(facets) - inflow
