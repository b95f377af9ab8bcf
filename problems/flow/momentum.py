"""ρ/ε (∂u/∂t + u·∇(u/ε)) - div(2μ sym ∇u) + αu + F |u|^(r-2) u + ∇p = f and div u = q, by the H(div)-conforming hybrid
discontinuous Galerkin method of Lehrenfeld and Schöberl, Comput. Methods Appl. Mech. Engrg. 307 (2016) 339-361."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators import Clock
from estimators.internal import FixedLevel, as_expression, depends_on, is_constant, is_uniform, is_zero, slope
from fem import Expression, Measure, ds, dx, grad, inner, lagged, magnitude, sym, tangential
from problems.conditions import FlowRate, Outflow, Pseudoflux, Slip, Traction, Velocity, assign, parts_of
from problems.flow import porous
from problems.flow.arguments import Arguments
from problems.flow.data import Data, State
from problems.flow.domain import BOUNDARY_DEGREE
from problems.flow.fields import Fields, Velocities, motion, squared_shear_rate
from problems.flow.pumps import Circuits, Pump, read_pump
from problems.functionals import marked

_FAST_INFLOW = 40  # inertia over viscosity and drag, across the domain


class Laws(NamedTuple):
    """The coefficients at some state. α is a tensor, and `eps` is the porosity."""

    mu: Expression
    rho: Expression
    alpha: Expression
    F: Expression
    f: Expression
    q: Expression
    eps: Expression

    @property
    def mass(self) -> Expression:
        """The factor of ∂u/∂t."""
        return self.rho / self.eps

    @property
    def inertia(self) -> Expression:
        """The factor of u·∇u."""
        return self.rho / self.eps**2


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


def _is_open_and_newtonian(boundary: Any, laws: Laws) -> bool:
    """Whether μ∇u gives the same flow as 2μ sym ∇u, and is the stress that the conditions on the openings are about.

    With that stress they are natural, so the adjoint is consistent, and a goal converges at twice the rate of u.
    """
    openings = [condition for condition in parts_of(boundary) if not isinstance(condition, Velocity)]
    natural = bool(openings) and all(isinstance(condition, Outflow | FlowRate) for condition in openings)
    return natural and is_constant(laws.mu) and is_constant(laws.q)


class Momentum:
    """The equations of u and p. `convection` is `Fields.strength`.

    Attributes
    ----------
    laws : Laws
        In the cells, with the further f and q of a manufactured solution.
    walls : list of Wall
    openings : list of Opening
    open_facets : ndarray of int
        Those with fluid on both sides and no wall.
    pumps : list of Pump
    circuits : Circuits
    compartments : ndarray of int, shape (cells,)
    closed : ndarray of bool, shape (compartments,)
        Those that hold fluid whose pressure has no level of its own.
    """

    def __init__(self, given: Arguments, data: Data, fields: Fields, clock: Clock, exact: Mapping) -> None:
        self.given, self.data, self.fields, self.convection, self.exact = given, data, fields, fields.strength, exact
        self.domain = domain = data.domain
        self.laws, self.on_sides = self.laws_at(fields.in_cells), self.laws_at(fields.on_sides)
        self.symmetric = given.strain == "symmetric" and not _is_open_and_newtonian(given.boundary, self.laws)
        self.rate, self.shift = clock.rate(fields.unknowns["u"]), clock.shift
        if domain.axisymmetric:
            self.rate = self.rate + clock.rate(fields.unknowns["u_bubble"]) / domain.r
        if domain.swirl:
            self.rate = as_expression([*self.rate, clock.rate(fields.unknowns["swirl"])])
        self.load = 0 * self.laws.f
        if exact:
            self._manufacture(exact["u"], exact["p"], slope(exact["u"], clock.time) * clock.running)
        self.walls: list[Wall] = []
        self.openings: list[Opening] = []
        self.pumps: list[Pump] = []
        self._read_conditions()

    def laws_at(self, state: State) -> Laws:
        given, data, vector = self.given, self.data, (self.domain.components,)
        return Laws(
            data(given.viscosity, (), "the viscosity", state, sign="positive"),
            data(given.density, (), "the density", state, sign="non-negative"),
            data(given.darcy, 2 * vector, "the Darcy coefficient", state, sign="non-negative"),
            data(given.forchheimer, (), "the Forchheimer coefficient", state, sign="non-negative"),
            data.vector(given.force, "the force", state),
            data(given.source, (), "the source", state),
            porous.porosity(given.porosity, data, state),
        )

    def stress(self, mu: Expression, u: Expression) -> Expression:
        """The viscous stress, with the shape of `Domain.grad`."""
        return 2 * mu * sym(self.domain.grad(u)) if self.symmetric else mu * self.domain.grad(u)

    def traction(self, mu: Expression, u: Expression) -> Expression:
        """That of the viscous stress on a facet."""
        return self.domain.applied(self.stress(mu, u), self.domain.n)

    def drag(self, laws: Laws, u: Expression) -> Expression:
        return laws.alpha @ u + self.convection * laws.F * lagged(magnitude(u)) ** (self.given.power - 2) * u

    def reaction(self, laws: Laws, u: Expression, carrier: Expression, rate: Expression) -> Expression:
        """Inertia and drag."""
        convected = self.domain.applied(self.convection * self.domain.grad(u / laws.eps), lagged(carrier))
        return laws.mass * (rate + convected) + self.drag(laws, carrier)

    @property
    def at_jumps(self) -> Expression:
        """The traction of inertia on a cell's side, where the porosity may jump."""
        side, u = self.on_sides, self.fields.u.on_facets
        return 0 * u if is_constant(side.eps) else self.convection * porous.at_jumps(self.domain, side.rho, side.eps, u)

    @property
    def transfer(self) -> Expression:
        """The penalty's traction for each unit of the gap."""
        # Where the fluid thins, the cell resists a change of its shear less than μ says, so the penalty does more.
        penalty = self.domain.penalty * (4 if depends_on(self.on_sides.mu, self.fields.least_shear) else 1)
        # μ does for 2μ sym ∇u too, since its shear on a facet holds at most half of its square. More would lock u.
        return self.on_sides.mu * penalty

    def integrands(self, v: Velocities, q: Any) -> list[tuple[Expression, Measure]]:
        """The weak form inside the fluid, for the test functions v and q."""
        domain, u, p, laws, side = self.domain, self.fields.u, self.fields.p, self.laws, self.on_sides
        r, viscous = domain.r, inner(self.stress(laws.mu, u.cell), domain.grad(v.cell))
        in_cells = r * (viscous + self.reaction(laws, u.cell, u.carrier, self.rate) @ v.carrier)
        in_cells -= p * v.expansion + q * u.expansion

        crossing = self.convection * side.inertia * lagged(u.cell @ domain.normal)
        on_sides = ((self.transfer + np.maximum(crossing, 0)) * u.gap - self.traction(side.mu, u.cell)) @ v.gap
        on_sides -= (self.traction(side.mu, v.cell) + crossing * v.cell) @ u.gap
        if not is_zero(self.at_jumps):
            on_sides += marked(domain.mesh, self.open_facets)[0] * self.at_jumps @ v.on_facets

        # A gradient in f moves only p, as far as the quadrature integrates it; so fixed data get a finer one.
        finer, loads = domain.dx(degree=2 * domain.degree + (10 if domain.dim == 2 else 6)), -self.load @ v.carrier
        for source, test in ((-laws.f, v.carrier), (laws.q, q)):
            if depends_on(source, *self.fields.unknowns.values()) or is_uniform(source):
                in_cells += r * inner(source, test)
            else:
                loads += inner(source, test)
        return [(in_cells, domain.dx), (r * on_sides, domain.dK), (r * loads, finer)]

    def form(self) -> fem.Form:
        domain, fields, v, unknowns = self.domain, self.fields, self.fields.v, self.fields.unknowns
        form = sum((integrand * over for integrand, over in self.integrands(v, fields.q)), fem.Form())
        form += fem.hybrid(
            unknowns["u"], unknowns["u_trace"], fields.p, [unknowns["u_bubble"]] if domain.axisymmetric else []
        )
        if domain.swirl:
            form += fem.hybrid(unknowns["swirl"], unknowns["swirl_trace"])
        for facets, traction, condition in self.openings:
            form -= domain.r * traction @ v.on_facets * ds(indices=facets)
            if isinstance(condition, Slip):
                form += fem.fixed_value(unknowns["u"], 0, ds(indices=facets))
        for pump in self.pumps:
            form += pump.form(domain, fields, self.circuits.sets_level(pump))
        for facets, value, _ in self.walls:
            form += self._given_velocity(value, ds(indices=facets, degree=BOUNDARY_DEGREE))
        form += self._given_velocity(0 * self.laws.f, ds(indices=domain.idle_facets))
        if not domain.fluid.all():
            inside = [name for name in ("u", "u_bubble", "swirl", "p") if name in fields.of_flow]
            form += sum(inner(unknowns[name], fields.tests[name]) for name in inside) * dx(indices=~domain.fluid)
        if self.closed.any():
            form += fem.Form((FixedLevel(fields.p, 1.0, self.closed, self.compartments, weight=domain.r),))
        return form

    def _given_velocity(self, value: Expression, on: Measure) -> fem.Form:
        unknowns, plane = self.fields.unknowns, value[: self.domain.dim]
        u, trace = unknowns["u"], unknowns["u_trace"]
        swirls = [(unknowns["swirl_trace"], value[2])] if self.domain.swirl else []
        if depends_on(value, *unknowns.values()):
            gaps = [(u, (u - plane) @ self.domain.n), (trace, trace - tangential(plane))]
            return sum(
                (fem.normal_condition(*pair, on) for pair in [*gaps, *((w, w - g) for w, g in swirls)]), fem.Form()
            )
        return sum((fem.fixed_value(*pair, on) for pair in [(u, plane), (trace, plane), *swirls]), fem.Form())

    def _manufacture(self, u: Expression, p: Expression, rate: Expression) -> None:
        """Add the force and the source that make u and p the solution."""
        shear = np.sqrt(squared_shear_rate(self.domain, u, self.given.strain))
        self.exact_state: dict[str, Any] = {**motion(self.domain, u, p), "shear_rate": shear}
        self.exact_state |= {name: self.exact[name] for name in self.fields.phi}
        self.exact_laws = laws = self.laws_at(self.exact_state)
        friction = self.domain.div(self.stress(laws.mu, u))
        self.load = self.reaction(laws, u, u, rate) - friction + self.domain.widened(grad(p)) - laws.f
        missing = self.domain.div(u) - laws.q
        if not is_zero(laws.q) or self.domain.mean(abs(missing)) > 1e-7 * self.domain.mean(magnitude(grad(u))):
            self.laws = self.laws._replace(q=self.laws.q + missing)

    def _beyond_datum(self, condition: Any, label: str, facets: np.ndarray, state: State, u: Any, laws: Laws) -> Any:
        """What the scheme's stress has beside a condition's datum. `u` is the pair in the cell and on the facet."""
        domain, n, (inside, on_facet) = self.domain, self.domain.normal, u
        transposed = domain.applied(laws.mu * domain.grad(inside).T, n)
        if isinstance(condition, Pseudoflux):
            return condition.share * self.convection * laws.rho * on_facet * (inside @ n)
        if isinstance(condition, Outflow | FlowRate):
            # A fast inflow that may choose its own direction is unstable, so it is turned along the normal.
            width, speed = domain.length, -lagged(inside @ n)
            drag = fem.tr(laws.alpha) / len(n) + laws.F * abs(speed) ** (self.given.power - 2)
            turning = np.maximum(
                self.convection * laws.inertia * speed - _FAST_INFLOW * (laws.mu / width + drag * width), 0
            )
            return self.symmetric * transposed - turning * domain.tangential(on_facet)
        beyond = -(1 - self.symmetric) * transposed
        if isinstance(condition, Slip) and condition.length is not None:
            length = self.data(condition.length, (), f"the length of {label}", state, sign="positive", facets=facets)
            beyond -= laws.mu / length * on_facet
        return beyond

    def _read_conditions(self) -> None:
        domain, fields, exact, mesh = self.domain, self.fields, self.exact, self.domain.mesh
        boundary = Velocity() if self.given.boundary is None and exact else self.given.boundary
        kinds, n = (Velocity, FlowRate, Outflow, Traction, Slip, Pseudoflux), domain.normal
        assigned = assign(boundary, mesh, kinds, "boundary", inner=(Velocity, FlowRate), ignored=domain.idle_facets)
        for facets, condition, place in assigned:
            label, value = f"the {type(condition).__name__} on {place}", getattr(condition, "value", None)
            manufactured = bool(exact) and value is None
            if isinstance(condition, FlowRate):
                self.pumps.append(pump := read_pump(condition, facets, place, boundary, self.data, fields))
                if pump.is_periodic:
                    continue
                datum = -pump.pressure * n
            else:
                datum = self.data.vector(value, label, fields.on_facets, facets)
            if isinstance(condition, Velocity):
                self.walls.append(Wall(facets, exact["u"] if manufactured else datum, manufactured))
                continue
            if manufactured:
                u, laws = exact["u"], self.exact_laws
                datum = self.traction(laws.mu, u) - exact["p"] * n
                datum -= self._beyond_datum(condition, label, facets, self.exact_state, (u, u), laws)
            if (pressure := getattr(condition, "pressure", None)) is not None:
                datum -= self.data(pressure, (), label, fields.on_facets, facets=facets) * n
            u = fields.u.cell, fields.u.on_facets
            datum += self._beyond_datum(condition, label, facets, fields.on_facets, u, self.on_sides)
            self.openings.append(Opening(facets, datum, condition))

        named = np.concatenate([np.empty(0, int), *(wall.facets for wall in self.walls)])
        of_solids = np.flatnonzero((domain.fluid_sides == 1) & (mesh.facet_cells[:, 1] >= 0))
        if len(of_solids := np.setdiff1d(of_solids, named)):
            self.walls.append(Wall(of_solids, fem.coefficient(mesh, 0, (domain.components,))))
        self.open_facets = np.setdiff1d(np.flatnonzero(domain.fluid_sides == 2), named)
        self.compartments = fields.compartments[:] = domain.compartments(named)
        self.closed = np.bincount(self.compartments, domain.fluid) > 0
        for opening in self.openings:
            self.closed[self.compartments[mesh.facet_cells[opening.facets, 0]]] &= opening.slips
        free = [part.facets for part in self.openings if not isinstance(part.condition, Slip | FlowRate)]
        self.circuits = Circuits(domain, self.compartments, np.concatenate([named[:0], *free]), self.pumps)
