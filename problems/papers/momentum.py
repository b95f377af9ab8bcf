"""What the flow equations of all the models share: the pressure and its level, and the checks on the boundary data."""

from collections.abc import Callable
from typing import Any

import numpy as np

import fem
from estimators import terms
from fem import Expression, div, ds, grad, outer, tr
from problems.conditions import FLOW, Conditions
from problems.papers.boundary import Boundary, State

# A net flux below this share of the gross flux is taken for the polygonal boundary's doing, and is spread evenly.
_LEAK_TOLERANCE = 1e-3


class Momentum(Boundary):
    """The velocity u and the pseudostress σ = viscous stress - c u⊗u - pI, with their boundary conditions.

    Attributes
    ----------
    exact : State or None
    drag : Expression or float
        Darcy's coefficient; of a tensor, the mean of its diagonal.
    stress_pressure, pressure : Expression
        As σ holds it; and with mean zero on each piece of the mesh that has only velocity conditions.
    """

    def __init__(
        self,
        conditions: Conditions,
        state: State,
        exact: State | None,
        *,
        drag: Expression | None,
        inertia: float = 1.0,
    ) -> None:
        super().__init__(conditions, FLOW, "boundary", state, exact)
        self.exact, self.inertia, self.identity = exact, inertia, np.eye(self.mesh.dim)
        self.drag = 0.0 if drag is None else tr(drag) / self.mesh.dim if drag.ndim else drag
        if not self.fixes_constants(drag):
            raise fem.InputError(
                "Nothing holds the fluid in place: a piece of the domain has no Velocity condition, and there is no "
                "drag. Give the velocity on some part of its boundary."
            )
        self._check_closed_pieces()
        self.stress_pressure = self._pressure(state)
        self.pressure = self._levelled(self.stress_pressure)

    def _pressure(self, state: State) -> Expression:
        return -tr(state.flux + state.convected) / self.mesh.dim

    def _levelled(self, scalar: Expression) -> Expression:
        return scalar - fem.cell_values(self.mesh, ~self.open[self.mesh.pieces]) * fem.mean(scalar)

    def _check_closed_pieces(self) -> None:
        if self.open.all() or not self.values:
            return

        def by_piece(degree: int) -> np.ndarray:
            shares = sum(
                fem.integrate([u @ self.n, abs(u @ self.n), fem.magnitude(u)], on, degree=degree, per_cell=True)
                for on, u in self.values
            )
            return np.array([np.bincount(self.mesh.pieces, share) for share in np.transpose(shares)])

        def leaks(net: np.ndarray, gross: np.ndarray, speed: np.ndarray, slack: Any = 0) -> np.ndarray:
            return ~self.open & (abs(net) > _LEAK_TOLERANCE * gross + 1e-9 * speed + slack)

        if not leaks(*(rough := by_piece(8))).any():
            return
        # Data that the facets do not resolve, such as a step, get the benefit of the quadrature's doubt.
        medium, (net, gross, speed) = by_piece(30), by_piece(60)
        if (wrong := leaks(net, gross, speed, 3 * np.maximum(abs(net - medium[0]), abs(net - rough[0])))).any():
            net, gross = net[wrong][0], gross[wrong][0]
            raise fem.InputError(
                f"The velocity is given all round the domain, but {(gross - net) / 2:.6g} flows in and "
                f"{(gross + net) / 2:.6g} flows out: a net flux that no incompressible flow has. "
                "Balance the two, or make the outlet an Outflow()."
            )

    def conditions(self) -> fem.Form:
        """The conditions on σn, and ∫ tr σ = 0 on the pieces that have none."""
        assert isinstance(self.state.flux, fem.Field)
        level = fem.Form() if self.open.all() else fem.fixed_level(self.state.flux, self.identity, ~self.open)
        return self.flux_conditions() + level

    def helmholtz_terms(self, G: Expression, factor: float = 1) -> dict[str, terms.Term]:
        """The terms that measure how far G is from `factor` times a gradient with the right boundary values."""
        return {
            "curl": terms.curl(G),
            "jump": terms.jump(G),
            "tangent": self.value_term(terms.tangent, G, factor),
            "traction": self.flux_term(),
        }

    def trace_terms(self) -> dict[str, terms.Term]:
        """The two halves of ‖u_D - u‖² in H¹ of the boundary."""
        u = self.state.value
        return {"trace": self.value_term(terms.trace, u), "trace_gradient": self.value_term(terms.trace_gradient, u)}

    def errors(self) -> tuple[Expression, Expression, Expression, Expression]:
        """The errors of u, σ, div σ and p, with the level taken out where it is free."""
        assert self.exact
        sigma = self.exact.flux - self.state.flux
        free_part = (tr(sigma) - self._levelled(tr(sigma))) / self.mesh.dim
        return (
            self.exact.value - self.state.value,
            sigma - free_part * self.identity,
            div(self.exact.flux) - div(self.state.flux),
            self._levelled(self._pressure(self.exact) - self.stress_pressure),
        )

    def rate(self, facets: np.ndarray) -> float:
        """∫ u·n, with the given u where there is one."""
        return sum(fem.integrate(u @ self.n, ds(indices=part), degree=12) for part, u in self.traces(facets))

    def functionals(self, convection: float, missing: Callable[[Expression], Expression], G: Expression) -> dict:
        """The flow rate and the force. `missing` gives, from (∇u)ᵀn, what σn lacks of the true viscous traction."""
        n, level = self.n, self.stress_pressure - self.pressure

        def traction(u: Expression) -> Expression:
            # As div u = 0, (∇u)ᵀn follows from derivatives along the boundary, and so is exact where u is given.
            along = fem.tangential(G if u is self.state.value else grad(u))
            return (self.state.flux + convection * outer(u, u)) @ n + level * n + missing(n @ along - tr(along) * n)

        def force(facets: np.ndarray) -> np.ndarray:
            return -sum(fem.integrate(traction(u), ds(indices=part)) for part, u in self.traces(facets))  # type: ignore[return-value]

        return {"flow_rate": self.rate, "force": force}
