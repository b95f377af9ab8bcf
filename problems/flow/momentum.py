"""ρ (∂u/∂t + (u·∇)u) - div(2μ sym ∇u) + αu + F |u|^(r-2) u + ∇p = f and div u = q, by the H(div)-conforming hybrid
discontinuous Galerkin method of Lehrenfeld and Schöberl, Comput. Methods Appl. Mech. Engrg. 307 (2016) 339-361."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators import Clock
from estimators.internal import FixedLevel, depends_on, is_uniform, is_zero, slope
from fem import Expression, Measure, div, ds, dx, grad, inner, lagged, magnitude, sym, tangential
from problems.conditions import Outflow, Pseudoflux, Slip, Traction, Velocity, assign
from problems.flow.arguments import Arguments
from problems.flow.data import Data, State
from problems.flow.fields import Fields, Velocities, squared_shear_rate

# Of the quadrature for boundary values, so that what flows in is what was given.
BOUNDARY_DEGREE = 20
_FAST_INFLOW = 40  # inertia over viscosity and drag, across the domain


class Laws(NamedTuple):
    """The coefficients at some state. α is a tensor."""

    mu: Expression
    rho: Expression
    alpha: Expression
    F: Expression
    f: Expression
    q: Expression


class Wall(NamedTuple):
    """Facets on which u is `value`."""

    facets: np.ndarray
    value: Expression
    manufactured: bool = False


class Opening(NamedTuple):
    """Facets on which the stress of the scheme is `traction`; where the fluid `slips`, only along them."""

    facets: np.ndarray
    traction: Expression
    condition: Any

    @property
    def slips(self) -> bool:
        return isinstance(self.condition, Slip)


class Momentum:
    """The equations of u and p. `convection` multiplies inertia and Forchheimer's drag, for continuation.

    Attributes
    ----------
    laws : Laws
        In the cells, with the further f and q of a manufactured solution.
    walls : list of Wall
    openings : list of Opening
    compartments : ndarray of int, shape (cells,)
    closed : ndarray of bool, shape (compartments,)
        Those that hold fluid whose pressure has no level of its own.
    """

    def __init__(
        self, given: Arguments, data: Data, fields: Fields, clock: Clock, convection: fem.Constant, exact: Mapping
    ) -> None:
        self.given, self.data, self.fields, self.convection, self.exact = given, data, fields, convection, exact
        self.domain = domain = data.domain
        self.symmetric = given.strain == "symmetric"
        self.laws, self.on_sides = self.laws_at(fields.in_cells), self.laws_at(fields.on_sides)
        self.rate, self.shift = clock.rate(fields.unknowns["u"]), clock.shift
        if domain.axisymmetric:
            self.rate = self.rate + clock.rate(fields.unknowns["u_bubble"]) / domain.r
        self.load = 0 * self.laws.f
        if exact:
            self._manufacture(exact["u"], exact["p"], slope(exact["u"], clock.time) * clock.running)
        self.walls: list[Wall] = []
        self.openings: list[Opening] = []
        self._read_conditions()

    def laws_at(self, state: State) -> Laws:
        given, data, vector = self.given, self.data, (self.domain.dim,)
        return Laws(
            data(given.viscosity, (), "the viscosity", state, sign="positive"),
            data(given.density, (), "the density", state, sign="non-negative"),
            data(given.darcy, 2 * vector, "the Darcy coefficient", state, sign="non-negative"),
            data(given.forchheimer, (), "the Forchheimer coefficient", state, sign="non-negative"),
            data(given.force, vector, "the force", state),
            data(given.source, (), "the source", state),
        )

    def stress(self, mu: Expression, u: Expression) -> Expression:
        """The viscous stress."""
        return 2 * mu * sym(grad(u)) if self.symmetric else mu * grad(u)

    def hoop_stress(self, mu: Expression, u: Expression) -> Expression:
        return (1 + self.symmetric) * mu * self.domain.hoop(u)

    def drag(self, laws: Laws, u: Expression) -> Expression:
        return laws.alpha @ u + self.convection * laws.F * lagged(magnitude(u)) ** (self.given.power - 2) * u

    def reaction(self, laws: Laws, u: Expression, carrier: Expression, rate: Expression) -> Expression:
        """Inertia and drag."""
        return laws.rho * (rate + self.convection * grad(u) @ lagged(carrier)) + self.drag(laws, carrier)

    def friction(self, stress: Expression, hoop_stress: Expression) -> Expression:
        """The divergence of a viscous stress."""
        if not self.domain.axisymmetric:
            return div(stress)
        return div(stress) + (stress[:, 0] - hoop_stress * self.domain.identity[0]) / self.domain.radius

    def integrands(self, v: Velocities, q: Any) -> list[tuple[Expression, Measure]]:
        """The weak form inside the fluid, for the test functions v and q."""
        domain, u, p, laws, side = self.domain, self.fields.u, self.fields.p, self.laws, self.on_sides
        n, r = domain.n, domain.r
        viscous = inner(self.stress(laws.mu, u.cell), grad(v.cell)) + self.hoop_stress(laws.mu, u.cell) * domain.hoop(
            v.cell
        )
        in_cells = r * (viscous + self.reaction(laws, u.cell, u.carrier, self.rate) @ v.carrier)
        in_cells -= p * v.expansion + q * u.expansion

        crossing = self.convection * side.rho * lagged(u.cell @ n)
        # Where the fluid thins, the cell resists a change of its shear less than μ says, so the penalty does more.
        penalty = domain.penalty * (4 if depends_on(side.mu, self.fields.least_shear) else 1)
        # μ does for 2μ sym ∇u too, since its shear on a facet holds at most half of its square. More would lock u.
        transfer = side.mu * penalty + np.maximum(crossing, 0)
        on_sides = (transfer * u.gap - self.stress(side.mu, u.cell) @ n) @ v.gap
        on_sides -= (self.stress(side.mu, v.cell) @ n + crossing * v.cell) @ u.gap

        # A gradient in f moves only p, as far as the quadrature integrates it; so fixed data get a finer one.
        finer, loads = domain.dx(degree=2 * domain.degree + (10 if domain.dim == 2 else 6)), -self.load @ v.carrier
        for source, test in ((-laws.f, v.carrier), (laws.q, q)):
            if depends_on(source, *self.fields.unknowns.values()) or is_uniform(source):
                in_cells += r * inner(source, test)
            else:
                loads += inner(source, test)
        return [(in_cells, domain.dx), (r * on_sides, domain.dK), (r * loads, finer)]

    def form(self) -> fem.Form:
        domain, fields, v = self.domain, self.fields, self.fields.v
        u, u_trace, n = fields.unknowns["u"], fields.unknowns["u_trace"], domain.n
        form = sum((integrand * over for integrand, over in self.integrands(v, fields.q)), fem.Form())
        form += fem.hybrid(u, u_trace, fields.p, [fields.unknowns["u_bubble"]] if domain.axisymmetric else [])
        for facets, traction, condition in self.openings:
            form -= domain.r * traction @ v.on_facets * ds(indices=facets)
            if isinstance(condition, Slip):
                form += fem.fixed_value(u, 0, ds(indices=facets))
        for facets, value, _ in self.walls:
            on = ds(indices=facets, degree=BOUNDARY_DEGREE)
            if depends_on(value, *fields.unknowns.values()):
                form += fem.normal_condition(u, (u - value) @ n, on)
                form += fem.normal_condition(u_trace, u_trace - tangential(value), on)
            else:
                form += fem.fixed_value(u, value, on) + fem.fixed_value(u_trace, value, on)
        still = ds(indices=domain.idle_facets)
        form += fem.fixed_value(u, 0, still) + fem.fixed_value(u_trace, 0, still)
        if not domain.fluid.all():
            inside = [name for name in fields.of_flow if name != "u_trace"]
            form += sum(inner(fields.unknowns[name], fields.tests[name]) for name in inside) * dx(indices=~domain.fluid)
        if self.closed.any():
            form += fem.Form((FixedLevel(fields.p, 1.0, self.closed, self.compartments, weight=domain.r),))
        return form

    def _manufacture(self, u: Expression, p: Expression, rate: Expression) -> None:
        """Add the force and the source that make u and p the solution."""
        shear = np.sqrt(squared_shear_rate(self.domain, u, self.given.strain))
        self.exact_state = {**self.exact, "shear_rate": shear}
        self.exact_laws = laws = self.laws_at(self.exact_state)
        friction = self.friction(self.stress(laws.mu, u), self.hoop_stress(laws.mu, u))
        self.load = self.reaction(laws, u, u, rate) - friction + grad(p) - laws.f
        missing = self.domain.div(u) - laws.q
        if not is_zero(laws.q) or self.domain.mean(abs(missing)) > 1e-7 * self.domain.mean(magnitude(grad(u))):
            self.laws = self.laws._replace(q=self.laws.q + missing)

    def _beyond_datum(self, condition: Any, label: str, facets: np.ndarray, state: State, u: Any, laws: Laws) -> Any:
        """What the scheme's stress has beside a condition's datum. `u` is the pair in the cell and on the facet."""
        n, (inside, on_facet) = self.domain.n, u
        transposed = laws.mu * grad(inside).T @ n
        if isinstance(condition, Pseudoflux):
            return condition.share * self.convection * laws.rho * on_facet * (inside @ n)
        if isinstance(condition, Outflow):
            # A fast inflow that may choose its own direction is unstable, so it is turned along the normal.
            width, speed = self.domain.length, -lagged(inside @ n)
            drag = fem.tr(laws.alpha) / len(n) + laws.F * abs(speed) ** (self.given.power - 2)
            turning = np.maximum(
                self.convection * laws.rho * speed - _FAST_INFLOW * (laws.mu / width + drag * width), 0
            )
            return self.symmetric * transposed - turning * tangential(on_facet)
        beyond = -(1 - self.symmetric) * transposed
        if isinstance(condition, Slip) and condition.length is not None:
            length = self.data(condition.length, (), f"the length of {label}", state, sign="positive", facets=facets)
            beyond -= laws.mu / length * on_facet
        return beyond

    def _read_conditions(self) -> None:
        domain, fields, exact, mesh = self.domain, self.fields, self.exact, self.domain.mesh
        boundary = Velocity() if self.given.boundary is None and exact else self.given.boundary
        ignored = domain.idle_facets
        kinds = Velocity, Outflow, Traction, Slip, Pseudoflux
        for facets, condition, place in assign(boundary, mesh, kinds, "boundary", inner=(Velocity,), ignored=ignored):
            label, value = f"the {type(condition).__name__} on {place}", getattr(condition, "value", None)
            manufactured = bool(exact) and value is None
            datum = self.data(value, (mesh.dim,), label, fields.on_facets, facets=facets)
            if isinstance(condition, Velocity):
                self.walls.append(Wall(facets, exact["u"] if manufactured else datum, manufactured))
                continue
            if manufactured:
                u, laws = exact["u"], self.exact_laws
                datum = self.stress(laws.mu, u) @ domain.n - exact["p"] * domain.n
                datum -= self._beyond_datum(condition, label, facets, self.exact_state, (u, u), laws)
            if (pressure := getattr(condition, "pressure", None)) is not None:
                datum -= self.data(pressure, (), label, fields.on_facets, facets=facets) * domain.n
            u = fields.u.cell, fields.u.on_facets
            datum += self._beyond_datum(condition, label, facets, fields.on_facets, u, self.on_sides)
            self.openings.append(Opening(facets, datum, condition))

        named = np.concatenate([np.empty(0, int), *(wall.facets for wall in self.walls)])
        of_solids = np.flatnonzero((domain.fluid_sides == 1) & (mesh.facet_cells[:, 1] >= 0))
        if len(of_solids := np.setdiff1d(of_solids, named)):
            self.walls.append(Wall(of_solids, fem.coefficient(mesh, 0, (mesh.dim,))))
        self.compartments = fields.compartments[:] = domain.compartments(named)
        self.closed = np.bincount(self.compartments, domain.fluid) > 0
        for opening in self.openings:
            self.closed[self.compartments[mesh.facet_cells[opening.facets, 0]]] &= opening.slips
