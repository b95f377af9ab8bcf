"""c (∂φ/∂t + u·∇φ) + div(d - K∇φ) = s, by the hybrid discontinuous Galerkin method with upwinding."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators import Clock
from estimators.internal import depends_on, range_on, slope
from fem import Expression, dK, ds, dx, grad
from problems.conditions import SCALAR, Pseudoflux, ScalarExchange, ScalarFlux, ScalarValue, assign
from problems.flow.arguments import Transport
from problems.flow.data import Data, State
from problems.flow.momentum import BOUNDARY_DEGREE, Momentum, Wall

Conditions = list[tuple[np.ndarray, Any, str]]


class Laws(NamedTuple):
    """The coefficients at some state. K is a tensor."""

    K: Expression
    c: Expression
    d: Expression
    s: Expression


class Passage(NamedTuple):
    """Facets through which `outflow` leaves by diffusion and drift, beside what the fluid carries."""

    facets: np.ndarray
    outflow: Expression
    condition: Any
    place: str


def read_conditions(name: str, scalar: Transport, data: Data, manufactured: bool) -> Conditions:
    boundary = ScalarValue() if scalar.boundary is None and manufactured else scalar.boundary
    domain, kinds = data.domain, (*SCALAR, Pseudoflux)
    return assign(boundary, domain.mesh, kinds, f"the boundary of {name}", inner=(ScalarValue,), ignored=domain.axis)


def given_range(name: str, conditions: Conditions, data: Data, exact: Expression | None) -> tuple[float, float]:
    """The least and the greatest of a scalar's given values; zero if it has none."""
    values = [] if exact is None else [data.domain.mean(exact)]
    for facets, condition, place in conditions:
        label = f"the {type(condition).__name__} of {name} on {place}"
        given = isinstance(condition, ScalarValue | ScalarExchange) and (exact is None or condition.value is not None)
        if given and data.needs(condition.value, label) <= {"x", "t"}:
            values += range_on(data(condition.value, (), label, facets=facets), facets)
    return min(values, default=0.0), max(values, default=0.0)


class Balance:
    """The equations of one scalar.

    Attributes
    ----------
    laws : Laws
        In the cells, with the further source of a manufactured solution.
    outflow : Expression
        What leaves a cell through a facet, less the c u·n φ that the fluid carries with the facet's own value.
    walls : list of Wall
    passages : list of Passage
    """

    def __init__(self, name: str, given: Transport, conditions: Conditions, flow: Momentum, clock: Clock) -> None:
        self.name, self.given, self.flow, self.data, self.domain = name, given, flow, flow.data, flow.domain
        fields, n = flow.fields, flow.domain.n
        self.phi, self.psi = phi, _ = fields.phi[name], fields.psi[name]
        self.laws, self.on_sides, self.on_facets = map(
            self.laws_at, (fields.in_cells, fields.on_sides, fields.on_facets)
        )
        self.rate = clock.rate(fields.unknowns[name])
        self.crossing = flow.convection * self.on_sides.c * (fields.u.cell @ n)
        transfer = n @ self.on_sides.K @ n * self.domain.penalty + np.maximum(self.crossing, 0) + self._drift_speed()
        self.outflow = transfer * phi.gap + (self.on_facets.d - self.on_sides.K @ grad(phi.cell)) @ n
        if exact := flow.exact:
            laws, rate = self.laws_at(flow.exact_state), slope(exact[name], clock.time) * clock.running
            self.laws = self.laws._replace(s=self.laws.s - self.residual(laws, exact[name], exact["u"], rate))
        self.walls: list[Wall] = []
        self.passages: list[Passage] = []
        for facets, condition, place in conditions:
            self._add_condition(facets, condition, place, exact)

    def laws_at(self, state: State) -> Laws:
        given, data, name, vector = self.given, self.data, self.name, (self.domain.dim,)
        return Laws(
            data(given.diffusivity, 2 * vector, f"the diffusivity of {name}", state, sign="positive", own=name),
            data(given.capacity, (), f"the capacity of {name}", state, sign="non-negative", own=name),
            self.flow.convection * data(given.drift, vector, f"the drift of {name}", state, own=name),
            data(given.source, (), f"the source of {name}", state, own=name, is_source=True),
        )

    def _drift_speed(self) -> Any:
        """The greatest |∂d/∂φ · n| between the cell's value and the facet's, which makes the flux monotone."""
        phi, name, n = self.phi, self.name, self.domain.n
        if name not in self.data.needs(self.given.drift, own=name):
            return 0.0
        halfway = self.laws_at(self.flow.fields.on_facets | {name: (phi.cell + phi.trace) / 2})
        speeds = slope(self.on_sides.d, phi.cell), slope(self.on_facets.d, phi.trace), 2 * slope(halfway.d, phi.cell)
        inside, on_facet, between = (abs(speed @ n) for speed in speeds)
        return np.maximum(np.maximum(inside, on_facet), between)

    def residual(self, laws: Laws, phi: Expression, u: Expression, rate: Expression) -> Expression:
        carried = laws.c * (rate + self.flow.convection * u @ grad(phi))
        return laws.s - carried - self.domain.div(laws.d - laws.K @ grad(phi))

    def form(self) -> fem.Form:
        domain, phi, psi, (K, c, d, s), fields = self.domain, self.phi, self.psi, self.laws, self.flow.fields
        trace, r = fields.unknowns[f"{self.name}_trace"], domain.r
        # As u·∇φ, convection is blind to the level of φ; and where div u = 0 it conserves φ all the same.
        carried = c * (self.rate + self.flow.convection * fields.u.carrier @ grad(phi.cell))
        form = r * ((K @ grad(phi.cell) - d) @ grad(psi.cell) + (carried - s) * psi.cell) * dx
        adjoint = domain.n @ self.on_sides.K.T @ grad(psi.cell) + self.crossing * psi.cell
        form += r * (self.outflow * psi.gap - adjoint * phi.gap) * dK + fem.hybrid(fields.unknowns[self.name], trace)
        for facets, outflow, *_ in self.passages:
            form += r * outflow * psi.trace * ds(indices=facets)
        for facets, value, _ in self.walls:
            on = ds(indices=facets, degree=BOUNDARY_DEGREE)
            if depends_on(value, *fields.unknowns.values()):
                form += fem.normal_condition(trace, trace - value, on)
            else:
                form += fem.fixed_value(trace, value, on)
        return form + fem.fixed_value(trace, self.data.levels[self.name], ds(indices=domain.axis))

    def _add_condition(self, facets: np.ndarray, condition: Any, place: str, exact: Mapping[str, Expression]) -> None:
        fields, n, label = self.flow.fields, self.domain.n, f"the {type(condition).__name__} of {self.name} on {place}"
        manufactured = bool(exact) and condition.value is None
        datum = self.data(condition.value, (), label, fields.on_facets, facets=facets, is_source=True)
        if isinstance(condition, ScalarValue):
            self.walls.append(Wall(facets, exact[self.name] if manufactured else datum, manufactured))
            return

        def outflow(state: State, laws: Laws, u: Expression, datum: Any) -> Expression:
            phi = state[self.name]
            if isinstance(condition, ScalarExchange):
                h = self.data(condition.h, (), f"the h of {label}", state, sign="non-negative", facets=facets)
                return h * (phi - datum) + laws.d @ n
            if isinstance(condition, ScalarFlux | Pseudoflux):
                carried = self.flow.convection * laws.c * (u @ n) * (phi - self._idle_level(facets))
                return -datum - getattr(condition, "share", 1) * carried
            return laws.d @ n - datum

        total = outflow(fields.on_facets, self.on_facets._replace(c=self.on_sides.c), fields.u.cell, datum)
        if manufactured:
            state = self.flow.exact_state
            laws = self.laws_at(state)
            total += (laws.d - laws.K @ grad(exact[self.name])) @ n - outflow(state, laws, exact["u"], 0)
        self.passages.append(Passage(facets, total, condition, place))

    def _idle_level(self, facets: np.ndarray) -> Any:
        """The scalar's level in the cells at those `facets` that let fluid in and out alike, and else zero.

        A moving wall drawn as a polygon does that, and must not carry heat in proportion to the zero of the scale.
        """
        mesh, level = self.domain.mesh, self.data.levels[self.name]
        idle = np.zeros(len(mesh.cells))
        for wall in self.flow.walls if level else ():
            if not depends_on(wall.value, self.data.time, *self.flow.fields.unknowns.values()):
                through = self.domain.r * wall.value @ self.domain.n
                on = ds(indices=np.intersect1d(wall.facets, facets))
                net, gross = fem.integrate([through, abs(through)], on, degree=8, per_cell=True).T
                idle[abs(net) < 1e-6 * gross] = level
        return fem.cell_values(mesh, idle)
