"""What the transport equations of all the models share."""

import numpy as np

import fem
from estimators import terms
from fem import Expression, ds
from problems.boundary import Boundary, State
from problems.conditions import SCALAR, Conditions
from problems.flow import Flow


class Transport(Boundary):
    """A scalar φ and its flux ρ = diffusive flux - convected part, with their boundary conditions."""

    def __init__(
        self,
        conditions: Conditions,
        name: str,
        state: State,
        exact: State | None,
        *,
        reaction: Expression | None = None,
    ) -> None:
        super().__init__(conditions, SCALAR, name, state, exact)
        if not self.fixes_constants(reaction):
            raise fem.InputError(
                f"Nothing fixes the level of the scalar: in {name}, a piece of the domain has only flux conditions. "
                "Give a ScalarValue on some part of its boundary."
            )

    def helmholtz_terms(self, H: Expression) -> dict[str, terms.Term]:
        """The terms that measure how far H is from a gradient with the right boundary values."""
        return {
            "scalar_curl": terms.curl(H),
            "scalar_jump": terms.jump(H),
            "scalar_tangent": self.value_term(terms.tangent, H),
            "scalar_flux": self.flux_term(),
        }

    def mixed_outflow(self, flow: Flow, convection: float, facets: np.ndarray) -> float:
        """∫ (φu - K∇φ)·n over `facets`, where ρ = K∇φ - convection × φu is an unknown."""
        return sum(
            fem.integrate(((1 - convection) * phi * u - self.state.flux) @ self.n, ds(indices=both))
            for part, phi in self.traces(facets)
            for both, u in flow.traces(part)
        )

    def primal_outflow(self, reaction: Expression, facets: np.ndarray, degree: int) -> float:
        """-∫ ρ·n over `facets`, where φ is continuous and div ρ = reaction, such that all parts balance exactly."""
        phi, rho = self.state.value, self.state.flux
        assert isinstance(phi, fem.Field)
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
        return -inflow
