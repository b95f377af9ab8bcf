"""S ∂φ/∂t + c u·∇φ + div(d - K∇φ) = s, by the hybrid discontinuous Galerkin method with upwinding."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators import Clock
from estimators.internal import (
    Account,
    antiderivative,
    as_expression,
    at_centres,
    depends_on,
    is_constant,
    is_uniform,
    is_zero,
    range_on,
    slope,
    with_value,
)
from fem import Expression, dK, ds, dx, grad
from problems.conditions import (
    SCALAR,
    Pseudoflux,
    ScalarExchange,
    ScalarFlux,
    ScalarValue,
    assign,
    is_zero_flux,
    parts_of,
)
from problems.flow.arguments import Transport
from problems.flow.data import Data, State
from problems.flow.domain import BOUNDARY_DEGREE
from problems.flow.interfaces import Conditions, Interfaces, set_apart
from problems.flow.mobility import is_immobile, least_transfer, may_not_diffuse
from problems.flow.momentum import Momentum, Wall
from problems.flow.porous import porosity
from problems.functionals import marked


class Laws(NamedTuple):
    """The coefficients at some state. K is a tensor."""

    K: Expression
    c: Expression
    d: Expression
    s: Expression
    S: Expression


class Passage(NamedTuple):
    """Facets through which `outflow` leaves by diffusion and drift, beside what the fluid carries."""

    facets: np.ndarray
    outflow: Expression
    condition: Any
    place: str


def read_conditions(name: str, scalar: Transport, data: Data, manufactured: bool) -> tuple[Conditions, Conditions]:
    """Those of `set_apart`."""
    boundary = ScalarValue() if scalar.boundary is None and manufactured else scalar.boundary
    domain, kinds, label = data.domain, (*SCALAR, Pseudoflux), f"the boundary of {name}"
    if is_immobile(name, scalar, data):
        for condition in parts_of(boundary):
            if isinstance(condition, ScalarFlux) and not is_zero_flux(condition):
                raise fem.InputError(f"{name} does not move, so it takes no flux. Give it a diffusivity or a source.")
        return [], []
    inner = ScalarValue, ScalarFlux, ScalarExchange
    return set_apart(name, assign(boundary, domain.mesh, kinds, label, inner=inner, ignored=domain.axis), domain.mesh)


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
    content : Expression or None
        H = ∫ c dφ from the scalar's level, if c depends on φ. It is the enthalpy, and takes the place of c φ.
    least : Expression
        The least transfer between a cell and a facet, where the diffusivity may vanish; or else zero.
    gap : Expression
        Between the cell's value and that on its own side of a facet.
    storing : Expression
        S ∂φ/∂t, or the rate of ∫ S dφ.
    carried, outflow : Expression
        What leaves a cell through a facet: with the fluid at the facet's own value, and beside that.
    walls : list of Wall
    passages : list of Passage
    interfaces : Interfaces
    """

    def __init__(
        self, name: str, given: Transport, conditions: tuple[Conditions, Conditions], flow: Momentum, clock: Clock
    ) -> None:
        self.name, self.given, self.flow, self.data, self.domain = name, given, flow, flow.data, flow.domain
        fields, n, self.clock = flow.fields, flow.domain.n, clock
        self.phi, self.psi = phi, _ = fields.phi[name], fields.psi[name]
        self.is_immobile, self._may_not_diffuse = (
            test(name, given, self.data) for test in (is_immobile, may_not_diffuse)
        )
        self.laws, self.on_sides, self.on_facets = map(
            self.laws_at, (fields.in_cells, fields.on_sides, fields.on_facets)
        )
        self.least = self._may_not_diffuse * least_transfer(self.domain, fields, self.laws.c + self.laws.S)
        self.interfaces = Interfaces(name, conditions[1], self.data, fields.on_facets)
        self._speed, c = flow.convection * fields.stream.cell @ n, self.on_sides.c
        self.crossing, self.content = c * self._speed, self._integral(self.laws.c)
        self._stored, self.storing = self._rates()
        H = self.content
        self._excess = c * phi.gap if H is None else H - with_value(H, phi.cell, phi.trace)
        self.carried = self._speed * self._held(c, phi.trace)

        transfer = n @ self.on_sides.K @ n * self.domain.penalty
        if self._may_not_diffuse and not self.is_immobile:
            transfer = np.maximum(transfer, self.least)
        self._transfer = transfer = transfer + self._drift_speed()
        flux = (self.on_facets.d - self.on_sides.K @ grad(phi.cell)) @ n
        openness = self.interfaces.openness(transfer, self.crossing)
        self.gap = openness * phi.gap - (1 - openness) * flux / transfer if len(self.interfaces.contacts) else phi.gap
        self.outflow = openness * (transfer * phi.gap + flux) + np.maximum(self._speed, 0) * self._excess
        if exact := flow.exact:
            laws, rate = self.laws_at(state := flow.exact_state), slope(exact[name], clock.time) * clock.running
            self.laws = self.laws._replace(s=self.laws.s - self.residual(laws, exact[name], state["u"], laws.S * rate))
        self.walls: list[Wall] = []
        self.passages: list[Passage] = []
        for facets, condition, place in conditions[0]:
            self._add_condition(facets, condition, place, exact)

    def laws_at(self, state: State) -> Laws:
        given, data, name, vector = self.given, self.data, self.name, (self.domain.dim,)
        sign = "non-negative" if self._may_not_diffuse else "positive"
        K = data(given.diffusivity, 2 * vector, f"the diffusivity of {name}", state, sign=sign, own=name)
        c = data(given.capacity, (), f"the capacity of {name}", state, sign="non-negative", own=name)
        d = self.flow.convection * data(given.drift, vector, f"the drift of {name}", state, own=name)
        s = data(given.source, (), f"the source of {name}", state, own=name, is_source=True)
        if given.storage is None:
            return Laws(K, c, d, s, porosity(self.flow.given.porosity, data, state) * c)
        return Laws(K, c, d, s, data(given.storage, (), f"the storage of {name}", state, sign="non-negative", own=name))

    @property
    def diffusivity(self) -> Expression:
        """The mean over the directions, which is never zero."""
        return fem.tr(self.laws.K) / self.domain.dim + self.least * self.domain.h

    def _rates(self) -> tuple[Expression, Expression]:
        """The term with the rate as the form has it, with the factor r, and `storing`."""
        unknown, r, given = self.flow.fields.unknowns[self.name], self.domain.r, self.given
        as_carried = given.storage is None and self.flow.given.porosity is None
        if (stock := self.content if as_carried else self._integral(self.laws.S)) is None:
            return r * (storing := self.laws.S * self.clock.rate(unknown)), storing
        stored = self.clock.rate(unknown, r * stock)
        return stored, fem.cellwise_projection(stored, self.domain.degree) / r

    def _drift_speed(self) -> Any:
        """The greatest |∂d/∂φ · n| between the cell's value and the facet's, which makes the flux monotone."""
        phi, name, n = self.phi, self.name, self.domain.n
        if name not in self.data.needs(self.given.drift, own=name):
            return 0.0
        halfway = self.laws_at(self.flow.fields.on_facets | {name: (phi.cell + phi.trace) / 2})
        speeds = slope(self.on_sides.d, phi.cell), slope(self.on_facets.d, phi.trace), 2 * slope(halfway.d, phi.cell)
        inside, on_facet, between = (abs(speed @ n) for speed in speeds)
        return np.maximum(np.maximum(inside, on_facet), between)

    def _integral(self, c: Expression) -> Expression | None:
        """∫ c dφ, if c depends on φ; but not on the time or on other unknowns, or c ∂φ/∂t is the rate of nothing."""
        phi = self.phi.cell
        others = [field for field in self.flow.fields.unknowns.values() if field is not phi]
        if not depends_on(c, phi) or depends_on(c, self.data.time, *others):
            return None
        return antiderivative(c, phi, self.data.levels[self.name])

    def residual(self, laws: Laws, phi: Expression, u: Expression, storing: Expression) -> Expression:
        carried = laws.c * self.flow.convection * u @ grad(phi)
        return laws.s - storing - carried - self.domain.div(laws.d - laws.K @ grad(phi))

    def _convection(self, psi: Expression) -> tuple[Expression, Expression]:
        """The integrands of c u·∇φ in the cells and on their sides, for a test function, without the upwinding."""
        u, phi, r, H = self.flow.fields.stream, self.phi.cell, self.domain.r, self.content
        if H is None:  # as u·∇φ, it is blind to the level of φ; and where div u = 0 it conserves φ all the same
            inside = r * self.laws.c * self.flow.convection * u.carrier @ grad(phi) * psi
            return inside, -r * self._speed * self._excess * psi
        # No quadrature integrates a peak of c, so only by parts does this conserve H.
        value = fem.Constant(0.0)
        by_place = with_value(grad(with_value(H, phi, value)), value, phi)
        inside = r * u.carrier @ (H * grad(psi) + by_place * psi) + u.expansion * H * psi
        return -self.flow.convection * inside, r * self._speed * (H - self._excess) * psi

    def account(self) -> Account:
        """The equation with the test function one."""
        domain, r, mesh, c = self.domain, self.domain.r, self.domain.mesh, self.laws.c
        sources = [
            (r * self.laws.s, dx),
            *((r * sheet.supply, ds(indices=sheet.facets)) for sheet in self.interfaces.sheets),
        ]
        held = np.concatenate([np.empty(0, int), *(wall.facets for wall in self.walls)])
        if len(held := held[mesh.facet_cells[held, 1] >= 0]):
            marks, cells = marked(mesh, held)
            sources.append((-r * marks * self.outflow, dK(indices=cells)))
        # Convection only moves the content about, unless there are wells, or the fluid's capacity differs by place.
        by_region = is_uniform(c) and not np.ptp(at_centres(c)[domain.fluid] if domain.fluid.any() else 0)
        of_itself = self.content is not None and is_constant(with_value(c, self.phi.cell, fem.Constant(0.0)))
        if not (is_zero(self.flow.laws.q) and (is_constant(c) or by_region or of_itself)):
            inside, sides = self._convection(fem.coefficient(mesh, 1.0))
            sources += [(-inside, dx), (-sides, dK), (r * self.carried, ds)]
        return Account(r * (self.outflow + self.carried), sources)

    def form(self) -> fem.Form:
        domain, phi, psi, (K, _, d, s, _), fields = self.domain, self.phi, self.psi, self.laws, self.flow.fields
        trace, r, (inside, sides) = fields.unknowns[f"{self.name}_trace"], domain.r, self._convection(psi.cell)
        form = (r * ((K @ grad(phi.cell) - d) @ grad(psi.cell) - s * psi.cell) + self._stored * psi.cell + inside) * dx
        adjoint = domain.n @ self.on_sides.K.T @ grad(psi.cell)
        form += (r * (self.outflow * psi.gap - adjoint * self.gap) + sides) * dK
        # Where nothing passes a facet, its value is just the mean of the two sides.
        form -= r * (1 if self.is_immobile else self.interfaces.insulating * self._transfer) * phi.gap * psi.trace * dK
        for facets, supply, _ in self.interfaces.sheets:
            form -= r * supply * psi.trace * ds(indices=facets)
        form += fem.hybrid(fields.unknowns[self.name], trace)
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
                carried = self.flow.convection * (u @ n) * (self._held(laws.c, phi) - self._idle(laws.c, facets))
                return -datum - getattr(condition, "share", 1) * carried
            return laws.d @ n - datum

        total = outflow(fields.on_facets, self.on_facets._replace(c=self.on_sides.c), fields.stream.cell, datum)
        if manufactured:
            state = self.flow.exact_state
            laws = self.laws_at(state)
            total += (laws.d - laws.K @ grad(exact[self.name])) @ n - outflow(state, laws, state["u"], 0)
        self.passages.append(Passage(facets, total, condition, place))

    def _held(self, c: Expression, phi: Any) -> Expression:
        """What a unit of fluid carries: c φ, or the content that is the same at the scalar's level."""
        if self.content is None:
            return c * phi
        level = self.data.levels[self.name]
        at_level = level * with_value(self.laws.c, self.phi.cell, as_expression(level)) if level else 0
        return with_value(self.content, self.phi.cell, as_expression(phi)) + at_level

    def _idle(self, c: Expression, facets: np.ndarray) -> Any:
        """What is held at the scalar's level, in the cells at those `facets` that let fluid in and out alike.

        A moving wall drawn as a polygon does that, and must not carry heat in proportion to the zero of the scale.
        """
        mesh, level = self.domain.mesh, self.data.levels[self.name]
        idle = np.zeros(len(mesh.cells))
        for wall in self.flow.walls if level else ():
            if not depends_on(wall.value, self.data.time, *self.flow.fields.unknowns.values()):
                through = self.domain.r * wall.value @ self.domain.normal
                on = ds(indices=np.intersect1d(wall.facets, facets))
                net, gross = fem.integrate([through, abs(through)], on, degree=8, per_cell=True).T
                idle[abs(net) < 1e-6 * gross] = 1
        return fem.cell_values(mesh, idle) * self._held(c, level)
